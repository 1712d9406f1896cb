"""Field paths such as ``pose.position.x``, ``data[2]``, ``position[elbow]`` and ``orientation.yaw``.

Messages are duck-typed, so rclpy's and rosbags' serve alike. A path only ever reads attributes and elements.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from drbcbf_ros.core.errors import ConfigError, InputError

ANGLES = ("roll", "pitch", "yaw")
MAX_INDEX = 9_999
MAX_LENGTH = 300

_SEGMENT = re.compile(r"([a-z][a-z0-9_]*)(?:\[([^\[\]]+)\])?(?:\.(?=.)|\Z)")


@dataclass(frozen=True)
class Segment:
    """One field, and optionally one element of it: by position, or by its entry in the sibling field ``name``."""

    field: str
    key: int | str | None = None


Path = tuple[Segment, ...]


def parse_path(text: str) -> Path:
    """Split a path into segments, or raise ConfigError."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"a field path has at most {MAX_LENGTH} characters")
    segments: list[Segment] = []
    position = 0
    while position < len(text) or not segments:
        match = _SEGMENT.match(text, position)
        if match is None:
            raise ConfigError(f"{text!r} is not a field path; write it like linear.x, data[0] or position[elbow]")
        key = match[2]
        if key is not None and key.isascii() and key.isdigit():
            key = int(key)
            if key > MAX_INDEX:
                raise ConfigError(f"the index in {text!r} is over the limit of {MAX_INDEX}")
        segments.append(Segment(match[1], key))
        position = match.end()
    return tuple(segments)


def path_text(path: Path) -> str:
    """The inverse of parse_path."""
    return ".".join(part.field if part.key is None else f"{part.field}[{part.key}]" for part in path)


def field_names(message: Any) -> list[str]:
    """The fields of a message; none for a number, a string or an array."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]


def is_angle(parent: Any, field: str) -> bool:
    """Whether ``field`` asks for an Euler angle of the quaternion ``parent``."""
    return field in ANGLES and not hasattr(parent, field) and hasattr(parent, "w")


def squared_length(quaternion: Any) -> float:
    """Raises InputError unless it is near 1."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    squared_norm: float = x * x + y * y + z * z + w * w
    if not 0.25 < squared_norm < 4.0:
        raise InputError("its quaternion is far from unit length")
    return squared_norm


def euler_angle(quaternion: Any, name: str) -> float:
    """Roll, pitch or yaw [rad] about the fixed x, y and z axes (REP 103)."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    squared_norm = squared_length(quaternion)
    if name == "yaw":
        return math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if name == "roll":
        return math.atan2(2.0 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2.0 * (w * y - z * x) / squared_norm)))


def set_euler_angles(quaternion: Any, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> None:
    """The inverse of euler_angle."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(angle / 2), math.sin(angle / 2)) for angle in (roll, pitch, yaw))
    quaternion.x = sr * cp * cy - cr * sp * sy
    quaternion.y = cr * sp * cy + sr * cp * sy
    quaternion.z = cr * cp * sy - sr * sp * cy
    quaternion.w = cr * cp * cy + sr * sp * sy


def follow(message: Any, path: Path) -> Any:
    """What ``path`` leads to. Raises InputError where this message has no such element."""
    value = message
    for part in path:
        if is_angle(value, part.field):
            value = euler_angle(value, part.field)
        elif part.key is None:
            value = getattr(value, part.field)
        else:
            value = element(value, part.field, part.key)
    return value


def getter(path: Path) -> Callable[[Any], Any]:
    """``follow`` for one path, by the quickest route."""
    if is_plain(path):
        return attrgetter(path_text(path))
    if len(path) > 1 and is_plain(path[:-1]):
        get_parent, last = getter(path[:-1]), path[-1:]
        return lambda message: follow(get_parent(message), last)
    return lambda message: follow(message, path)


def is_plain(path: Path) -> bool:
    """Whether it is only a chain of attributes."""
    return path[-1].field not in ANGLES and all(part.key is None for part in path)


def element(parent: Any, field: str, key: int | str) -> Any:
    """One element of an array, by its place or its name. Raises InputError if there is none."""
    values = getattr(parent, field)
    if isinstance(key, str):
        names = parent.name
        if key not in names:
            raise InputError(f"it does not name {key!r}")
        if len(values) != len(names):
            raise InputError(f"its {field} and its name differ in length")
        return values[names.index(key)]
    if key >= len(values):
        raise InputError(f"its {field} is too short for {field}[{key}]")
    return values[key]
