"""Fields that an ``Odometry`` only implies, since its twist is in the body's frame and its attitude a quaternion."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from drbcbf_ros.runtime.paths import set_euler_angles, squared_length

TYPE = "nav_msgs/msg/Odometry"
GRAVITY = 9.80665  # [m/s^2]
_VELOCITY, _LEAN = tuple(f"world_velocity.{axis}" for axis in "xyz"), ("lean.x", "lean.y")


def _rotation_row(quaternion: Any, row: int) -> tuple[float, float, float]:
    x, y, z, w, scale = quaternion.x, quaternion.y, quaternion.z, quaternion.w, 2.0 / squared_length(quaternion)
    if row == 0:
        return 1.0 - scale * (y * y + z * z), scale * (x * y - w * z), scale * (x * z + w * y)
    if row == 1:
        return scale * (x * y + w * z), 1.0 - scale * (x * x + z * z), scale * (y * z - w * x)
    return scale * (x * z - w * y), scale * (y * z + w * x), 1.0 - scale * (x * x + y * y)


def _world_velocity(axis: int) -> Callable[[Any], float]:
    def read(message: Any) -> float:
        (ahead, left, up), linear = _rotation_row(message.pose.pose.orientation, axis), message.twist.twist.linear
        return ahead * linear.x + left * linear.y + up * linear.z

    return read


def _lean(axis: int) -> Callable[[Any], float]:
    return lambda message: GRAVITY * _rotation_row(message.pose.pose.orientation, axis)[2]


READERS = {name: _world_velocity(axis) for axis, name in enumerate(_VELOCITY)}
READERS |= {name: _lean(axis) for axis, name in enumerate(_LEAN)}


def write(message: Any, values: Mapping[str, float], yaw: float) -> None:
    """The inverse of the readers. A lean of more than one g becomes a right angle."""
    orientation = message.pose.pose.orientation
    if any(name in values for name in _LEAN):
        lean = complex(*(values.get(name, 0.0) for name in _LEAN)) / complex(math.cos(yaw), math.sin(yaw))
        up = math.sqrt(max(GRAVITY**2 - abs(lean) ** 2, 0.0))
        set_euler_angles(orientation, math.atan2(-lean.imag, math.hypot(lean.real, up)), math.atan2(lean.real, up), yaw)
    if any(name in values for name in _VELOCITY):
        velocity, linear = [values.get(name, 0.0) for name in _VELOCITY], message.twist.twist.linear
        columns = zip(*(_rotation_row(orientation, row) for row in range(3)), strict=True)
        linear.x, linear.y, linear.z = (sum(a * b for a, b in zip(axis, velocity, strict=True)) for axis in columns)
