"""One time axis for a bag's messages, in seconds from the first, that never runs backward.

It follows the stamps of one leading topic where those are usable, since log time may be the wall's while the plant
ran on simulated time. Every other message is placed between two leading ones, in proportion to its log time.

The runtime keeps to the time of each message's receipt, for which log time stands unless the run was simulated.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

from drbcbf_ros.bags.reader import Bag, Topic
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.age import SKEW_LIMIT
from drbcbf_ros.runtime.topics import stamp_of

_SAMPLE = 200  # leading messages from which the base and the usual period are judged
_MOST_WAITING = 5000  # messages that wait for the next stamp; beyond that, log time carries on from the last one
_YEAR_NS = 365 * 86_400 * 10**9  # stamps further than this from log time are taken as simulated
_SKEW_NS = int(SKEW_LIMIT * 1e9)
Entry = tuple[int, str, Any]  # log time, topic, message


class Event(NamedTuple):
    """A message in its place. ``jumped`` says that the stamps went back just before it, as when playback loops.

    ``now`` [s] and ``clock`` [ns] are what a node's two clocks would have read at its receipt.
    """

    time: float
    topic: str
    message: Any
    log_time: int
    jumped: bool
    now: float
    clock: int


class Timeline:
    """``base`` is "stamp" or "log"; ``start`` is time 0 on that clock [ns]; ``period`` is the leading topic's usual.

    A leading message that has fallen ``timeout`` seconds behind the log is placed as any other. Only a bag that
    ``is_paced`` shows that: one whose log time runs as its stamps should.
    """

    def __init__(
        self, bag: Bag, lead: Topic, base: str = "auto", timeout: float = math.inf, is_simulated: bool = False
    ) -> None:
        sample = [(time, stamp(message)) for time, _, message in islice(bag.messages([lead]), _SAMPLE)]
        stamped = [(time, at) for time, at in sample if at > 0]
        usable = len({at for _, at in stamped}) > len(sample) // 2
        if base == "stamp" and not usable:
            raise InputError(f"--time stamp: {lead.name} has no stamps that advance; use --time log")
        self.base = base if base != "auto" else "stamp" if usable else "log"
        self.lead = lead.name
        skew = abs(statistics.median(time - at for time, at in stamped)) if usable else math.inf
        self.same_clock = skew <= _SKEW_NS
        self.is_paced = self.base == "log" or (skew < _YEAR_NS and not is_simulated)
        usual = statistics.median(time - at for time, at in stamped[:5]) if stamped else 0
        self._latest = usual + timeout * 1e9 if self.is_paced else math.inf
        self._usable, self._first = usable, stamped[0] if stamped else (0, 0)
        distinct = [later for earlier, later in pairwise([(0, 0), *stamped]) if later[1] != earlier[1]]
        times = [at if self.base == "stamp" else time for time, at in (distinct if len(distinct) > 4 else sample)]
        steps = sorted(later - earlier for earlier, later in pairwise(times))
        self.period = steps[len(steps) * 3 // 4] * 1e-9 if len(steps) > 3 else float("inf")  # bursts lower a median
        self.start = 0

    def describe(self) -> str:
        """Which clock is used, and why."""
        if self.base == "stamp":
            return f"the stamps on {self.lead}" + ("" if self.same_clock else "; log time is on another clock")
        return "log time" + ("" if self._usable else f", since {self.lead} has no stamps that advance")

    def events(self, messages: Iterable[Entry]) -> Iterator[Event]:
        """Place each (log time, topic, message)."""
        placed = self._by_stamp(messages) if self.base == "stamp" else ((one[0], one, False, 0) for one in messages)
        first_log, now = None, 0.0
        for at, (log_time, topic, message), jumped, shift in placed:
            if first_log is None:
                self.start, first_log = at, log_time
            time = (at - self.start) / 1e9
            now = max(now, (log_time - first_log) / 1e9 if self.is_paced else time)
            yield Event(time, topic, message, log_time, jumped, now, log_time if self.is_paced else at - shift)

    def _by_stamp(self, messages: Iterable[Entry]) -> Iterator[tuple[int, Entry, bool, int]]:
        """For each message: its time, itself, whether the stamps jumped, and how far time is then ahead of them."""
        waiting: list[Entry] = []
        last_log, last_time = self._first  # of the last message placed
        last_stamp, shift = -_SKEW_NS, 0
        for entry in messages:
            log_time, topic, message = entry
            at = stamp(message) if topic == self.lead else 0
            carried_on, shift_before = last_time + log_time - last_log, shift
            is_repeat = last_stamp - _SKEW_NS <= at <= last_stamp  # or merely out of order
            if at > 0 and not is_repeat and log_time - at <= self._latest:
                if at + shift < last_time and last_stamp > 0:
                    shift = carried_on - at
                time, jumped, last_stamp = at + shift, at < last_stamp, at
            elif len(waiting) < _MOST_WAITING:
                waiting.append(entry)
                continue
            else:
                time, jumped = carried_on, False
            rise, run = (time - last_time, log_time - last_log) if log_time > last_log else (1, 1)
            for held in waiting:
                yield last_time + (held[0] - last_log) * rise // run, held, False, shift_before
            waiting.clear()
            yield time, entry, jumped, shift
            last_log, last_time = log_time, time
        for held in waiting:
            yield last_time + held[0] - last_log, held, False, shift


def stamp(message: Any) -> int:
    """A message's stamp [ns], or 0, whatever its type calls a header."""
    try:
        return stamp_of(message)
    except (AttributeError, TypeError, ValueError, OverflowError):
        return 0
