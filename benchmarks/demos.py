"""A config's own simulated run, recorded once so that it can be played again."""

from functools import cache
from typing import NamedTuple

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config, load_config
from drbcbf_ros.simulation.run import Run, simulate

ROBOTS = ("spacecraft", "ground_robot", "lidar_robot", "arm", "quadrotor")


class Demo(NamedTuple):
    config: Config
    safety: SafetyFilter
    run: Run


@cache
def demo(source, period=None):
    """``period`` [s] stands in for the config's ``simulation.period``."""
    config = load_config(source, {"simulation.period": period} if period else {})
    safety = build_filter(config)
    return Demo(config, safety, simulate(config, safety=safety))
