"""Comparing the commands in a bag with the replayed ones."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter, sub
from typing import Any, NamedTuple

from drbcbf_ros.replay.tallies import Listing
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
        self._reach = 250 if thorough else _NEIGHBOURS  # ticks that are tried on either side
        self._offsets = sorted(range(-self._reach, self._reach), key=abs)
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
        for offset in self._offsets:  # nearly always it is the first or the second, to within rounding
            if 0 <= place + offset < len(self._expected):
                at, its_stamp, expected, _ = self._expected[place + offset]
                fits = (its_stamp == stamp or not (its_stamp and stamp)) and abs(at - time) <= WINDOW
                if fits and distance(command, expected) < 1e-12:
                    return self.comparison.add(time, command, expected)
        near = self._near(place, time)
        near = [tick for tick in near if tick.stamp == stamp != 0] or near
        can_tell = bool(near) and (near[0].stamp == stamp != 0 or not self._is_beside_a_hole(time))
        closest = min((tick.command for tick in near), key=partial(distance, command), default=[])
        if distance(command, closest) > TOLERANCE and self._alternatives:
            neighbours = self._expected[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS]
            others = list(self._alternatives([entry.tick for entry in neighbours]))
            can_tell &= None not in others
            closest = min(filter(None, others), key=partial(distance, command), default=[])
        if distance(command, closest) <= TOLERANCE:
            self.comparison.add(time, command, closest)
        elif can_tell:
            self.comparison.add(time, command, near[0].command)
        else:
            self.comparison.unchecked += 1

    def _near(self, place: int, time: float) -> list[Expected]:
        """The ticks within the window and within reach of a place, the nearest first."""
        ticks = self._expected[max(0, place - self._reach) : place + self._reach]
        return sorted((t for t in ticks if abs(t.time - time) <= WINDOW), key=lambda tick: abs(tick.time - time))

    def _is_beside_a_hole(self, time: float) -> bool:
        slack = WINDOW / 4
        after_the_last = time > self._expected[-1].time
        return after_the_last or any(start - slack <= time <= end + slack for start, end in self._holes)
