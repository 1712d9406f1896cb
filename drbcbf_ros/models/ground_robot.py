"""A differential drive with velocity lag, kept inside a convex fence and outside circular obstacles."""

import itertools
import math
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.api import Bounds, Box
from drbcbf_ros.tubes.velocity.model import Convex, HalfPlane, MobileBase

MAX_CORNERS = 50
MAX_OBSTACLES = 50
_STOPPING_TIME = 1.5  # in speed lags: one for the nominal stop, and a half for disturbances of up to 0.27
_OVERSPEED = 1.3  # the domain's speeds, as a share of the limits: no disturbance under 0.23 reaches them
_OBSTACLE_LEG, _DOOR_LEG, _FENCE_LEG = 8.0, 13.0, 14.0  # [s] that the demo planner spends on each target
_LOOKAHEAD = 0.3  # [m]


class GroundRobot(MobileBase):
    parameters = (*MobileBase.parameters, "radius", "padding", "fence", "obstacles")
    defaults = MappingProxyType({**MobileBase.defaults, "padding": 0.0})
    row_lengths = MappingProxyType({"fence": 2, "obstacles": 3})
    _shapes = ("fence", "obstacles")

    def body(self, p: Any) -> Convex:
        return Convex([0.0, 0.0], p.radius + p.padding)

    def shapes(self, p: Any) -> dict[str, list[Any]]:
        corners = p.fence[0::2] + 1j * p.fence[1::2]
        sides = np.roll(corners, -1) - corners
        inward = 1j * sides / abs(sides) * np.sign(np.angle(np.roll(sides, -1) / sides).sum())
        walls = (HalfPlane([n.real, n.imag], (n.conj() * a).real) for n, a in zip(inward, corners, strict=True))
        posts = (Convex(circle[:2], circle[2]) for circle in p.obstacles.reshape(-1, 3))
        return {f"{kind}_{i}": [s] for kind, of in (("fence", walls), ("obstacle", posts)) for i, s in enumerate(of)}

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        """The clearance [m] of the robot's disc from each side of the fence and each obstacle, less the padding."""
        corners = ca.vertsplit(p.fence, 2)
        sides = list(zip(corners, corners[1:] + corners[:1], strict=True))
        area = sum(a[0] * b[1] - a[1] * b[0] for a, b in sides)
        clearances, own = {}, p.radius + p.padding
        for index, (a, b) in enumerate(sides):
            inward = ca.vertcat(a[1] - b[1], b[0] - a[0]) / ca.norm_2(b - a) * ca.sign(area)
            clearances[f"fence_{index}"] = ca.dot(inward, x[:2]) - (ca.dot(inward, a) + own)
        for index in range(p.obstacles.numel() // 3):
            centre, radius = p.obstacles[3 * index : 3 * index + 2], p.obstacles[3 * index + 2]
            clearances[f"obstacle_{index}"] = ca.norm_2(x[:2] - centre) - (radius + own)
        return clearances

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        """Clear of everything by the stopping distance."""
        return {name: h - _STOPPING_TIME * p.speed_lag * ca.fabs(x[3]) for name, h in self.safety(x, p).items()}

    def domain(self, p: Any) -> Box:
        corners = p.fence.reshape(-1, 2)
        motion = np.array([math.pi, _OVERSPEED * p.max_speed, _OVERSPEED * p.max_turn_rate])
        pad = 1.0 + p.max_speed
        return Box([*(corners.min(axis=0) - pad), *-motion], [*(corners.max(axis=0) + pad), *motion])

    def bounds(self, p: Any) -> Bounds:
        """A distance has slope 1 and is convex. Stating so, with room for the proof, makes a live change quick."""
        reaches = {f"obstacle_{index}": radius + p.radius for index, radius in enumerate(p.obstacles[2::3])}
        moving = max(1.05, 1.02 * math.hypot(1, _STOPPING_TIME * np.max(p.speed_lag)))
        return Bounds(
            lipschitz=dict.fromkeys(reaches, 1.05) | {f"backup:{name}": moving for name in reaches},
            curvature={name: 0.1 / reach for name, reach in reaches.items()},
        )

    def validate(self, p: Any) -> None:
        super().validate(p)
        for name in ("radius", "padding"):
            if np.ndim(getattr(p, name)) or getattr(p, name) < 0:
                raise ValueError(f"'plant.{name}' must be one positive number")
        if np.size(p.obstacles) % 3 or np.size(p.obstacles) > 3 * MAX_OBSTACLES or np.any(p.obstacles[2::3] <= 0):
            raise ValueError(
                f"'plant.obstacles' must list x, y and a positive radius for up to {MAX_OBSTACLES} circles"
            )
        if np.size(p.fence) % 2 or not 6 <= np.size(p.fence) <= 2 * MAX_CORNERS:
            raise ValueError(f"'plant.fence' must list x and y for 3 to {MAX_CORNERS} corners")
        corners = p.fence[0::2] + 1j * p.fence[1::2]
        sides = np.roll(corners, -1) - corners
        if not sides.all():
            raise ValueError("'plant.fence' repeats a corner; list each once")
        turns = np.angle(np.roll(sides, -1) / sides)
        turns *= np.sign(turns.sum())
        if turns.min() < -1e-9 or turns.max() > math.pi - 1e-9 or abs(turns.sum() - 2 * math.pi) > 1e-6:
            raise ValueError("'plant.fence' must be convex, its corners in order; cover a notch with obstacles instead")

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        """Drive at each obstacle's centre, through a doorway if there is one, then beyond each side of the fence."""
        corners, circles = p.fence.reshape(-1, 2), p.obstacles.reshape(-1, 3)
        beyond = corners + np.roll(corners, -1, axis=0) - corners.mean(axis=0)
        posts = _doorway(circles, 2 * (p.radius + p.padding))
        centres = np.delete(circles, posts, axis=0)[:, :2]
        late = time - _OBSTACLE_LEG * len(centres) - _DOOR_LEG * bool(posts)
        if time < _OBSTACLE_LEG * len(centres):
            target = centres[int(time / _OBSTACLE_LEG)]
        elif late < 0:
            target = _through(circles[posts], corners.mean(axis=0), state[:2])
        else:
            target = beyond[int(late / _FENCE_LEG) % len(beyond)]
        east, north = target - state[:2]
        error = math.remainder(math.atan2(north, east) - state[2], math.tau)
        return [p.max_speed * max(0.0, math.cos(error)), min(max(2 * error, -p.max_turn_rate), p.max_turn_rate)]


def _doorway(circles: Any, width: float) -> list[int]:
    """The first two circles that a robot of this width fits between, with less than half its width to spare."""
    pairs = itertools.combinations(enumerate(circles.tolist()), 2)
    doors = ([i, j] for (i, a), (j, b) in pairs if width < math.dist(a[:2], b[:2]) - a[2] - b[2] < 1.5 * width)
    return next(doors, [])


def _through(posts: Any, room: Any, position: Any) -> Any:
    """A point ahead of ``position`` on the line that leads out of the room between two posts."""
    (left, left_radius), (right, right_radius) = ((post[:2], post[2]) for post in posts)
    across = (right - left) / math.dist(left, right)
    middle, onward = (left + right + across * (left_radius - right_radius)) / 2, np.array([-across[1], across[0]])
    onward *= math.copysign(1.0, onward @ (middle - room))
    return middle + onward * (onward @ (position - middle) + abs(across @ (position - middle)) + _LOOKAHEAD)
