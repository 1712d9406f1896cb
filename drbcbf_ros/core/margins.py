"""Margins: all that is subtracted from the constraints along the flow and can be known before the first tick."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.constants import Constants, Key, Kind
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.linear import affine_gradient
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import MAX_ROWS, Settings
from drbcbf_ros.core.tubes import TUBES


class Margins:
    """The tables that the kernel reads. Constraints are the safety functions, then the backup-set functions.

    local: per constraint, whether the kernel also subtracts the gradient's reach over the tube.
    offsets: what it subtracts besides, shape (N + 1, constraints).
    reserves: per constraint, how far inside C_I the rows aim on a sampled loop, so that noise does not trip the gate.
    closed: per state, whether no input can drive it out of the domain.
    half_widths: the tube's extent along each state, shape (N + 1, n).
    guards: how far inside the domain the nominal flow must stay, shape (N + 1, n).
    """

    def __init__(self, plant: Plant, settings: Settings, constants: Constants) -> None:
        rows = (settings.steps + 1) * len(plant.safety_names)
        if rows > MAX_ROWS:
            raise ConfigError(f"flow steps times safety functions makes {rows} rows; the limit is {MAX_ROWS}")
        self.plant, self.settings, self.constants = plant, settings, constants
        self.tube = tube = TUBES[settings.tube](plant, settings, constants)
        indices = range(len(plant.constraint_names))
        self.local = tuple(self._is_local(index) for index in indices)
        self.offsets: Matrix = np.column_stack([self._offset(index) for index in indices])
        noise = 2 * settings.state_error + tube.drift[None] / 4
        self.reserves = np.array([tube.change(index, noise)[0] if settings.sampled else 0.0 for index in indices])
        self.closed = tuple(self._is_closed(axis) for axis in range(len(plant.states)))
        self.half_widths = tube.half_widths()
        self.guards = self._guards()

    def _is_local(self, index: int) -> bool:
        """An affine function has no need of the local margin, and one with a kink cannot have it."""
        if self.settings.margin != "local" or affine_gradient(self.plant.constraints[index], self.plant) is not None:
            return False
        return math.isfinite(self.constants(Key(Kind.CURVATURE, None, index)))

    def _offset(self, index: int) -> Matrix:
        tube = self.tube
        if self.local[index]:
            used = ca.which_depends(self.plant.constraints[index], self.plant.x, 1, False) if tube.is_box else [True]
            curvature = max(0.0, self.constants(Key(Kind.CURVATURE, None, index)))
            offset = curvature / 2 * np.sum(tube.radii[:, used] ** 2, axis=1)
        else:
            offset = tube.loss(index)
        if index >= len(self.plant.safety_names):
            return offset
        half_step = self.settings.step / 2 * (tube.sizes(Kind.BACKUP_SPEED) + tube.push)
        return offset + tube.change(index, half_step[None])  # epsilon_Delta

    def _push(self, axis: int) -> float:
        """The speed that the disturbance and the sampling of the backup law add along one state."""
        channels = (Kind.DISTURBANCE_GAIN, self.settings.disturbance_bound), (Kind.ACTUATION_GAIN, self.tube.mismatch)
        return sum(size * self.constants(Key(kind, axis)) for kind, size in channels if size)

    def _is_closed(self, axis: int) -> bool:
        return axis in self.plant.angles or self.constants(Key(Kind.OUTFLOW, axis)) + self._push(axis) < 0

    def _guards(self) -> Matrix:
        guards = self.half_widths.copy()
        for axis, closed in enumerate(self.closed):
            if closed:
                guards[:, axis] = -1e300 if axis in self.plant.angles else 0.0
            else:
                speed = self.constants(Key(Kind.DOMAIN_SPEED, axis)) + self._push(axis)
                guards[:, axis] += self.settings.step * speed
        return guards
