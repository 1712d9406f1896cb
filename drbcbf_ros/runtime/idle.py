"""When a parked plant that nobody commands may be left to another input of a multiplexer."""

import math
from typing import TYPE_CHECKING

import numpy as np

from drbcbf_ros.runtime.tick import Tick, Vector

if TYPE_CHECKING:
    from drbcbf_ros.core.filter import SafetyFilter

_STILL = 0.01  # by which a parked plant's states may wander, beyond what state_error explains
_SAME = 1e-9


class Idleness:
    """Begins once the plant has been seen to stand still under ``stop_command`` for ``after`` seconds; 0 is never."""

    def __init__(self, after: float, safety: "SafetyFilter", stop_command: Vector) -> None:
        self._after, self._stop_command, self._angles = after, stop_command, list(safety.plant.angles)
        self._room = 2 * np.array(safety._settings.state_errors or safety._settings.state_error) + _STILL
        self._parked: tuple[float, Vector] | None = None
        self.has_begun = False

    def update(self, now: float, tick: Tick, is_commanded: bool) -> bool:
        """Take a tick, and return ``has_begun``. Once it has, others may move the plant, and that changes nothing."""
        if not self._after or is_commanded or np.abs(tick.command - self._stop_command).max() > _SAME:
            self.end()
        elif tick.state is None:
            self._parked = None
        elif not (self.has_begun or tick.predicted):
            if self._parked is None or self._has_moved(tick.state - self._parked[1]):
                self._parked = now, tick.state
            self.has_begun = now - self._parked[0] >= self._after
        return self.has_begun

    def end(self) -> None:
        """Start to wait anew."""
        self._parked, self.has_begun = None, False

    def _has_moved(self, change: Vector) -> bool:
        change[self._angles] = (change[self._angles] + math.pi) % math.tau - math.pi
        return bool((np.abs(change) > self._room).any())
