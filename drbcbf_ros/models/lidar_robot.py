"""A base with a polygon for its footprint, whose world is what its sources show."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from drbcbf_ros.api import Box
from drbcbf_ros.tubes.velocity.model import FAR, Convex, MobileBase

_DEMO_COURSE, _DEMO_LOOKAHEAD = 3.0, 0.9  # [m]: the radius of the demo planner's circle, and how far along it it aims


class LidarRobot(MobileBase):
    """The body is all within ``radius + padding`` of the footprint's convex hull."""

    parameters = (*MobileBase.parameters, "footprint", "radius", "padding")
    defaults = MappingProxyType({**MobileBase.defaults, "footprint": (), "radius": 0.0, "padding": 0.0})
    row_lengths = MappingProxyType({"footprint": 2})

    def body(self, p: Any) -> Convex:
        return Convex(_hull(p.footprint.reshape(-1, 2).tolist() or [[0.0, 0.0]]), p.radius + p.padding)

    def shapes(self, p: Any) -> dict[str, list[Any]]:
        return {"seen": []}

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        """The model has no shapes of its own. The sensors draw this one."""
        return {"seen": FAR}

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        return self.safety(x, p)

    def domain(self, p: Any) -> Box:
        extent = np.array([2 * _DEMO_COURSE, 2 * _DEMO_COURSE, math.pi, *1.3 * self.input_set(p).upper])
        return Box(-extent, extent)

    def validate(self, p: Any) -> None:
        super().validate(p)
        for name in ("radius", "padding"):
            if np.ndim(getattr(p, name)) or getattr(p, name) < 0:
                raise ValueError(f"'plant.{name}' must be one positive number")
        if np.size(p.footprint) % 2 or 0 < np.size(p.footprint) < 6 or not (np.size(p.footprint) or p.radius):
            raise ValueError(
                "'plant.footprint' must list x and y for 3 or more corners, or none beside a 'plant.radius'"
            )

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        """Drive round a circle about the origin at full speed, whatever stands on it."""
        angle = math.atan2(state[1], state[0]) + _DEMO_LOOKAHEAD / _DEMO_COURSE
        east, north = _DEMO_COURSE * math.cos(angle) - state[0], _DEMO_COURSE * math.sin(angle) - state[1]
        error = math.remainder(math.atan2(north, east) - state[2], math.tau)
        turn = min(max(3 * error, -p.max_turn_rate), p.max_turn_rate)
        return [p.max_speed * max(0.0, math.cos(error)), *[0.0] * (len(self.inputs) - 2), turn]


class HolonomicRobot(LidarRobot):
    states = ("x", "y", "heading", "speed", "sideways_speed", "turn_rate")
    inputs = ("speed", "sideways_speed", "turn_rate")


def _hull(points: list[list[float]]) -> list[list[float]]:
    """The corners of the convex hull, anticlockwise."""
    ordered = [complex(x, y) for x, y in sorted(set(map(tuple, points)))]
    hull: list[complex] = []
    for chain in (ordered, ordered[::-1]):
        kept: list[complex] = []
        for point in chain:
            while len(kept) > 1 and ((kept[-1] - kept[-2]).conjugate() * (point - kept[-1])).imag <= 0:
                kept.pop()
            kept.append(point)
        hull += kept[:-1]
    return [[point.real, point.imag] for point in hull or ordered]
