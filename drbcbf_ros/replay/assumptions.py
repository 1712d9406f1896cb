"""Did the assumptions hold? The disturbance against its bound, and the loop's timing against its limits."""

from __future__ import annotations

from typing import Any

from drbcbf_ros.parameters.config import Config
from drbcbf_ros.replay.tallies import Listing, Spread

_ROUNDING = 1e-6


class Assumptions:
    """``disturbance`` is the latest estimate, or NaN while there is none."""

    def __init__(self) -> None:
        self.disturbance = float("nan")
        self.disturbance_source = ""
        self.compute_time, self.transport, self._delay = Spread(), Spread(), Spread()
        self._delays_exceeded = 0
        self._contradictions = Listing()
        self._largest: dict[str, Any] | None = None
        self._first_excess: float | None = None

    def reconfigure(self, config: Config) -> None:
        """Take the limits that hold from now on."""
        self.bound, self._max_delay, self._max_hold = (
            config.norm(n) for n in ("disturbance_bound", "max_delay", "max_hold")
        )

    def add_disturbance(self, time: float, estimate: float, exceeded: bool) -> None:
        """Take a lower bound on the disturbance's norm. One channel's bound can be ``exceeded`` below the norm's."""
        self.disturbance = estimate
        if self._largest is None or estimate > self._largest["estimate"]:
            self._largest = {"estimate": estimate, "time": time, "bound": self.bound}
        if self._first_excess is None and (exceeded or estimate > self.bound + _ROUNDING):
            self._first_excess = time

    def add_contradiction(self, time: float, state: str, size: float) -> None:
        """Take a sample that the filter's memory excluded, by ``size`` in this state."""
        self._contradictions.add({"time": time, "state": state, "size": size})

    def add_delay(self, delay: float) -> None:
        """Take the time from a state sample to its first command."""
        self._delay.add(delay)
        self._delays_exceeded += 0.0 < self._max_delay < delay - _ROUNDING

    def summary(self, intervals: Spread, holds_exceeded: int) -> dict[str, Any]:
        """The findings, given the intervals between states and how many of them were over max_hold."""
        excess = {"exceeded": self._first_excess is not None, "first_exceeded_time": self._first_excess}
        return {
            "disturbance": self._largest and self._largest | excess | {"source": self.disturbance_source},
            "contradiction_count": self._contradictions.count,
            "contradictions": self._contradictions.entries,
            "latency": {
                "state_interval": intervals.summary(),
                "stamp_to_log": self.transport.summary(),
                "delay": self._delay.summary(),
                "compute_time": self.compute_time.summary(),
                "max_hold": self._max_hold,
                "holds_exceeded": holds_exceeded,
                "max_delay": self._max_delay,
                "delays_exceeded": self._delays_exceeded,
            },
        }
