"""A multirotor that follows its autopilot's setpoints. docs/quadrotor.md has the equations, and what each value is."""

import math
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.api import Model
from drbcbf_ros.models.quadrotor import fence, hold

MAX_CYLINDERS = 24
_MAY_BE_ZERO = ("wind", "drag", "departure", "padding")
_PAIRS = (*_MAY_BE_ZERO, "max_acceleration", "position_gain", "speed_gain", "hold_reserve")
_PAST = 1.1  # how far the domain reaches past the hold and the speed limit
_RIM = 1.0  # [m] by which it reaches past the fence
_LEAD = 0.9  # [s] of flight between the vehicle and the place where it is asked to stop
_LEG, _DEMO_GAIN = 4.0, 2.0  # [s] that the demo's pilot spends on each target, and how keenly it steers [1/s]


def _xyz(pair: Any) -> Any:
    return pair[[0, 0, 1]]


def _require_room(p: Any, walls: Any, level: float, height: float) -> None:
    """The hold reaches so far each way from its anchor [m]. With no room for that, no command could pass."""
    widths = np.ptp(p.fence.reshape(-1, 2) @ walls[:, :2].T, axis=0)
    needs = 2 * (level * np.abs(walls[:, :2]).sum(axis=1) + p.padding[0])
    tightest = np.argmin(widths - needs)
    for span, room, needed in (
        ("across the fence", widths[tightest], needs[tightest]),
        ("from floor to ceiling", p.ceiling - p.floor, 2 * (height + p.padding[1])),
    ):
        if room < needed:
            raise ValueError(
                f"the hold needs {needed:.2f} m {span}, and has {room:.2f} m; make room, or lower 'plant.wind' and "
                "raise 'plant.position_gain', as docs/quadrotor.md shows"
            )


