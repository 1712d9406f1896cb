"""What a tick of the filter returns."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, Protocol

from drbcbf_ros.core.arrays import Vector

# A tick's record starts with a summary: these three, then the smallest margin of each constraint. The command follows,
# and last the indices of the active rows, one more than there are inputs, padded with -1.
SIZE, ROOM, SAFETY, MARGINS = range(4)  # sum of all magnitudes, distance to the domain's edge, smallest h now


class Mode(IntEnum):
    PASS = 0  # the primary command, unchanged
    FILTERED = 1  # the nearest command that meets every row
    BACKUP = 2  # the backup law
    STOP = 3  # the node's stop command; the filter itself never returns it


class Constraint(NamedTuple):
    """A row of the QP: a function's name and the time along the backup flow [s]. An input limit has tau 0."""

    name: str
    tau: float


class Lookup(Protocol):
    def __getitem__(self, index: int, /) -> Constraint: ...


class Result:
    """The outcome of one step.

    command: finite, and inside the input set.
    reason: why the mode is what it is, in words.
    clipped: whether the backup law's command had to be brought into the input set, which voids the guarantee.
    """

    __slots__ = ("_constraints", "_contradiction", "_record", "clipped", "command", "mode", "reason")

    def __init__(
        self,
        command: Vector,
        mode: Mode,
        reason: str,
        clipped: bool,
        record: Vector,
        constraints: tuple[Constraint, ...] | Lookup,
    ) -> None:
        """``record`` is a copy of the kernel's. ``constraints`` are the active ones, or a table that it indexes."""
        self.command = command
        self.mode = mode
        self.reason = reason
        self.clipped = clipped
        self._record = record
        self._constraints = constraints
        self._contradiction: tuple[str, float] | None = None  # a state that no bound explains, and by how much

    @property
    def active(self) -> tuple[Constraint, ...]:
        """The constraints that bind or, in BACKUP, those found to be violated."""
        if isinstance(self._constraints, tuple):
            return self._constraints
        indices = self._record[-len(self.command) - 1 :].tolist()
        return tuple({self._constraints[int(index)]: None for index in indices if index >= 0})

    @property
    def margins(self) -> list[float]:
        """Each constraint's smallest value along the flow, less its margins, as in ``constraint_names``."""
        return self._record[MARGINS : -2 * len(self.command) - 1].tolist()

    @property
    def margin(self) -> float:
        """The smallest of ``margins``."""
        return min(self.margins)

    @property
    def safety(self) -> float:
        """The smallest h at the state itself."""
        return self._record.item(SAFETY)

    @property
    def in_invariant_set(self) -> bool:
        """Whether the state is in C_I: no margin is negative, and the tube stays in the model's domain."""
        return self._record.item(ROOM) >= 0.0 and self.margin >= 0.0

    def __repr__(self) -> str:
        return (
            f"Result(command={self.command}, mode={self.mode.name}, active={self.active}, reason={self.reason!r}, "
            f"in_invariant_set={self.in_invariant_set}, margin={self.margin:.6g})"
        )
