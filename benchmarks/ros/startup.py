"""From starting a node's process to its first safe command, and the memory that it then holds.

Fast DDS can keep any node waiting for up to 3 s, in two ways that would hide the nodes' own times. The node may hear of
the probe only at the probe's next announcement, so the probe announces itself often. And it may get no data at first
if it follows one that has just ended, so each start has a new domain.
"""

import multiprocessing
import os
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from benchmarks.demos import ROBOTS
from benchmarks.ros import usage
from benchmarks.ros.nodes import FILTER, RELAY, settle
from drbcbf_ros.bringup.isolation import PROFILE

COLD = "spacecraft, empty cache"
_ANNOUNCING = 20_000_000  # [ns]


def measure(_quick):
    """One start of each. The probe needs a new process, since Fast DDS reads its profile only once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_start_all).result()


def _start_all():
    from benchmarks.ros.probe import Probe, private_ros

    def start(name, robot):
        with private_ros(profile) as listener, Probe(listener, name, robot) as probe:
            pid = probe.child.process.pid
            found = {"seconds": probe.first_safe_command(), "work": usage.processor_time(pid)}
            return found | {"peak_memory": settle(probe), "memory": usage.memory(pid)}

    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, PROFILE.name)
        profile.write_text(re.sub(r"(?<=<nanosec>)\d+", str(_ANNOUNCING), PROFILE.read_text()))
        results = {robot: {name: start(name, robot) for name in (FILTER, RELAY)} for robot in ROBOTS}
        with mock.patch.dict(os.environ, DRBCBF_CACHE=str(Path(folder, "cache"))):
            results[COLD] = results["spacecraft"] | {FILTER: start(FILTER, "spacecraft")}
    return results
