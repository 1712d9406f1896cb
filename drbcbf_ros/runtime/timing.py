"""When the state was sampled, how long it may be acted on, and whether the loop kept to its timing bounds."""

import math

from drbcbf_ros.runtime.tick import Tick

ROUNDING = 1e-6  # [s]


class SampleTimes:
    """The timing of each part of the state. ``oldest`` is the time of the whole: that of its oldest part."""

    def __init__(self, parts: int) -> None:
        self.oldest = self._reported = -math.inf
        self._sampled, self._received = [-math.inf] * parts, [-math.inf] * parts
        self._gaps, self._blurs = [0.0] * parts, [0.0] * parts
        self._unanswered: dict[int, float] = {}
        self._delay = 0.0

    @property
    def is_new(self) -> bool:
        """Whether no tick has seen this sample."""
        return self.oldest != self._reported

    def dismiss(self) -> None:
        """Count the present sample as seen."""
        self._reported = self.oldest

    def add(self, now: float, part: int, age: float | None, blur: float) -> float:
        """Note a sample that was received ``now`` at this age, if that is known, and return its time."""
        before = self._sampled[part]
        sampled = max(now - max(age or 0.0, 0.0), before)
        if before > -math.inf:
            self._gaps[part] = sampled - before
        self._sampled[part] = self._unanswered[part] = sampled
        self._received[part], self._blurs[part] = now, self._gaps[part] if age is None else blur
        self.oldest = min(self._sampled)
        return sampled

    def hold_ends(self, max_hold: float, max_delay: float) -> float:
        """When the backup command must go out, so that it acts by ``max_hold`` + ``max_delay`` after the sample.

        A sample that came in time shows how much of ``max_delay`` lies before the filter. A late one shows nothing.
        """
        times = zip(self._sampled, self._received, strict=True)
        return max_hold + min([came if came - taken <= max_delay + ROUNDING else taken for taken, came in times])

    def measure(self, tick: Tick, is_new: bool) -> None:
        """Fill in the times of a tick that has a state."""
        if self._unanswered:
            self._delay = tick.time - min(self._unanswered.values())
            self._unanswered.clear()
        tick.new_state = is_new and tick.state is not None and not tick.predicted
        tick.sample_time = self._reported = self.oldest
        tick.sample_blur = max(self._sampled) - self.oldest + max(self._blurs)
        tick.hold = max(*self._gaps, tick.time - min(self._received))
        tick.delay = self._delay


def flag_timing(tick: Tick, max_hold: float, max_delay: float) -> None:
    """Set the tick's flags. A limit of 0 is not set, and never flags."""
    tick.hold_exceeded = 0.0 < max_hold < tick.hold - ROUNDING
    tick.delay_exceeded = 0.0 < max_delay < tick.delay - ROUNDING
