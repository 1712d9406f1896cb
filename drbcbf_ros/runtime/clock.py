"""The clock that the timeouts run on under ``use_sim_time``."""

import math
from collections import deque

GRACE = 0.3  # how long simulated time may stand still [s] before the timeouts go on without it
_LONGEST_STEP, _LONGEST_INTERVAL = 0.25, 1.0  # [s] of simulated and of real time; more is a jump or a pause
_SLACK = 1.5  # by this factor a reading of /clock may be overdue


class TimeoutClock:
    """Simulated time, jumps included, that also moves between two readings and never stands still for long.

    ``/clock`` may come more seldom than the states, whose ages would then jump. And a missing or dead one would keep
    the last state and the last command fresh for ever.

    step: by how much ``/clock`` usually advances [s], which is how well any age can be known.
    ahead: by how much time is taken to have passed the last reading [s], between two or in a stall.
    """

    def __init__(self, steady: float) -> None:
        self.step = self.ahead = 0.0
        self._simulated, self._read_at = 0.0, steady
        self._runs_on_from = steady  # with no /clock yet there is nothing to wait for
        self._stalled = self._earlier_stalls = 0.0
        self._advances: deque[tuple[float, float]] = deque(maxlen=5)
        self._rate = self._latest = 0.0
        self._witness = (-math.inf, steady, 0.0)  # a stamp, when it came, and how far it was from the one before

    @property
    def stalled(self) -> bool:
        """Whether simulated time is standing still."""
        return self._stalled > 0.0

    def now(self, simulated: float, steady: float, stamp: float = 0.0) -> float:
        """The time [s], given the readings of both clocks, and any stamp that has just come from the simulator."""
        if simulated != self._simulated:
            self._take_reading(simulated, steady)
        furthest = simulated + _SLACK * self.step
        if max(simulated, self._witness[0]) < stamp <= furthest:
            self._witness = stamp, steady, min(stamp - self._witness[0], self.step)
        start, since, reach = self._witness
        if start <= simulated - self.step:
            start, since, reach = simulated, self._read_at, self.step
        self._latest = max(self._latest, simulated, min(start + min(self._rate * (steady - since), reach), furthest))
        self._stalled = max(0.0, steady - self._runs_on_from)
        self.ahead = self._latest - simulated + self._stalled
        return self._latest + (self._earlier_stalls + self._stalled)

    def _take_reading(self, simulated: float, steady: float) -> None:
        if simulated < self._simulated:
            self._latest, self._witness = simulated, (-math.inf, steady, 0.0)
        self._advances.append((simulated - self._simulated, steady - self._read_at))
        step, interval = (sorted(column)[len(column) // 2] for column in zip(*self._advances, strict=True))
        if len(self._advances) < 3 or not (0.0 < step <= _LONGEST_STEP and 0.0 < interval <= _LONGEST_INTERVAL):
            self.step = self._rate = interval = 0.0
        else:
            self.step, self._rate = step, step / interval
        self._earlier_stalls += self._stalled
        self._simulated, self._read_at = simulated, steady
        self._runs_on_from = steady + max(GRACE, _SLACK * interval)
