"""The one parameter schema, and the checked config that ROS, YAML, the CLI and Python all become."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.settings import DEFAULT_FLOW_TOLERANCE
from drbcbf_ros.parameters.files import flatten, parse_parameters, read_text
from drbcbf_ros.parameters.node import PARAMETERS as RUNTIME_PARAMETERS
from drbcbf_ros.parameters.schema import REQUIRED, Parameter

FILTER_PARAMETERS = (
    Parameter("model", "text", REQUIRED, "A built-in's name, `module:Class`, or `file.py[:Class]` beside the config."),
    Parameter("plant.*", "numbers", None, "The model's own values, such as limits. None has a default.", live=True),
    Parameter("disturbance_bound", "float", REQUIRED, "Norm bound on the disturbance. 0 gives the standard backup CBF.",
              low=0.0, high=1e9, live=True),
    Parameter("horizon", "float", REQUIRED, "Length of the backup flow [s].", low=1e-6, high=1e6),
    Parameter("flow_step", "float", REQUIRED, "Longest step along the backup flow [s].", low=1e-9, high=1e6),
    Parameter("flow_tolerance", "float", DEFAULT_FLOW_TOLERANCE,
              "Integration error that the backup flow may have, as a norm.", low=0.0),
    Parameter("tube", "text", "contraction", "The bound on how far the disturbed flow strays.",
              choices=("gronwall", "contraction", "componentwise", "exact")),
    Parameter("margin", "text", "local", "How a function is bounded over the tube.", choices=("local", "lipschitz")),
    Parameter("alpha", "floats", (2.0,), "Class-K function of the safety rows: coefficients of h, h^3, h^5 and so on.",
              low=0.0),
    Parameter("alpha_backup", "floats", (10.0,), "The same for the backup-set rows.", low=0.0),
    Parameter("solver", "text", "osqp", "The QP solver.", choices=("osqp", "daqp")),
    Parameter("solver_time_limit", "float", 0.01, "Processor time after which a tick gives up on the QP [s].", low=0.0),
    Parameter("max_hold", "float", 0.0, "Longest time from one state sample to the next [s].", low=0.0, high=1e3),
    Parameter("max_delay", "float", 0.0, "Longest time from a state sample to its command taking effect [s].",
              low=0.0, high=1e3),
    Parameter("state_error", "float", 0.0, "Norm bound on the error of a state sample.", low=0.0, high=1e9),
)  # fmt: skip

SIMULATION_PARAMETERS = (
    Parameter("simulation.start", "floats", None, "Initial state. Unset: zero."),
    Parameter("simulation.period", "float", 0.02, "Time between state samples [s].", low=1e-4, high=10.0),
    Parameter("simulation.duration", "float", 10.0, "Length of a run [s].", low=1e-3, high=1e6),
    Parameter("simulation.command", "floats", None, "A constant primary command. Unset: the model's demo command."),
    Parameter("simulation.disturbance", "text", "worst", "The disturbance that the simulated plant meets.",
              choices=("paper", "constant", "random", "worst", "none")),
    Parameter("simulation.disturbance_size", "float", None, "Its norm. Unset: `disturbance_bound`.", low=0.0),
    Parameter("simulation.disturbance_direction", "floats", None, "Direction of `constant`. Unset: all ones."),
    Parameter("simulation.seed", "int", 0, "Seed of `random`.", low=0, high=2**32 - 1),
)  # fmt: skip

PARAMETERS = FILTER_PARAMETERS + tuple(RUNTIME_PARAMETERS) + SIMULATION_PARAMETERS
_BY_NAME = {parameter.name: parameter for parameter in PARAMETERS}
_ROS_OWN = ("use_sim_time", "start_type_description_service")


def find_parameter(name: str) -> Parameter | None:
    """The schema's entry for a dotted name."""
    if "*" in name:
        return None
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
        self.source = source
        self.ros_parameters = {name: value for name, value in values.items() if name in _ROS_OWN}
        given = {name: self._checked(name, value) for name, value in values.items() if name not in self.ros_parameters}
        self._values = {p.name: p.default for p in PARAMETERS if "*" not in p.name} | given
        missing = [repr(name) for name, value in self._values.items() if value is REQUIRED]
        if missing:
            raise ConfigError(f"{source}: {', '.join(missing)} must be set; there is no default")

    def _checked(self, name: str, value: Any) -> Any:
        parameter = find_parameter(name)
        if parameter is None:
            if any(known.startswith(name + ".") for known in _BY_NAME):
                raise ConfigError(f"{self.source}: {name!r} is a group; indent its parameters under it")
            known = [*_BY_NAME, *_ROS_OWN]
            raise ConfigError(f"{self.source}: unknown parameter {name!r}{suggestion(name, known)}")
        if value is None and parameter.default is None and parameter.name != "plant.*":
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

    def updated(self, changes: Mapping[str, Any]) -> Config:
        """A checked copy with some values changed."""
        return Config(self._values | self.ros_parameters | flatten(changes, self.source), self.source)

    def standard(self) -> Config:
        """The standard backup CBF, which assumes no disturbance, facing the same simulated one."""
        size = self["simulation.disturbance_size"]
        met = self["disturbance_bound"] if size is None else size
        return self.updated({"disturbance_bound": 0.0, "simulation.disturbance_size": met})

    def to_yaml(self) -> str:
        """The effective config as the text of a ROS 2 parameter file."""
        values = {k: list(v) if isinstance(v, tuple) else v for k, v in self.items() if v is not None}
        document = {"/**": {"ros__parameters": values}}
        return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)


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
    return Config(parse_parameters(text, origin), origin)


def load_config(source: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a shipped config or a file, and apply overrides, nested or dotted. With no source the overrides are all."""
    origin, values = "parameters", {}
    if source is not None:
        path = config_path(source)
        origin = str(source)
        values = with_model_file_in(path.parent, parse_parameters(read_text(path), origin))
    return Config(values | with_model_file_in(Path(), flatten(overrides or {}, origin)), origin)


def with_model_file_in(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Make a model file's path absolute, so that the config means the same from any folder."""
    model = values.get("model")
    if isinstance(model, str | os.PathLike):
        name = os.fspath(model).strip()
        if name.endswith(".py") or name.rpartition(":")[0].endswith(".py"):
            return values | {"model": os.path.abspath(folder / os.path.expanduser(name))}
    return values
