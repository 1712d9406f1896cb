"""The node's two times: the one that timeouts run on, and the one in stamps."""

import time
from functools import partial
from typing import Any

from drbcbf_ros.runtime.clock import TimeoutClock

# Linux's monotonic clock stands still while the computer is suspended, and the plant does not.
steady = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Clocks:
    """On hardware, timeouts run on the steady clock, which no time server can step.

    simulated: whether ``use_sim_time`` is on.
    """

    def __init__(self, node: Any) -> None:
        self._ros = node.get_clock()
        self._timeouts: TimeoutClock | None = None
        self.follow_parameter()

    def follow_parameter(self) -> None:
        """Take up the present value of ``use_sim_time``."""
        self.simulated: bool = self._ros.ros_time_is_active
        if not self.simulated:
            self._timeouts = None
        elif self._timeouts is None:
            self._timeouts = TimeoutClock(steady())

    @property
    def stalled(self) -> bool:
        """Whether time is simulated, and /clock is missing or standing still."""
        return self._timeouts is not None and self._timeouts.stalled

    @property
    def step(self) -> float | None:
        """By how much /clock advances at once [s]; None on hardware."""
        return None if self._timeouts is None else self._timeouts.step

    def read(self) -> tuple[float, int]:
        """The time for timeouts [s] and the time for our own stamps [ns]."""
        if self._timeouts is None:
            return steady(), time.time_ns()
        stamp = self._ros.now().nanoseconds
        return self._timeouts.now(stamp * 1e-9, steady()), stamp

    def at_receipt(self, stamp: int = 0) -> tuple[float, int]:
        """The same for dating a message, finer than /clock. A state's ``stamp`` shows how far a simulator has got."""
        if self._timeouts is None:
            return steady(), time.time_ns()
        reading = self._ros.now().nanoseconds
        now = self._timeouts.now(reading * 1e-9, steady(), stamp * 1e-9)
        return now, reading + round(self._timeouts.ahead * 1e9)


def set_stamp(message: Any, nanoseconds: int) -> None:
    """Stamp a message that has a header."""
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 1_000_000_000)
