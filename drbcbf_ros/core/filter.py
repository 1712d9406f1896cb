"""What every safety filter offers, whichever tube it rests on."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy import asarray
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector, checked_vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.result import Constraint, Lookup, Mode, Result
from drbcbf_ros.core.settings import Settings

SAFE, CHANGED = "the primary command is safe", "the primary command breaks a constraint"
_FLOAT = np.dtype(np.float64)


class SafetyFilter(ABC):
    """Changes a command as little as it can, so that the plant stays safe. Get one from ``load_filter``.

    One filter serves one thread: it works in buffers of its own.
    """

    compiled: bool

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant, self._settings = plant, settings
        self.state_names, self.input_names, self.constraint_names = plant.states, plant.inputs, plant.constraint_names
        self._shapes = (len(plant.states),), (len(plant.inputs),)

    @abstractmethod
    def step(self, state: ArrayLike, primary: ArrayLike, time: float | None = None) -> Result:
        """Filter one command. Raises InputError if an argument has the wrong size or is not finite.

        ``time`` is the sample's [s], and gives the filter its memory. The caller then sends every command returned,
        and the backup's once ``max_hold`` passes without a step. Without ``time`` a call stands alone.
        """

    @abstractmethod
    def backup(self, state: ArrayLike, time: float | None = None) -> Result:
        """The backup law's command. ``in_invariant_set`` says whether that law, in force from now, keeps it safe.

        With ``time`` it is a tick of the loop, for when there is no primary command: the memory takes the sample in,
        which ``tube: flow`` needs. Without, it only asks about a state.
        """

    @abstractmethod
    def tube_at(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        """The times tau, the nominal backup flow and the tube's half-widths: shapes (N + 1,) and twice (N + 1, n)."""

    def _can_start(self, state: ArrayLike) -> bool:
        """Whether the guarantee holds from this first sample, whatever command is in force when it is taken."""
        return self._backup_first(state).in_invariant_set

    def _backup_first(self, state: ArrayLike) -> Result:
        """``backup``, after any input has acted for ``max_delay``."""
        return self.backup(state)

    def _prepare(self) -> None:  # noqa: B027 - for filters that verify ahead
        """Once the command is out, do what the next step would else do first. It changes no result."""

    def _forget(self) -> None:  # noqa: B027 - for filters with a memory
        """Drop the memory, as when a command has gone out that the filter does not know of."""

    def _inherit(self, old: SafetyFilter) -> None:  # noqa: B027 - likewise
        """Go on from the filter that this one replaces."""

    def _arguments(self, state: ArrayLike, primary: ArrayLike) -> tuple[Vector, Vector]:
        """Both as arrays of the right shape. Whether they are finite is left to the kernel, which is quicker."""
        try:
            x, u = asarray(state), asarray(primary)
            if x.dtype is _FLOAT is u.dtype and (x.shape, u.shape) == self._shapes:
                return x, u
        except (TypeError, ValueError):
            pass
        return self._checked(state, primary)

    def _checked(self, state: ArrayLike, primary: ArrayLike) -> tuple[Vector, Vector]:
        plant = self.plant
        return checked_vector(state, plant.states, "the state"), checked_vector(primary, plant.inputs, "the command")

    def _backup_result(
        self, wanted: Vector, reason: str, record: Vector, active: tuple[Constraint, ...] | Lookup
    ) -> Result:
        input_set = self.plant.input_set
        if input_set.contains(wanted):
            return Result(wanted.copy(), Mode.BACKUP, reason, False, record, active)
        command = input_set.project(np.nan_to_num(wanted, nan=0.0, posinf=1e100, neginf=-1e100))
        return Result(command, Mode.BACKUP, reason, True, record, active)
