"""Message classes by name."""

import importlib
from typing import Any

from drbcbf_ros.core.errors import ConfigError


def message_class(type_name: str) -> Any:
    """The rclpy class of ``package/msg/Type``. Raises ConfigError if it is not installed."""
    package, _, name = type_name.split("/")
    try:
        found = getattr(importlib.import_module(f"{package}.msg"), name)
        type(found).__import_type_support__()  # type: ignore[attr-defined]
    except Exception as error:  # a missing type support library has an exception class of its own
        raise ConfigError(
            f"cannot load the message type {type_name} ({error}); check its spelling, and source its workspace"
        ) from None
    return found


def status_class() -> Any:
    """``FilterStatus``, or None in an install where it was not generated."""
    try:
        return message_class("drbcbf_ros/msg/FilterStatus")
    except ConfigError:
        return None
