"""The paper's first example: a mass that must stay left of a wall at position 0."""

import math
from typing import Any

from drbcbf_ros.api import Bounds, Box, Model


class DoubleIntegrator(Model):
    states = ("position", "velocity")
    inputs = ("acceleration",)
    parameters = ("max_acceleration", "max_speed")  # the speed limits only the domain, in which the constants hold

    def drift(self, x: Any, p: Any) -> Any:
        return [x[1], 0]

    def actuation(self, x: Any, p: Any) -> Any:
        return [0, 1]

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        return {"wall": -x[0]}

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        return {"position": -x[0], "velocity": -x[1]}

    def backup(self, x: Any, p: Any) -> Any:
        return [-p.max_acceleration]

    def input_set(self, p: Any) -> Box:
        return Box([-p.max_acceleration], [p.max_acceleration])

    def domain(self, p: Any) -> Box:
        return Box([-20.0, -p.max_speed], [1.0, p.max_speed])

    def bounds(self, p: Any) -> Bounds:
        return Bounds(
            lipschitz={"wall": 1.0, "backup:position": 1.0, "backup:velocity": 1.0},
            backup_speed=math.hypot(p.max_speed, p.max_acceleration),
            flow_lipschitz=1.0,
        )

    def validate(self, p: Any) -> None:
        for name in self.parameters:
            if not (isinstance(getattr(p, name), float) and getattr(p, name) > 0):
                raise ValueError(f"'plant.{name}' must be one positive number")

    def demo_disturbance(self, time: float) -> Any:
        return [1.0, 1.0]
