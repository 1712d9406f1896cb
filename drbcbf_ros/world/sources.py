"""The sources that a config declares, and the checks of what a caller hands in for them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from drbcbf_ros.core.arrays import Matrix, checked_vector
from drbcbf_ros.core.errors import ConfigError, InputError

Pose: TypeAlias = tuple[float, float, float]

RANGING = ("scan", "points", "range")
MAX_SOURCES = 32
MAX_BEAMS = 1_000_000
MAX_POINTS = 10_000_000
MAX_CORNERS = 10_000
MAX_COORDINATE = 1e8  # [m]; room for UTM, and doubles still resolve a ten-thousandth of the finest cell

# The kinds that each parameter means something to.
_KINDS = {
    "noise": RANGING,
    "mask": RANGING,
    "min_height": ("points",),
    "max_height": ("points",),
    "field_of_view": ("points",),
    "blank_is_free": ("scan", "range", "map"),
    "occupied": ("map",),
    "file": ("map",),
    "points": ("keep_in", "keep_out"),
}


@dataclass(frozen=True)
class Source:
    """The fields are the parameters ``sources.NAME.*``."""

    name: str
    kind: str
    timeout: float
    noise: float = 0.02
    mask: tuple[float, ...] = ()
    min_height: float = 0.05
    max_height: float = 0.5
    field_of_view: float = 0.0
    blank_is_free: bool = False
    occupied: int = 50
    file: str = ""
    points: tuple[float, ...] | None = None


@dataclass(frozen=True)
class SightSettings:
    """The fields are the parameters ``sight.*``."""

    range: float
    resolution: float
    thinnest: float
    obstacle_speed: float
    start_clearance: float
    unseen: str
    look_ahead: float


def sight_settings(config: Mapping[str, Any]) -> SightSettings:
    return SightSettings(**{field.name: config[f"sight.{field.name}"] for field in fields(SightSettings)})


def declared(config: Mapping[str, Any]) -> dict[str, Source]:
    """The sources that are switched on, by name. Raises ConfigError."""
    groups: dict[str, dict[str, Any]] = {}
    for key, value in config.items():
        if key.startswith("sources.") and value is not None:
            _, name, parameter = key.split(".", 2)
            groups.setdefault(name, {})[parameter] = value
    sources = {name: _source(name, given) for name, given in sorted(groups.items()) if given.get("kind") != "none"}
    if len(sources) > MAX_SOURCES:
        raise ConfigError(f"there are {len(sources)} sources; the limit is {MAX_SOURCES}")
    return sources


def _source(name: str, given: dict[str, Any]) -> Source:
    kind, where = given.get("kind"), f"'sources.{name}"
    if kind is None:
        raise ConfigError(f"{where}.kind' must be set: scan, points, range, map, keep_in or keep_out")
    values = {parameter: given[parameter] for parameter in _KINDS if parameter in given}
    for parameter in values:
        if kind not in _KINDS[parameter]:
            raise ConfigError(f"{where}.{parameter}' is for the kind {' or '.join(_KINDS[parameter])}, not {kind}")
    source = Source(name, kind, given.get("timeout", 0.3 if kind in RANGING else 0.0), **values)
    if kind in RANGING and not source.timeout:
        raise ConfigError(f"{where}.timeout' must be positive; a sensor's data does not last for ever")
    if source.timeout and (source.file or source.points is not None):
        raise ConfigError(f"{where}.timeout' must be 0 where the config itself gives the map or polygon")
    if source.min_height >= source.max_height:
        raise ConfigError(f"{where}.min_height' must be below its 'max_height'")
    for parameter in ("mask", "points"):
        count = len(getattr(source, parameter) or ())
        if count % 2 or 0 < count < 6:
            raise ConfigError(f"{where}.{parameter}' must list x and y for 3 or more corners")
    return source


def checked_pose(pose: Any, what: str = "the pose") -> Pose:
    if type(pose) is tuple and len(pose) == 3:
        x, y, yaw = pose
        if isinstance(x, float) and isinstance(y, float) and isinstance(yaw, float):  # noqa: SIM102
            if abs(x) + abs(y) + abs(yaw) < MAX_COORDINATE:
                return pose
    x, y, yaw = checked_vector(pose, ("x", "y", "yaw"), what).tolist()
    if max(abs(x), abs(y), abs(yaw)) > MAX_COORDINATE:
        raise InputError(f"{what} is beyond the limit of {MAX_COORDINATE:g} from the origin")
    return x, y, yaw


def checked_frame(pose: Any) -> Matrix:
    """A new 4 x 4 matrix of a rigid motion, from one or from x, y and yaw."""
    frame = checked_array(pose, "the pose's rows", 4).astype(np.float64)
    if frame.ndim < 2:
        x, y, yaw = checked_pose(pose)
        cos, sin = math.cos(yaw), math.sin(yaw)
        return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]])
    is_sized = frame.shape == (4, 4) and np.abs(frame).max() <= MAX_COORDINATE
    if not (is_sized and np.abs(frame[:3, :3] @ frame[:3, :3].T - np.eye(3)).max() < 1e-4 and not frame[3, :3].any()):
        raise InputError("the pose must be x, y and yaw, or a 4 x 4 matrix of a rotation and a translation")
    return np.ascontiguousarray(frame)


def checked_numbers(**values: Any) -> list[float]:
    """Each as a float, which only ``range_max`` may have infinite."""
    numbers = []
    for name, value in values.items():
        try:
            numbers.append(float(value))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name!r} must be a number, not {value!r:.60}") from None
        if not math.isfinite(numbers[-1]) and not (name == "range_max" and numbers[-1] > 0):
            raise InputError(f"{name!r} must be finite, not {value}")
    return numbers


def checked_array(value: Any, what: str, limit: int) -> Any:
    """An array of real numbers, of the type that it came in, with no more than ``limit`` rows."""
    try:
        array = None if len(value) > limit else np.asarray(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be an array of numbers, not {value!r:.60}") from None
    if array is None:
        raise InputError(f"{what} number {len(value):,}; the limit is {limit:,}")
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else array


def compose(outer: Pose, inner: Pose) -> Pose:
    (x, y, yaw), cos, sin = inner, math.cos(outer[2]), math.sin(outer[2])
    return outer[0] + cos * x - sin * y, outer[1] + sin * x + cos * y, outer[2] + yaw


def placed(points: Matrix, pose: Pose) -> Matrix:
    """Rows of x and y, taken out of the frame that is at ``pose``."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points.dot(np.array([[cos, sin], [-sin, cos]])) + pose[:2]
