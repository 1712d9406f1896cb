"""The state as the model predicts it from the last samples and the commands sent since."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from drbcbf_ros.runtime.tick import Vector

if TYPE_CHECKING:
    from drbcbf_ros.core.plant import Plant

LONGEST_STEP = 0.02  # [s]
_MOST_PENDING, _MOST_KEPT = 200, 2000


class Predictor:
    """Integrates only when asked, so that a tick with a fresh state pays for two list entries."""

    def __init__(self, plant: "Plant", command: Vector) -> None:
        self.plant = plant
        self._command = command
        self._sent: deque[tuple[float, Vector]] = deque(maxlen=_MOST_KEPT)
        self._pending: list[tuple[float, Vector]] = []
        self._state: Vector | None = None
        self._time = 0.0

    def forget(self) -> None:
        """Give up the state, and the times of all commands."""
        self.restart(math.inf, None)
        self._sent.clear()

    def restart(self, time: float, state: Vector | None) -> None:
        """Go on from a whole state that was measured at ``time``, which may be past; None gives up until the next."""
        self._pending = []
        for entry in reversed(self._sent):
            self._command = entry[1]
            if entry[0] <= time:
                break
            self._pending.append(entry)
        self._pending.reverse()
        self._state, self._time = state, time

    def correct(self, time: float, indices: Sequence[int], measured: Vector) -> None:
        """Take the elements ``indices`` from ``measured``, and go on predicting the others."""
        state = self.at(time)
        state = measured.copy() if state is None else state.copy()
        for index in indices:
            state[index] = measured[index]
        self._state, self._time = state, time

    def commanded(self, time: float, command: Vector) -> None:
        """Note a command that went out."""
        self._sent.append((time, command))
        self._pending.append((time, command))
        if len(self._pending) > _MOST_PENDING:
            self.at(time)

    def at(self, time: float) -> Vector | None:
        """The predicted state, or None if there is no finite one."""
        pending, self._pending = self._pending, []
        for sent, command in pending:
            self._advance(sent)
            self._command = command
        self._advance(time)
        return self._state

    def _advance(self, time: float) -> None:
        span, state = time - self._time, self._state
        if state is None or span <= 0.0:
            return
        steps = math.ceil(span / LONGEST_STEP)
        self._state = None  # stays so if the model raises or overflows
        with np.errstate(all="ignore"):
            for _ in range(steps):
                state = self.plant.advance(state, self._command, span / steps)
        if np.isfinite(state).all():
            self._state, self._time = state, time
