"""A rigid spacecraft whose rate must stay below a limit: the paper's second example, and one that can be proved."""

from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.api import Bounds, Box, Model


class _RigidBody(Model):
    """Euler's equations about the principal axes."""

    states = ("rate_x", "rate_y", "rate_z")
    inputs = ("torque_x", "torque_y", "torque_z")

    def drift(self, x: Any, p: Any) -> Any:
        j = p.inertia
        return [(j[k - 2] - j[k - 1]) / j[k] * (x[k - 2] * x[k - 1]) for k in range(3)]

    def actuation(self, x: Any, p: Any) -> Any:
        return ca.diag(1 / p.inertia)

    def safety(self, x: Any, p: Any) -> dict[str, Any]:
        return {"rate": p.max_rate**2 - ca.sumsqr(x)}

    def input_set(self, p: Any) -> Box:
        return Box([-p.max_torque] * 3, [p.max_torque] * 3)

    def domain(self, p: Any) -> Box:
        return Box([-1.2 * p.max_rate] * 3, [1.2 * p.max_rate] * 3)

    def validate(self, p: Any) -> None:
        for name in self.parameters:
            value, shape = getattr(p, name), (3,) if name == "inertia" else ()
            if np.shape(value) != shape or np.any(value <= 0):
                raise ValueError(
                    f"'plant.{name}' must be {'three positive numbers' if shape else 'one positive number'}"
                )

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        return np.sin([time / 2, time / 2 - np.pi / 4, time / 4 + np.pi / 4])

    def demo_disturbance(self, time: float) -> Any:
        return np.sin([time / 2 + np.pi / 2, time / 2, time / 2 - np.pi / 2])


class Spacecraft(_RigidBody):
    """As in the paper. Its backup law cancels the gyroscopic torque, which takes more than the actuators have."""

    parameters = ("inertia", "max_rate", "max_torque", "backup_gain", "backup_energy")

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        return {"energy": p.backup_energy - ca.dot(x**2, p.inertia) / 2}

    def backup(self, x: Any, p: Any) -> Any:
        return -p.inertia * (p.backup_gain * x + ca.vertcat(*self.drift(x, p)))

    def bounds(self, p: Any) -> Bounds:
        largest = float(p.inertia.max())
        return Bounds(
            lipschitz={"rate": 2 * p.max_rate, "backup:energy": largest * p.max_rate},
            curvature={"rate": 2.0, "backup:energy": largest},
            backup_speed=p.backup_gain * p.max_rate,
            flow_lipschitz=p.backup_gain,
            contraction_rate=p.backup_gain,
        )

    def validate(self, p: Any) -> None:
        super().validate(p)
        inside = p.inertia.min() * p.max_rate**2 / 2
        if p.backup_energy > inside:
            raise ValueError(
                f"the backup set would reach past 'plant.max_rate'; set 'plant.backup_energy' to {inside:g} or less"
            )


class CertifiedSpacecraft(_RigidBody):
    """The backup law brakes each axis, saturating smoothly, and leaves the gyroscopic torque alone.

    With two equal moments of inertia that torque never changes the rate's norm, so a ball just inside the limit is a
    backup set as long as the weakest axis can outdo the disturbance.
    """

    parameters = ("inertia", "max_rate", "max_torque", "backup_gain", "backup_share")

    def backup_set(self, x: Any, p: Any) -> dict[str, Any]:
        return {"rate": (p.backup_share * p.max_rate) ** 2 - ca.sumsqr(x)}

    def backup(self, x: Any, p: Any) -> Any:
        return -p.max_torque * ca.tanh(p.backup_gain * x)

    def validate(self, p: Any) -> None:
        super().validate(p)
        if p.backup_share >= 1:
            raise ValueError("'plant.backup_share' must be below 1, so that the backup set lies in the safe set")
