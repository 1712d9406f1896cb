"""The Python side of a tube that verifies commands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings


def layout(*fields: tuple[Any, ...]) -> np.dtype:
    """A C struct, with an address for each pointer."""
    return np.dtype(list(fields), align=True)


class CommandTube(ABC):
    """Owns the C text that meets ``tube.h``, and the buffers that it works in.

    address: of its ``struct Tube``.
    names: the constraints, those of the plant first.
    most_rows: how many rows ``tube_propose`` may add.
    retreats: how many bisections a refused command may cost.

    For each constraint, in its own units:
    reserves: how far below a negative bound its floor is set. With 0 its floor is always 0, so there is no recovery.
    gaps: how far above the floor a command must stay, unless the backup does no better. At most the reserve.
    patience: for one that a sensor redraws, the time without a command after which its floor may fall [s]; else inf.
    """

    address: int
    names: tuple[str, ...]
    most_rows: int
    retreats: int
    reserves: Vector
    gaps: Vector
    patience: Vector

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant, self.settings = plant, settings

    @abstractmethod
    def source(self) -> str:
        """The C text. It should hold structure alone, so that a change of values needs no new library."""

    @abstractmethod
    def outline(self, library: Any, state: Vector) -> tuple[Vector, Matrix, Matrix]:
        """The times, centres and half-widths of the backup law's tube from a sample, for drawing."""

    def bind(self, library: Any) -> None:  # noqa: B027 - optional
        """Make ready to run in the library that was compiled from ``source``."""

    def why_refused(self) -> str:
        """What to add to "no command could be verified", for the last tick."""
        return ""

    def inherit(self, old: CommandTube) -> None:  # noqa: B027 - optional
        """Take over what a tube of the same kind has learnt about the world."""
