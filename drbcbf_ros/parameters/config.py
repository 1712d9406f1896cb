"""The checked config that ROS, YAML, the CLI and Python all become."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.arm import ARM, ARM_PARAMETERS, DESCRIPTION
from drbcbf_ros.parameters.files import flatten, parse_parameters, read_text
from drbcbf_ros.parameters.filter import FILTER_PARAMETERS
from drbcbf_ros.parameters.node import NODE_PARAMETERS
from drbcbf_ros.parameters.schema import REQUIRED, Parameter
from drbcbf_ros.parameters.sensors import SENSOR_PARAMETERS
from drbcbf_ros.parameters.simulation import SIMULATION_PARAMETERS
from drbcbf_ros.parameters.sources import SOURCE_PARAMETERS

PARAMETERS = FILTER_PARAMETERS + SOURCE_PARAMETERS + SENSOR_PARAMETERS + NODE_PARAMETERS + SIMULATION_PARAMETERS
_BY_NAME = {parameter.name: parameter for parameter in PARAMETERS}
_OF_AN_ARM = {parameter.name: parameter for parameter in ARM_PARAMETERS}
_ROS_OWN = ("use_sim_time", "start_type_description_service")
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # no tick runs while a live change is written out
KNOWN_NAMES = frozenset([*_BY_NAME, *_ROS_OWN, "config", DESCRIPTION])


def _is_arm(model: object) -> bool:
    return isinstance(model, str) and model.strip() == ARM


def find_parameter(name: str, model: object = None) -> Parameter | None:
    """The schema's entry for a dotted name, in a config of this model."""
    if "*" in name:
        return None
    if _is_arm(model) and name in _OF_AN_ARM:
        return _OF_AN_ARM[name]
    return _BY_NAME.get(name) or next((parameter for parameter in PARAMETERS if parameter.matches(name)), None)


def suggestion(name: str, known: list[str]) -> str:
    """The end of an error message that offers the nearest known name, if one is near."""
    near = difflib.get_close_matches(name.lower(), known, n=1)
    return f"; did you mean {near[0]!r}?" if near else ""


class Config(Mapping[str, Any]):
    """Checked, immutable parameter values by dotted name, with the defaults filled in.

    ``ros_parameters`` keeps what the file says to ROS itself, such as ``use_sim_time``.
    """

    def __init__(self, values: Mapping[str, Any], source: str) -> None:
        self.source, self._model = source, values.get("model")
        if _is_arm(self._model) and DESCRIPTION in values:  # as launch files hand it to other nodes
            values = {k: v for k, v in values.items() if k != DESCRIPTION} | {"plant.urdf": values[DESCRIPTION]}
        self.ros_parameters = {name: value for name, value in values.items() if name in _ROS_OWN}
        given = {name: self._checked(name, value) for name, value in values.items() if name not in self.ros_parameters}
        self._values = {p.name: p.default for p in PARAMETERS if "*" not in p.name} | given
        missing = [repr(name) for name, value in self._values.items() if value is REQUIRED]
        if missing:
            raise ConfigError(f"{source}: {', '.join(missing)} must be set; there is no default")

    def _checked(self, name: str, value: Any) -> Any:
        parameter = find_parameter(name, self._model)
        if parameter is None:
            if any(known.startswith(name + ".") for known in _BY_NAME):
                raise ConfigError(f"{self.source}: {name!r} is a group; indent its parameters under it")
            known = [*_BY_NAME, *_ROS_OWN]
            raise ConfigError(f"{self.source}: unknown parameter {name!r}{suggestion(name, known)}")
        if value is None and parameter.default is None and parameter.name not in ("plant.*", "state_error.*"):
            return None
        try:
            return parameter.coerce(value)
        except ValueError as error:
            raise ConfigError(f"{self.source}: {name!r} {error}") from None

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def group(self, prefix: str) -> dict[str, Any]:
        """The values under ``prefix``, by the rest of their names."""
        return {name[len(prefix) + 1 :]: value for name, value in self.items() if name.startswith(prefix + ".")}

    def norm(self, name: str) -> float:
        """A bound as one number: itself, or the norm of its entries."""
        return math.hypot(*self[name]) if isinstance(self[name], tuple) else self[name]

    def updated(self, changes: Mapping[str, Any]) -> Config:
        """A checked copy with some values changed."""
        return Config(self._values | self.ros_parameters | flatten(changes, self.source), self.source)

    def has_filter_of(self, other: Config, apart_from: Container[str] = ()) -> bool:
        """Whether the two differ in nothing but the node's own parameters, so that one filter serves both."""
        changed = (name for name in {*self, *other} if self.get(name) != other.get(name) and name not in apart_from)
        return all(find_parameter(name) in NODE_PARAMETERS for name in changed)

    def standard(self) -> Config:
        """The standard backup CBF, which assumes no disturbance, facing the same simulated one."""
        size = self["simulation.disturbance_size"]
        met = self.norm("disturbance_bound") if size is None else size
        return self.updated({"disturbance_bound": 0.0, "simulation.disturbance_size": met})

    def to_yaml(self) -> str:
        """The effective config as the text of a ROS 2 parameter file."""
        values = {k: list(v) if isinstance(v, tuple) else v for k, v in self.items() if v is not None}
        document = {"/**": {"ros__parameters": values}}
        return yaml.dump(document, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, width=120)


def shipped_configs() -> dict[str, Path]:
    """The configs that come with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "config" if (package / "config").is_dir() else package.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def config_path(source: str | os.PathLike[str]) -> Path:
    """The file that a shipped config's name or a path stands for."""
    shipped = shipped_configs()
    if isinstance(source, str) and source in shipped:
        return shipped[source]
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        hint = suggestion(path.stem, list(shipped)) or f" (those are {', '.join(shipped)})"
        raise ConfigError(f"{source}: no such file, and no shipped config of that name{hint}")
    if path.suffix == ".py":
        raise ConfigError(f"{source}: this looks like a model; give a YAML config that names it as `model`")
    return path


def config_from_text(text: str, origin: str) -> Config:
    """Parse and check a parameter file's text. Nothing is imported or opened."""
    return Config(parse_parameters(text, origin, KNOWN_NAMES), origin)


def load_config(source: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a shipped config or a file, and apply overrides, nested or dotted. With no source the overrides are all."""
    origin, values = "parameters", {}
    if source is not None:
        path = config_path(source)
        origin = str(source)
        values = with_model_file_in(path.parent, parse_parameters(read_text(path), origin, KNOWN_NAMES))
    return Config(values | with_model_file_in(Path(), flatten(overrides or {}, origin)), origin)


def with_model_file_in(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Make the paths of a model, a description and maps absolute, so that the config means the same from any folder."""
    maps = {key for key in values if key.startswith("sources.") and key.endswith(".file")}
    for key in maps | values.keys() & {"plant.urdf", "plant.srdf"}:
        path = os.fspath(values[key]).strip() if isinstance(values[key], str | os.PathLike) else ""
        if path not in ("", DESCRIPTION) and "<" not in path and "://" not in path:
            values = values | {key: os.path.abspath(folder / os.path.expanduser(path))}
    model = values.get("model")
    if isinstance(model, str | os.PathLike):
        name = os.fspath(model).strip()
        if name.endswith(".py") or name.rpartition(":")[0].endswith(".py"):
            return values | {"model": os.path.abspath(folder / os.path.expanduser(name))}
    return values
