"""When the state was sampled, and whether the loop kept to ``max_hold`` and ``max_delay``."""

import math

from drbcbf_ros.runtime.tick import Tick

SKEW_LIMIT = 1.0  # a stamp further than this from now [s] is taken to come from another clock
_ROUNDING = 1e-6


class SampleTimes:
    """The timing of each part of the state. It only ever flags a tick; timeouts do not depend on it."""

    def __init__(self, parts: int) -> None:
        self._sampled = [-math.inf] * parts
        self._gaps = [0.0] * parts
        self._stamped = [False] * parts
        self._unanswered: dict[int, float] = {}
        self._delay = 0.0
        self._reported = -math.inf

    def add(self, now: float, part: int, age: float | None) -> None:
        """Note a sample that was received ``now``, ``age`` seconds after its stamp if it had one."""
        stamped = age is not None and abs(age) <= SKEW_LIMIT
        sampled = now - age if age is not None and stamped else now
        if self._sampled[part] > -math.inf:
            self._gaps[part] = sampled - self._sampled[part]
        self._sampled[part], self._stamped[part] = sampled, stamped
        self._unanswered[part] = now - max(age or 0.0, 0.0)

    def measure(self, tick: Tick) -> None:
        """Fill in the times of a tick that has a state."""
        if self._unanswered:
            self._delay = tick.time - min(self._unanswered.values())
            self._unanswered.clear()
        oldest, gap = min(self._sampled), max(self._gaps)
        tick.new_state = oldest != self._reported and not tick.predicted
        tick.sample_time = self._reported = oldest
        tick.sample_blur = max(self._sampled) - oldest + (0.0 if all(self._stamped) else gap)
        tick.hold = max(gap, tick.state_age)
        tick.delay = self._delay


def flag_timing(tick: Tick, max_hold: float, max_delay: float) -> None:
    """Set the tick's flags. A limit of 0 is not set, and never flags."""
    tick.hold_exceeded = 0.0 < max_hold < tick.hold - _ROUNDING
    tick.delay_exceeded = 0.0 < max_delay < tick.delay - _ROUNDING
