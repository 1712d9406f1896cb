"""The filter's own settings, apart from the plant."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ConfigError

MAX_STEPS = 10_000
MAX_ROWS = 200_000
MAX_ALPHA_TERMS = 5
DEFAULT_FLOW_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Settings:
    """The fields are the config's parameters of the same names.

    ``state_error`` and ``disturbance_bound`` are always norms. Where the config bounds each state or channel,
    ``state_errors`` and ``disturbance_bounds`` hold those bounds, and the norm is that of their box's corner.
    """

    disturbance_bound: float
    horizon: float
    flow_step: float
    flow_tolerance: float
    tube: str
    margin: str
    alpha: tuple[float, ...]
    alpha_backup: tuple[float, ...]
    solver: str
    solver_time_limit: float
    max_hold: float
    max_delay: float
    state_error: float
    state_errors: tuple[float, ...] | None = None
    disturbance_bounds: tuple[float, ...] | None = None
    input_weights: tuple[float, ...] | None = None
    intervention: str = "nearest"
    verify_ahead: float = 0.0

    def __post_init__(self) -> None:
        if self.steps > MAX_STEPS:
            raise ConfigError(
                f"'horizon' / 'flow_step' makes {self.steps} flow steps; the limit is {MAX_STEPS}, so raise 'flow_step'"
            )
        for name in ("alpha", "alpha_backup"):
            terms = getattr(self, name)
            if not any(terms) or len(terms) > MAX_ALPHA_TERMS:
                raise ConfigError(f"{name!r} needs 1 to {MAX_ALPHA_TERMS} coefficients, one of them positive")

    def ease(self, inputs: int) -> Vector:
        """For each input, the change that costs as much as a unit change of the dearest."""
        weights = np.array(self.input_weights or [1.0] * inputs)
        return np.sqrt(weights.max() / weights)

    @property
    def steps(self) -> int:
        """N: the fewest equal steps that are no longer than ``flow_step``."""
        return max(1, math.ceil(self.horizon / self.flow_step - 1e-9))

    @property
    def step(self) -> float:
        """Delta = T / N."""
        return self.horizon / self.steps

    @property
    def age(self) -> float:
        """How old the state sample behind the command in force can be [s]."""
        return self.max_hold + self.max_delay

    @property
    def verified(self) -> bool:
        """Whether a tube verifies each command. If not, a gate on the state stands for all commands at once."""
        return self.tube in ("velocity", "flow")

    @property
    def sampled(self) -> bool:
        """Whether the margins cover a sampled loop. If not, this is the paper's filter."""
        return self.age > 0 or self.state_error > 0

    @property
    def allowance(self) -> float:
        """What the tube adds for integration error. The paper's filter adds nothing, unless told to expect more."""
        return self.flow_tolerance if self.sampled or self.flow_tolerance > DEFAULT_FLOW_TOLERANCE else 0.0
