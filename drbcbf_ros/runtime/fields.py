"""Field maps: the numbers of a message as a vector, and back."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.runtime import odometry
from drbcbf_ros.runtime.paths import (
    ANGLES,
    Path,
    Segment,
    element,
    field_names,
    follow,
    getter,
    is_angle,
    is_plain,
    parse_path,
    path_text,
    set_euler_angles,
)

_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
_SHORT_NAMES = {
    "Odometry": "nav_msgs",
    "Imu": "sensor_msgs",
    "JointState": "sensor_msgs",
    "Float64": "std_msgs",
    "Float64MultiArray": "std_msgs",
}
# The field of each Stamped type that holds the plain one. Paths may leave it out, so that they serve both.
_PAYLOADS = {"Twist": "twist", "Wrench": "wrench", "Accel": "accel", "Vector3": "vector", "Pose": "pose"}
_SHORT_NAMES |= {name + suffix: "geometry_msgs" for name in _PAYLOADS for suffix in ("", "Stamped")}
_SCREW = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
_ALL_FIELDS = {
    "geometry_msgs/msg/Twist": _SCREW,
    "geometry_msgs/msg/Accel": _SCREW,
    "geometry_msgs/msg/Wrench": [f"{part}.{axis}" for part in ("force", "torque") for axis in "xyz"],
    "geometry_msgs/msg/Vector3": ["x", "y", "z"],
    "std_msgs/msg/Float64": ["data"],
    "std_msgs/msg/Float32": ["data"],
}
_ARRAYS = ("std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float32MultiArray")


def full_type_name(name: str) -> str:
    """``geometry_msgs/msg/Twist`` from that, from ``geometry_msgs/Twist`` or, for the common types, ``Twist``."""
    match = _TYPE.fullmatch(f"{_SHORT_NAMES[name]}/{name}" if name in _SHORT_NAMES else name)
    if match is None:
        raise ConfigError(f"{name!r} is not a message type; write it like geometry_msgs/msg/Twist")
    return f"{match[1]}/msg/{match[2]}"


def default_fields(type_name: str, size: int) -> list[str]:
    """Every number in the message, where that is exactly ``size`` numbers. Anything else would be a guess."""
    if type_name in _ARRAYS:
        return [f"data[{index}]" for index in range(size)]
    fields = _ALL_FIELDS.get(type_name.removesuffix("Stamped"), [])
    if len(fields) != size:
        raise ConfigError(f"must be set for {type_name}: list {size} field paths, in the model's order")
    return fields


class FieldMap:
    """Where each of ``size`` numbers is in a message of one type. If it ``converts``, some are only implied there."""

    def __init__(self, type_name: str, fields: Sequence[str] | None, size: int) -> None:
        if fields is not None and len(fields) != size:
            raise ConfigError(f"lists {len(fields)} field paths, but the model needs {size}")
        self.type_name = type_name
        texts = default_fields(type_name, size) if fields is None else fields
        self.paths = tuple(_fit_to_type(parse_path(text), type_name) for text in texts)
        self._whole_array = fields is None and type_name in _ARRAYS
        readers = odometry.READERS if type_name == odometry.TYPE else {}
        self._implied = {path: path_text(path) for path in self.paths if path_text(path) in readers}
        self._getters = [readers.get(path_text(path)) or getter(path) for path in self.paths]
        self._parents = [getter(path[:-1]) if len(path) > 1 else None for path in self.paths]
        self._ends = [(get, path[-1].field, path[-1].key) for get, path in zip(self._parents, self.paths, strict=True)]
        self._is_plain = not self._implied and all(map(is_plain, self.paths))
        self.converts = bool(self._implied) or any(path[-1].field in ANGLES for path in self.paths)
        self._joints = list(dict.fromkeys(path[-1].key for path in self.paths if isinstance(path[-1].key, str)))
        self.is_by_name = all(isinstance(path[-1].key, str) for path in self.paths)
        for path in self.paths:
            if self.paths.count(path) > 1:
                raise ConfigError(f"lists {path_text(path)} twice")

    def read(self, message: Any) -> list[float]:
        """The message's numbers, all finite. Raises InputError with the cause otherwise."""
        try:
            if self._whole_array:
                values = message.data.tolist()
                if len(values) != len(self.paths):
                    raise InputError(f"its data does not have {len(self.paths)} elements")
            else:
                values = [float(get(message)) for get in self._getters]
        except (AttributeError, TypeError, ValueError) as error:
            raise _unreadable(error) from None
        _check_finite(values)
        return values

    def read_named(self, message: Any) -> dict[int, float]:
        """For a map that ``is_by_name``: those of its numbers that the message has, by their place in the map."""
        found = {}
        try:
            for index, (get_parent, field, key) in enumerate(self._ends):
                parent = message if get_parent is None else get_parent(message)
                if key is not None and key in parent.name and len(getattr(parent, field)):
                    found[index] = float(element(parent, field, key))
        except (AttributeError, TypeError, ValueError) as error:
            raise _unreadable(error) from None
        _check_finite(found.values())
        return found

    def write(self, message: Any, values: Sequence[float]) -> Any:
        """Fill the mapped fields of a blank message, or of one that only this map has filled, and return it."""
        if self._is_plain:
            for (get_parent, field, _), value in zip(self._ends, values, strict=True):
                setattr(message if get_parent is None else get_parent(message), field, float(value))
            return message
        if self._whole_array and len(data := message.data) == len(values) == len(self.paths):
            for index, value in enumerate(values):
                data[index] = value
            return message
        angles: dict[int, tuple[Any, dict[str, float]]] = {}
        implied: dict[str, float] = {}
        for path, get_parent, value in zip(self.paths, self._parents, values, strict=True):
            if self._implied and path in self._implied:
                implied[self._implied[path]] = float(value)
                continue
            parent, last = message if get_parent is None else get_parent(message), path[-1]
            if last.key is not None:
                self._write_element(parent, last.field, last.key, float(value))
            elif is_angle(parent, last.field):
                angles.setdefault(id(parent), (parent, {}))[1][last.field] = float(value)
            else:
                setattr(parent, last.field, float(value))
        for quaternion, named in angles.values():
            set_euler_angles(quaternion, **named)
        if implied:
            odometry.write(message, implied, sum(named.get("yaw", 0.0) for _, named in angles.values()))
        return message

    def check(self, blank: Any, *, writing: bool = False) -> None:
        """Raise ConfigError unless the paths fit this blank message of the map's type."""
        for path in (path for path in self.paths if path not in self._implied):
            try:
                _check_path(blank, path, writing)
            except ConfigError as error:
                raise ConfigError(f"{path_text(path)} does not fit {self.type_name}: {error}") from None
        if writing:
            named = [path for path in self.paths if isinstance(path[-1].key, str)]
            if len(named) != len(self._joints) * len({(path[:-1], path[-1].field) for path in named}):
                raise ConfigError("must give every joint the same fields, or the rest would go out unchecked")

    def ungoverned(self, message: Any) -> list[str]:
        """The paths of the numbers in ``message`` that are not zero and that the map leaves out."""
        governed = {path_text(path) for path in self.paths}
        return [text for text in _nonzero_numbers(message, "", bool(self._joints)) if text not in governed]

    def _write_element(self, parent: Any, field: str, key: int | str, value: float) -> None:
        if isinstance(key, str):
            if len(parent.name) != len(self._joints):
                parent.name = list(self._joints)
            key = self._joints.index(key)
        values = getattr(parent, field)
        if key >= len(values):
            longer = [*map(float, values), *[0.0] * (key + 1 - len(values))]
            setattr(parent, field, np.array(longer, values.dtype) if isinstance(values, np.ndarray) else longer)
            values = getattr(parent, field)
        values[key] = value


