"""Tubes: how far the true backup flow can stray from the nominal one. docs/method.md derives the formulas."""

from __future__ import annotations

import math

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.constants import Constants, Key, Kind
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.linear import affine_gradient, constant_value, linear_backup
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import coupled_groups

_QUADRATURE_POINTS = 2000
_OVERFLOW = 1e100


def ball_radius(times: Vector, start: float, push: float, rate: float) -> Vector:
    """Solve d(delta)/dt = rate * delta + push from ``start`` (delta_max).

    Holds when the closed-loop Jacobian's log norm, or its norm, is at most ``rate`` [1/s].
    """
    if rate == 0 or (start == 0 and push == 0):
        return start + push * times
    return start * np.exp(rate * times) + push * np.expm1(rate * times) / rate


class Tube:
    """A ball around each point of the nominal flow, growing at a rate that a subclass names.

    Sizes are arrays with an entry for each of ``axes``: one for a ball, one per state for a box.
    drift: how far the state moves while a command is in force.
    start: how far it is from the sample behind that command (rho).
    mismatch: how far the sampled backup law is from the continuous one (mu).
    push: the speed that the disturbance and that mismatch add (w).
    radii: the size at each tau, shape (N + 1, len(axes)).
    """

    is_box = False
    rate_kind: Kind

    def __init__(self, plant: Plant, settings: Settings, constants: Constants) -> None:
        self.plant, self.settings, self.constants = plant, settings, constants
        self.times = np.linspace(0.0, settings.horizon, settings.steps + 1)
        self.axes: list[int | None] = list(range(len(plant.states))) if self.is_box else [None]
        self.disturbance = self.sizes(Kind.DISTURBANCE_GAIN, settings.disturbance_bound)
        self.drift = self.sizes(Kind.SPEED, settings.age) + settings.age * self.disturbance
        self.start = settings.state_error + self.drift
        self.mismatch = float(self.sizes(Kind.BACKUP_SLOPE, float(settings.sampled)) @ self.start)
        self.push = self.disturbance + self.sizes(Kind.ACTUATION_GAIN, self.mismatch)
        with np.errstate(over="ignore", invalid="ignore"):
            self.radii = np.fmin(self._grow() + settings.allowance, _OVERFLOW)
        self.overflows = bool((self.radii == _OVERFLOW).any())

    def sizes(self, kind: Kind, factor: float = 1.0) -> Vector:
        """``factor`` times a constant for each axis. With a factor of 0 the constant is never asked for."""
        return np.array([factor and factor * self.constants(Key(kind, axis)) for axis in self.axes])

    def _grow(self) -> Matrix:
        return ball_radius(self.times, self.start[0], self.push[0], self.constants(Key(self.rate_kind)))[:, None]

    def change(self, index: int, sizes: Matrix) -> Vector:
        """The most that constraint ``index`` can change over a set of each of ``sizes``."""
        return self.constants(Key(Kind.LIPSCHITZ, None, index)) * sizes[:, 0]

    def loss(self, index: int) -> Vector:
        """The most that constraint ``index`` can fall over the tube, at each tau (epsilon)."""
        return self.change(index, self.radii)

    def half_widths(self) -> Matrix:
        """The tube's extent along each state, shape (N + 1, n)."""
        return self.radii * np.ones(len(self.plant.states))


class GronwallTube(Tube):
    rate_kind = Kind.FLOW_LIPSCHITZ


class ContractionTube(Tube):
    rate_kind = Kind.LOG_NORM


class ComponentwiseTube(Tube):
    """A box whose half-widths obey dr/dt = M r + w, with M bounding the Jacobian entry by entry. Units never mix."""

    is_box = True

    def _grow(self) -> Matrix:
        from scipy.linalg import expm

        n = len(self.axes)
        system = np.zeros((n + 1, n + 1))
        system[:n, :n] = [[self.constants(Key(Kind.COUPLING, row, column)) for column in range(n)] for row in range(n)]
        system[:n, n] = self.push
        return _powers(expm(system * self.settings.step), self.settings.steps)[:, :n] @ np.append(self.start, 1.0)

    def change(self, index: int, sizes: Matrix) -> Vector:
        total = np.zeros(len(sizes))
        for group in coupled_groups(self.plant.constraints[index], self.plant.x):
            part = sizes[:, group]
            bound = self.constants(Key(Kind.GROUP_LIPSCHITZ, group[0], index)) * np.linalg.norm(part, axis=1)
            if (part.max(axis=1) > 2 * part.min(axis=1)).any():  # far from a ball: axis by axis may be tighter
                bound = np.minimum(bound, part @ [self.constants(Key(Kind.LIPSCHITZ, axis, index)) for axis in group])
            total += bound
        return total


class ExactTube(Tube):
    """The reachable set of linear backup dynamics: exact for an affine constraint, and a ball around it for others."""

    def _grow(self) -> Matrix:
        from scipy.linalg import expm

        plant = self.plant
        affine = linear_backup(plant)
        if affine is None:
            raise ConfigError(f"'tube: exact' needs linear backup dynamics, and {plant.name}'s are not; use another")
        system = affine[:, :-1]
        self._system, self._parts = system, math.ceil(_QUADRATURE_POINTS / self.settings.steps)
        self._piece = self.settings.step / self._parts
        self._transitions = _powers(expm(system * self._piece), self.settings.steps * self._parts)
        if not np.isfinite(self._transitions).all():
            raise ConfigError("the exact tube overflows; shorten 'horizon'")
        identity = np.eye(len(system))
        self._channels = [
            identity * whole if (matrix := constant_value(plant, entry)) is None else matrix * radius
            for entry, radius, whole in (
                (plant.E, self.settings.disturbance_bound, self.disturbance[0]),
                (plant.g, self.mismatch, self.push[0] - self.disturbance[0]),
            )
        ]
        return self._support(identity)[:, None]

    def _support(self, view: Matrix) -> Vector:
        """Bound |view @ deviation| at each tau: rho |view e^(A tau)| + the integral of |view e^(A s) B| per channel."""

        def norms(matrices: Matrix) -> Vector:
            return np.linalg.norm(matrices, 2, axis=(-2, -1))

        seen = view @ self._transitions
        total = self.start[0] * norms(seen)
        for channel in self._channels:
            speed = norms(seen @ channel)
            # A norm is convex, so the trapezoid rule errs only by how far the curve bends away from its chord.
            bend = norms(seen[:-1]) * math.exp(min(float(norms(self._system)) * self._piece, 700.0))
            bend *= norms(self._system @ self._system @ channel) * self._piece**2 / 8
            total[1:] += np.cumsum((speed[:-1] + speed[1:]) / 2 + bend) * self._piece
        return total[:: self._parts]

    def loss(self, index: int) -> Vector:
        gradient = affine_gradient(self.plant.constraints[index], self.plant)
        if gradient is None:
            return super().loss(index)
        return self._support(gradient) + np.linalg.norm(gradient) * self.settings.allowance

    def half_widths(self) -> Matrix:
        return (
            np.column_stack([self._support(row[None]) for row in np.eye(len(self._system))]) + self.settings.allowance
        )


def _powers(matrix: Matrix, last: int) -> Matrix:
    """The powers 0 to ``last`` of a matrix, stacked."""
    powers = np.empty((last + 1, *matrix.shape))
    powers[0] = np.eye(len(matrix))
    for index in range(last):
        powers[index + 1] = matrix @ powers[index]
    return powers


TUBES: dict[str, type[Tube]] = {
    "gronwall": GronwallTube,
    "contraction": ContractionTube,
    "componentwise": ComponentwiseTube,
    "exact": ExactTube,
}
