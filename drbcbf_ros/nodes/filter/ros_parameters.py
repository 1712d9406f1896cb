"""A config as ROS parameters, and a request to set some as a changed config."""

from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import Config, find_parameter
from drbcbf_ros.parameters.files import parse_yaml

SIM_TIME = "use_sim_time"


def declare(node: Any, config: Config) -> None:
    """Show the config as the node's parameters. Their types are left open, so that 50 may stand for 50.0."""
    simulated = config.ros_parameters.get(SIM_TIME, False)
    if str(simulated).lower() not in ("true", "false"):
        raise ConfigError(f"{config.source}: {SIM_TIME!r} must be true or false, not {simulated!r:.60}")
    node.set_parameters([Parameter(SIM_TIME, value=str(simulated).lower() == "true")])
    declarations: list[tuple[str, Any, Any]] = [
        ("config", config.source, ParameterDescriptor(description="Where it started from.", read_only=True))
    ]
    for name, value in config.items():
        entry = find_parameter(name, config["model"])
        if entry is not None and value is not None:
            descriptor = ParameterDescriptor(description=entry.doc, dynamic_typing=True)
            declarations.append((name, list(value) if isinstance(value, tuple) else value, descriptor))
    node.declare_parameters("", declarations)


def changed_config(config: Config, requests: Sequence[Any], *, running: bool) -> tuple[Config, list[str]]:
    """The config with the requested values, and the names of those that differ. Raises ConfigError."""
    values = {request.name: _plain_value(request) for request in requests if request.name != SIM_TIME}
    changed = config.updated(values)
    names = [name for name in values if changed.get(name) != config.get(name)]
    for name in ("plant.urdf", "plant.srdf"):  # whoever can reach the node could otherwise have it read any file
        if isinstance(changed.get(name), str) and changed[name] != config.get(name):
            raise ConfigError(f"{name!r} can only be set when the node starts")
    for name in names:
        entry = find_parameter(name, config["model"])
        if name == "model":  # whoever can reach the node could otherwise have it import any file
            raise ConfigError("'model' can only be set when the node starts")
        if running and not (entry and entry.live):
            raise ConfigError(f"{name!r} cannot change while the node is configured; clean it up, or restart it")
    return changed, names


def _plain_value(request: Any) -> Any:
    value = request.value
    if value is None:
        raise ConfigError(f"{request.name!r} cannot be unset; give it a value")
    if isinstance(value, str) and value.lstrip().startswith("["):  # how `ros2 param set` sends [1, 1.5]
        return parse_yaml(value, request.name)
    return value
