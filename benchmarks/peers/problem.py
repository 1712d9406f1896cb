"""The numbers that every peer is given."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    """The paper's spacecraft, with the contraction tube and the local margin. Fields are named as in its config."""

    inertia: tuple[float, ...]
    max_rate: float
    max_torque: float
    backup_gain: float
    backup_energy: float
    disturbance_bound: float
    horizon: float
    steps: int
    alpha: float
    alpha_backup: float

    @property
    def step(self):
        return self.horizon / self.steps

    @property
    def taus(self):
        return np.linspace(0.0, self.horizon, self.steps + 1)

    @property
    def radii(self):
        """The tube's radius at each tau (delta_max)."""
        return -self.disturbance_bound * np.expm1(-self.backup_gain * self.taus) / self.backup_gain

    @property
    def step_margin(self):
        """What h can lose between two taus (epsilon_Delta)."""
        return self.step * self.max_rate * (self.backup_gain * self.max_rate + self.disturbance_bound)

    @property
    def gyroscopic(self):
        """Euler's equations are f(x) = gyroscopic * (x1 x2, x2 x0, x0 x1)."""
        a, b, c = self.inertia
        return (b - c) / a, (c - a) / b, (a - b) / c