def _unreadable(error: Exception) -> InputError:
    is_ours = isinstance(error, InputError)
    return InputError(str(error) if is_ours else f"the field paths do not lead to numbers in it ({error})")


def _check_finite(values: Iterable[float]) -> None:
    if not all(map(math.isfinite, values)):
        raise InputError("it holds NaN or infinity")


def _fit_to_type(path: Path, type_name: str) -> Path:
    package, _, name = type_name.split("/")
    payload = _PAYLOADS.get(name.removesuffix("Stamped")) if package == "geometry_msgs" else None
    if payload is None:
        return path
    if len(path) > 1 and path[0] == Segment(payload):
        path = path[1:]
    return (Segment(payload), *path) if name.endswith("Stamped") else path


def _check_path(blank: Any, path: Path, writing: bool) -> None:
    value = blank
    for depth, part in enumerate(path, 1):
        names = field_names(value)
        if part.field not in names and not is_angle(value, part.field):
            close = difflib.get_close_matches(part.field, names, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are: {', '.join(names) or 'none'}"
            raise ConfigError(f"there is no field {part.field!r}; {hint}")
        if part.key is None:
            value = 0.0 if is_angle(value, part.field) else follow(value, (part,))
            continue
        array = getattr(value, part.field)
        if isinstance(array, str) or not hasattr(array, "__len__"):
            raise ConfigError(f"{part.field} is not an array")
        if isinstance(part.key, str) and not isinstance(getattr(value, "name", None), list):
            raise ConfigError(f"there is no list of names beside {part.field}; give a number as the index")
        if isinstance(part.key, int) and 0 < len(array) <= part.key:
            raise ConfigError(f"{part.field} has only {len(array)} elements")
        if not isinstance(array, list):
            value = 0.0 if np.asarray(array).dtype.kind == "f" else 0
        elif len(array):
            value = array[0]
        elif writing or depth == len(path):
            raise ConfigError(f"{part.field} is not an array of numbers")
        else:
            return  # a blank message does not show what its lists hold; ``read`` finds out
    if not isinstance(value, Real):
        inside = ", ".join(field_names(value))
        raise ConfigError("it is not a number" + (f"; go on to one of {inside}" if inside else ""))
    if writing and not isinstance(value, float):
        raise ConfigError("it is not a floating-point field, and a rounded command is not the one that was checked")


def _nonzero_numbers(message: Any, prefix: str, by_name: bool) -> list[str]:
    found = []
    for field in field_names(message):
        value = getattr(message, field)
        if field in ("header", "layout") or isinstance(value, str):
            continue
        if isinstance(value, Real):
            found += [prefix + field] if value != 0 else []
        elif hasattr(value, "__len__"):
            keys = getattr(message, "name", ()) if by_name else range(len(value))
            found += [
                f"{prefix}{field}[{key}]"
                for key, number in zip(keys, value, strict=False)
                if isinstance(number, Real) and number != 0
            ]
        else:
            found += _nonzero_numbers(value, f"{prefix}{field}.", by_name)
    return found
