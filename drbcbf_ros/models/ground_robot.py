"""A differential drive with velocity lag, kept inside a convex fence and outside circular obstacles."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.api import Bounds, Box, Model

MAX_CORNERS = 50
MAX_OBSTACLES = 50
_STOPPING_TIME = 1.5  # in speed lags: one for the nominal stop, and a half for disturbances of up to 0.27
_OVERSPEED = 1.3  # the domain's speeds, as a share of the limits: no disturbance under 0.23 reaches them
_OBSTACLE_LEG, _FENCE_LEG = 8.0, 14.0  # [s] that the demo planner spends on each target


class GroundRobot(Model):
    states = ("x", "y", "heading", "speed", "turn_rate")
    inputs = ("speed", "turn_rate")
    angles = ("heading",)
    parameters = ("max_speed", "max_turn_rate", "speed_lag", "turn_lag", "radius", "fence", "obstacles")
    row_lengths: Mapping[str, int] = {"fence": 2, "obstacles": 3}

    def drift(self, x: Any, p: Any) -> Any:
        return [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[4], -x[3] / p.speed_lag, -x[4] / p.turn_lag]

    def actuation(self, x: Any, p: Any) -> Any:
        return [[0, 0], [0, 0], [0, 0], [1 / p.speed_lag, 0], [0, 1 / p.turn_lag]]

    def disturbance_matrix(self, x: Any, p: Any) -> Any:
        """Slip and tracking error in proportion to the motion: the bound is a share, and a parked robot stays put."""
        return ca.diag(ca.vertcat(x[3], x[3], x[4], x[3] / p.speed_lag, x[4] / p.turn_lag))

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        """The clearance [m] of the robot's disc from each side of the fence and from each obstacle."""
        corners = ca.vertsplit(p.fence, 2)
        sides = list(zip(corners, corners[1:] + corners[:1], strict=True))
        area = sum(a[0] * b[1] - a[1] * b[0] for a, b in sides)
        clearances = {}
        for index, (a, b) in enumerate(sides):
            inward = ca.vertcat(a[1] - b[1], b[0] - a[0]) / ca.norm_2(b - a) * ca.sign(area)
            clearances[f"fence_{index}"] = ca.dot(inward, x[:2]) - (ca.dot(inward, a) + p.radius)
        for index in range(p.obstacles.numel() // 3):
            centre, radius = p.obstacles[3 * index : 3 * index + 2], p.obstacles[3 * index + 2]
            clearances[f"obstacle_{index}"] = ca.norm_2(x[:2] - centre) - (radius + p.radius)
        return clearances

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        """Clear of everything by the stopping distance."""
        return {name: h - _STOPPING_TIME * p.speed_lag * ca.fabs(x[3]) for name, h in self.safety(x, p).items()}

    def backup(self, x: Any, p: Any) -> Any:
        return [0, 0]

    def input_set(self, p: Any) -> Box:
        return Box([-p.max_speed, -p.max_turn_rate], [p.max_speed, p.max_turn_rate])

    def domain(self, p: Any) -> Box:
        corners = p.fence.reshape(-1, 2)
        motion = np.array([math.pi, _OVERSPEED * p.max_speed, _OVERSPEED * p.max_turn_rate])
        pad = 1.0 + p.max_speed
        return Box([*(corners.min(axis=0) - pad), *-motion], [*(corners.max(axis=0) + pad), *motion])

    def bounds(self, p: Any) -> Bounds:
        """A distance has slope 1 and is convex. Stating so, with room for the proof, makes a live change quick."""
        reaches = {f"obstacle_{index}": radius + p.radius for index, radius in enumerate(p.obstacles[2::3])}
        moving = max(1.05, 1.02 * math.hypot(1, _STOPPING_TIME * p.speed_lag))
        return Bounds(
            lipschitz=dict.fromkeys(reaches, 1.05) | {f"backup:{name}": moving for name in reaches},
            curvature={name: 0.1 / reach for name, reach in reaches.items()},
        )

    def validate(self, p: Any) -> None:
        for name in self.parameters[:5]:
            value = getattr(p, name)
            if np.ndim(value) or value < 0 or (value == 0 and name != "radius"):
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
        """Drive at each obstacle's centre, then at a point beyond each side of the fence."""
        corners = p.fence.reshape(-1, 2)
        beyond = corners + np.roll(corners, -1, axis=0) - corners.mean(axis=0)
        centres = p.obstacles.reshape(-1, 3)[:, :2]
        late = time - _OBSTACLE_LEG * len(centres)
        target = centres[int(time / _OBSTACLE_LEG)] if late < 0 else beyond[int(late / _FENCE_LEG) % len(beyond)]
        east, north = target - state[:2]
        error = math.remainder(math.atan2(north, east) - state[2], math.tau)
        return [p.max_speed * max(0.0, math.cos(error)), min(max(2 * error, -p.max_turn_rate), p.max_turn_rate)]
