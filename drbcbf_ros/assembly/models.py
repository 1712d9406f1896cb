"""Finding and loading a model: a built-in, a class in a module, or a file."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from types import ModuleType

from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.model import Model

BUILT_IN = {
    "arm": "drbcbf_ros.models.arm:Arm",
    "double_integrator": "drbcbf_ros.models.double_integrator:DoubleIntegrator",
    "ground_robot": "drbcbf_ros.models.ground_robot:GroundRobot",
    "holonomic_robot": "drbcbf_ros.models.lidar_robot:HolonomicRobot",
    "lidar_robot": "drbcbf_ros.models.lidar_robot:LidarRobot",
    "quadrotor": "drbcbf_ros.models.quadrotor.model:Quadrotor",
    "quadrotor_velocity": "drbcbf_ros.models.quadrotor.model:VelocityQuadrotor",
    "spacecraft": "drbcbf_ros.models.spacecraft:Spacecraft",
    "spacecraft_certified": "drbcbf_ros.models.spacecraft:CertifiedSpacecraft",
}


def is_builtin(name: str) -> bool:
    """Whether loading ``name`` runs only our own code."""
    return name in BUILT_IN


def load_model(name: str) -> Model:
    """Make the model that ``name`` stands for: a built-in, ``module:Class``, ``file.py`` or ``file.py:Class``."""
    target = BUILT_IN.get(name, name)
    place, _, class_name = (target, "", "") if target.endswith(".py") else target.rpartition(":")
    if not place:
        raise ModelError(f"unknown model {name!r}; use one of {', '.join(BUILT_IN)}, module:Class, or a .py file")
    if place.endswith(".py") and not Path(place).is_file():
        raise ModelError(f"model file {place}: no such file")
    try:
        module = _run_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise ModelError(f"model {name}: cannot be imported: {type(error).__name__}: {error}") from error
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model) and (class_name or value.__module__ == module.__name__)
    }
    if not class_name and len(found) == 1:
        (class_name,) = found
    if class_name not in found:
        choices = ", ".join(key for key, value in found.items() if value is not Model)
        cure = f"name one of {choices} after a colon" if choices else "it defines no subclass of drbcbf_ros.api.Model"
        raise ModelError(f"model {name}: {cure}")
    try:
        return found[class_name]()
    except Exception as error:
        raise ModelError(f"model {name}: cannot be made: {error}") from error


def _run_file(path: Path) -> ModuleType:
    """Run the file's present text. An import could serve stale bytecode after a quick edit."""
    module = ModuleType(f"_drbcbf_model_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module
