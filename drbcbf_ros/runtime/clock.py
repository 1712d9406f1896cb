"""The clock that the timeouts run on under ``use_sim_time``."""

GRACE = 0.3  # how long simulated time may stand still [s] before the timeouts go on without it


class TimeoutClock:
    """Simulated time, jumps included, except that it never stands still for long.

    Were it to, a missing or dead ``/clock`` would keep the last state and the last command fresh for ever.
    """

    def __init__(self, steady: float) -> None:
        self._simulated = 0.0
        self._runs_on_from = steady  # with no /clock yet there is nothing to wait for
        self._stalled = 0.0
        self._earlier_stalls = 0.0

    @property
    def stalled(self) -> bool:
        """Whether simulated time is standing still."""
        return self._stalled > 0.0

    def now(self, simulated: float, steady: float) -> float:
        """The time [s], given the readings of both clocks."""
        if simulated != self._simulated:
            self._earlier_stalls += self._stalled
            self._simulated, self._runs_on_from = simulated, steady + GRACE
        self._stalled = max(0.0, steady - self._runs_on_from)
        return simulated + (self._earlier_stalls + self._stalled)
