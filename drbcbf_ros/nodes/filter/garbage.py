"""Garbage collection at moments of our choosing, never between a state and its command."""

import gc

_PERIOD, _FULL_PERIOD = 0.5, 60.0  # [s]


class Collector:
    """Turns automatic collection off. What exists by now is left out of every later search, which keeps it short."""

    def __init__(self, now: float) -> None:
        gc.disable()
        gc.freeze()
        self._due, self._full_due = now + _PERIOD, now + _FULL_PERIOD

    def collect_if_due(self, now: float) -> None:
        """Call this just after a tick, when the next is furthest off."""
        if now >= self._full_due:
            self._full_due = now + _FULL_PERIOD
            gc.collect()
        elif now >= self._due:
            self._due = now + _PERIOD
            gc.collect(1)
