"""Comparing the commands in a bag with the replayed ones."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter, sub
from typing import Any, NamedTuple

from drbcbf_ros.analysis.replay.tallies import Listing
from drbcbf_ros.runtime.tick import Tick

TOLERANCE = 1e-6
WINDOW = 1.0  # [s] by which a command may be logged before or after its tick
_NEIGHBOURS = 4
_time_of = itemgetter(0)


def distance(first: Sequence[float], second: Sequence[float]) -> float:
    """The largest difference between elements; infinite if one is not a number, or if the sizes differ."""
    if first == second:
        return 0.0
    differences = list(map(abs, map(sub, first, second)))
    return max(differences) if len(first) == len(second) and math.isfinite(sum(differences)) else math.inf


class Comparison:
    """The tally for one topic. Differing commands in a row are listed as one stretch, with the worst of them."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.compared = self.differing = self.unchecked = 0
        self._largest = 0.0
        self._stretches = Listing()
        self._stretch: dict[str, Any] | None = None

    def add(self, time: float, recorded: Sequence[float], replayed: Sequence[float], recorded_reason: str = "") -> None:
        """Compare one command."""
        difference = distance(recorded, replayed)
        self.compared += 1
        if difference > self._largest:
            self._largest = difference
        if difference <= TOLERANCE:
            self._stretch = None
            return
        self.differing += 1
        if self._stretch is None:
            self._stretch = self._stretches.add({"topic": self.topic, "start": time, "commands": 0, "difference": 0.0})
        self._stretch["end"] = time
        self._stretch["commands"] += 1
        if difference > self._stretch["difference"]:
            self._stretch |= {"difference": difference, "time": time, "recorded_reason": recorded_reason[:200]}
            self._stretch |= {"recorded": recorded[:50], "replayed": replayed[:50]}

    def summary(self) -> dict[str, Any]:
        """The counts, the largest difference and the stretches."""
        return {
            "topic": self.topic,
            "compared": self.compared,
            "differing": self.differing,
            "unchecked": self.unchecked,
            "max_difference": self._largest,
            "difference_count": self._stretches.count,
            "differences": self._stretches.entries,
        }


class Expected(NamedTuple):
    """A command that should be on the output topic. Its stamp is 0 if unknown."""

    time: float
    stamp: int
    command: list[float]
    tick: Tick


class OutputCheck:
    """Pairs each message on the output topic with a tick near it, since a bag keeps no order between topics.

    ``alternatives`` gives the commands that the neighbouring ticks' inputs yield in any other order of arrival. It may
    yield None, for a tick that cannot be reproduced. Unless ``thorough``, as when most commands are meant to differ,
    only the nearest ticks are tried.
    """

    def __init__(
        self,
        topic: str,
        alternatives: Callable[[list[Tick]], Iterator[list[float] | None]] | None = None,
        *,
        thorough: bool = True,
    ) -> None:
        self.comparison = Comparison(topic)
        self._reach = 1000 if thorough else _NEIGHBOURS  # ticks that are tried on either side
        self._alternatives = alternatives if thorough else None
        self._expected: list[Expected] = []
        self._sent: deque[tuple[float, int, list[float]]] = deque()
        self._holes: deque[tuple[float, float]] = deque()

    def expect(self, expected: Expected, *, follows_on: bool = True) -> None:
        """Add a tick. Unless it ``follows_on``, ticks are missing before it, and their commands cannot be checked."""
        if not follows_on or not self._expected:
            self._holes.append((self._expected[-1].time if self._expected else -math.inf, expected.time))
        self._expected.append(expected)
        if len(self._expected) % 512 == 0:
            self._settle(expected.time - WINDOW)

    def add(self, time: float, stamp: int, command: list[float]) -> None:
        """Add a message from the output topic."""
        self._sent.append((time, stamp, command))
        if len(self._sent) % 512 == 0:
            self._settle(time - WINDOW)

    def finish(self) -> None:
        """Check what still waits."""
        self._settle(math.inf)

    def _settle(self, until: float) -> None:
        while self._sent and self._sent[0][0] < until:
            self._check(*self._sent.popleft())
        del self._expected[: max(0, bisect_left(self._expected, until - WINDOW, key=_time_of) - 1)]
        while self._holes and self._holes[0][1] < until - WINDOW:
            self._holes.popleft()

    def _check(self, time: float, stamp: int, command: list[float]) -> None:
        place = bisect_left(self._expected, time, key=_time_of)
        best, least = None, math.inf
        for expected in self._near(place, time):
            if stamp and expected.stamp and stamp != expected.stamp:
                continue
            difference = distance(command, expected.command)
            if difference <= TOLERANCE:
                return self.comparison.add(time, command, expected.command)
            if best is None or (difference < least and expected.stamp == stamp != 0):
                best, least = expected, difference
        is_certain = best is not None and best.stamp == stamp != 0
        can_tell = is_certain or (best is not None and not self._is_beside_a_hole(time))
        neighbours = [entry.tick for entry in self._expected[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS]]
        for other in self._alternatives(neighbours) if self._alternatives else ():
            if other is None:
                can_tell = False
            elif distance(command, other) <= TOLERANCE:
                return self.comparison.add(time, command, other)
        if best is not None and can_tell:
            self.comparison.add(time, command, best.command)
        else:
            self.comparison.unchecked += 1

    def _near(self, place: int, time: float) -> Iterator[Expected]:
        """The ticks within the window, outward from a place."""
        ticks = self._expected
        for step in range(self._reach):
            near = [ticks[index] for index in (place + step, place - 1 - step) if 0 <= index < len(ticks)]
            near = [tick for tick in near if abs(tick.time - time) <= WINDOW]
            if not near:
                return
            yield from sorted(near, key=lambda tick: abs(tick.time - time)) if step == 0 else near

    def _is_beside_a_hole(self, time: float) -> bool:
        slack = 0.1 * WINDOW
        after_the_last = time > self._expected[-1].time
        return after_the_last or any(start - slack <= time <= end + slack for start, end in self._holes)