class Quadrotor(Model):
    """The inputs are thrust less gravity [m/s^2], in the world's frame. ``ax`` and ``ay`` follow theirs with a lag.

    A parameter that is a pair has a value for each horizontal axis, then one for the vertical.
    """

    states = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay")
    inputs = ("ax_set", "ay_set", "az_set")
    parameters: tuple[str, ...] = ("fence", "floor", "ceiling", "cylinders", "lag", "max_speed", *_PAIRS)
    defaults = MappingProxyType({"cylinders": ()})
    ranges = ("lag",)
    row_lengths = MappingProxyType({"fence": 2, "cylinders": 3})

    def drift(self, x: Any, p: Any) -> Any:
        return ca.vertcat(x[3:6], ca.vertcat(x[6:], 0) - _xyz(p.drag) * x[3:6], -x[6:] / p.lag)

    def actuation(self, x: Any, p: Any) -> Any:
        return ca.vertcat(ca.SX(5, 3), ca.horzcat(0, 0, 1), ca.SX.eye(3)[:2, :] / p.lag)

    def disturbance_matrix(self, x: Any, p: Any) -> Any:
        """A disturbance of 1 is the whole wind and the whole departure."""
        return ca.vertcat(ca.SX(3, 3), ca.diag(_xyz(p.push)), ca.SX(2, 3))

    def limits(self, x: Any, p: Any) -> dict[str, Any]:
        most = _xyz(p.max_acceleration)
        return {name: (-most[axis], most[axis]) for axis, name in enumerate(self.inputs)}

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        """Clearances [m] less the padding, then what is left of the speed [m/s] below which the model holds."""
        found = fence.clearances(x[:2], p, p.padding[0])
        for k in range(p.cylinders.numel() // 3):
            centre, radius = p.cylinders[3 * k : 3 * k + 2], p.cylinders[3 * k + 2]
            found[f"cylinder_{k}"] = ca.norm_2(x[:2] - centre) - (radius + p.padding[0])
        return found | {
            "floor": x.z - (p.floor + p.padding[1]),
            "ceiling": p.ceiling - p.padding[1] - x.z,
            "speed": (p.max_speed**2 - ca.sumsqr(x[3:5])) / (2 * p.max_speed),
        }

    def anchor(self, x: Any, p: Any) -> dict[str, Any]:
        """About where the hold would stop it without braking at its limit, where the tube would grow wide."""
        ahead = x[:3] + _LEAD * (x[3:6] + p.lag * ca.vertcat(x[6:], 0))
        return {name: ahead[axis] for axis, name in enumerate("xyz")}

    def backup(self, x: Any, p: Any) -> Any:
        return -_xyz(p.position_gain) * x[:3] - _xyz(p.speed_gain) * x[3:6]

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        shapes = p.level_hold, p.level_hold, p.height_hold
        return {f"hold_{name}": 1 - ca.sumsqr(shapes[axis] @ x[axis::3]) for axis, name in enumerate("xyz")}

    def derived_values(self, p: Any) -> dict[str, Any]:
        push = p.drag * p.wind + p.departure
        found = {"push": push, **fence.parts(p.fence)}
        for k, (name, lag) in enumerate((("level_hold", np.mean(p.lag)), ("height_hold", 0.0))):
            gains, limit = (p.position_gain[k], p.speed_gain[k]), p.max_acceleration[k]
            found[name] = hold.ellipsoid(gains, p.drag[k], lag, push[k], p.hold_reserve[k], limit)
            if found[name] is None:
                raise ValueError(
                    f"the hold cannot stand a {'vertical' if k else 'horizontal'} push of {push[k]:.3g} m/s^2 (drag "
                    f"times wind, plus departure) with {limit:g} m/s^2; lower 'plant.wind' or 'plant.position_gain', "
                    "or raise 'plant.max_acceleration'"
                )
        level, height = (np.abs(np.linalg.inv(found[name])).sum(axis=1) for name in ("level_hold", "height_hold"))
        _require_room(p, found["walls"], level[0], height[0])
        if (speed := math.sqrt(2) * level[1]) > p.max_speed:
            raise ValueError(f"the hold is only known to keep below {speed:.2f} m/s; raise 'plant.max_speed' past that")
        reach = [p.max_speed, p.max_speed, height[1], level[2], level[2]]
        return found | {"reach": _PAST * np.array(reach)}

    def domain(self, p: Any) -> dict[str, Any]:
        """The fence with a rim. ``reach`` is, for each speed and thrust, a little more than it can be."""
        corners = p.fence.reshape(-1, 2)
        lower, upper = np.append(corners.min(axis=0), p.floor), np.append(corners.max(axis=0), p.ceiling)
        ends = zip([*(lower - _RIM), *-p.reach], [*(upper + _RIM), *p.reach], strict=True)
        return dict(zip(self.states, ends, strict=True))

    def validate(self, p: Any) -> None:
        for name in _PAIRS:
            self._check_pair(p, name)
        if np.size(p.lag) == 0 or np.min(p.lag) <= 0:
            raise ValueError("'plant.lag' must be positive")
        if np.ndim(p.max_speed) or p.max_speed <= 0:
            raise ValueError("'plant.max_speed' must be one positive number")
        if np.ndim(p.floor) or np.ndim(p.ceiling) or not p.floor < p.ceiling:
            raise ValueError("'plant.floor' and 'plant.ceiling' must be one number each, with the floor below")
        if np.size(p.cylinders) % 3 or np.size(p.cylinders) > 3 * MAX_CYLINDERS or np.any(p.cylinders[2::3] <= 0):
            raise ValueError(f"'plant.cylinders' must list x, y and a positive radius for up to {MAX_CYLINDERS}")

    def _check_pair(self, p: Any, name: str) -> None:
        value, may_be_zero = getattr(p, name), name in _MAY_BE_ZERO
        if np.shape(value) != (2,) or np.min(value) < 0 or not (may_be_zero or np.all(value)):
            sign = "not negative" if may_be_zero else "positive"
            raise ValueError(f"'plant.{name}' must be [horizontal, vertical], both {sign}")

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        """Head for each cylinder, then past the fence's corners, by turns through the ceiling and the floor."""
        corners = p.fence.reshape(-1, 2)
        beyond = 2 * corners - corners.mean(axis=0)
        targets = np.vstack([p.cylinders.reshape(-1, 3)[:, :2], beyond])
        leg = int(time / _LEG)
        height = (p.floor + p.ceiling) / 2 + (p.ceiling - p.floor) * round(math.sin(leg * math.pi / 2))
        way = np.append(targets[leg % len(targets)], height) - state[:3]
        return self._demo_setpoint(way, state, p)

    def _demo_setpoint(self, way: Any, state: Any, p: Any) -> Any:
        return np.clip(_DEMO_GAIN * (way - state[3:6]), -_xyz(p.max_acceleration), _xyz(p.max_acceleration))


class VelocityQuadrotor(Quadrotor):
    """The inputs are velocities [m/s]. The autopilot asks for a thrust of ``velocity_gain`` times the velocity's error.

    That holds only up to its ``autopilot_limit``, so a setpoint must stay that near the vehicle's velocity.
    """

    inputs = ("vx_set", "vy_set", "vz_set")
    parameters = (*Quadrotor.parameters, "velocity_gain", "autopilot_limit")

    def drift(self, x: Any, p: Any) -> Any:
        return super().drift(x, p) - self.actuation(x, p) @ x[3:6]

    def actuation(self, x: Any, p: Any) -> Any:
        return super().actuation(x, p) @ ca.diag(_xyz(p.velocity_gain))

    def limits(self, x: Any, p: Any) -> dict[str, Any]:
        """The states' limits only bound how fast those of the inputs move."""
        way = _xyz(p.autopilot_limit / p.velocity_gain)
        inputs = {name: (x[3 + axis] - way[axis], x[3 + axis] + way[axis]) for axis, name in enumerate(self.inputs)}
        return inputs | {name: (-p.reach[k], p.reach[k]) for k, name in enumerate(self.states[3:])}

    def backup(self, x: Any, p: Any) -> Any:
        return x[3:6] + super().backup(x, p) / _xyz(p.velocity_gain)

    def validate(self, p: Any) -> None:
        super().validate(p)
        for name in ("velocity_gain", "autopilot_limit"):
            self._check_pair(p, name)
        if np.any(p.autopilot_limit <= p.max_acceleration):
            raise ValueError("'plant.autopilot_limit' must be above 'plant.max_acceleration', which the hold may use")

    def _demo_setpoint(self, way: Any, state: Any, p: Any) -> Any:
        return way * p.max_speed / max(np.linalg.norm(way), p.max_speed)
