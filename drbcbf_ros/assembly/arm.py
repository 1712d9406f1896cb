"""From a config to an arm's plant and filter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from drbcbf_ros.cache import native
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.verified.filter import VerifiedFilter, source_for
from drbcbf_ros.parameters.arm import ARM_PARAMETERS, DESCRIPTION
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant, Manipulator
from drbcbf_ros.tubes.velocity.arm.tube import ArmTube
from drbcbf_ros.urdf.linkage import Description, load_linkage

DESCRIBING = {parameter.name.removeprefix("plant."): parameter.default for parameter in ARM_PARAMETERS}


def arm_plant(model: Manipulator, values: Mapping[str, Any], config: Config) -> ArmPlant:
    """``values`` are the model's own, and those of `DESCRIBING`."""
    given = Description(**{name: values[name] for name in DESCRIBING})
    if given.urdf in ("", DESCRIPTION):
        where = f"; only a running node can wait for {DESCRIPTION}" if given.urdf else ""
        raise ConfigError(f"'plant.urdf' must be a URDF's path or text{where}")
    own = model.bind(load_linkage(given), {name: value for name, value in values.items() if name not in DESCRIBING})
    return ArmPlant(model, own, config["disturbance_bound"])


def arm_filter(plant: ArmPlant, settings: Settings) -> VerifiedFilter:
    if settings.tube != "velocity":
        raise ConfigError(f"an arm needs 'tube: velocity', not {settings.tube}")
    if not settings.max_hold:
        raise ConfigError("an arm needs 'max_hold', the longest time between two states")
    tube = ArmTube(plant, settings)
    if not (library := native.load_library(source_for(tube))):
        raise ConfigError("an arm needs a C compiler, and none works; install gcc or clang, or set CC")
    return VerifiedFilter(tube, library)
