"""One time axis for a bag's messages, in seconds from the first, that never runs backward.

It follows the stamps of one leading topic where those are usable, since log time may be the wall's while the plant
ran on simulated time. Every other message is placed between two leading ones, in proportion to its log time.
"""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

from drbcbf_ros.bags.reader import Bag, Topic
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.timing import SKEW_LIMIT
from drbcbf_ros.runtime.topics import stamp_of

_SAMPLE = 200  # leading messages from which the base and the usual period are judged
_MOST_WAITING = 5000  # messages that wait for the next stamp; beyond that, log time carries on from the last one
_SKEW_NS = int(SKEW_LIMIT * 1e9)
Entry = tuple[int, str, Any]  # log time, topic, message


class Event(NamedTuple):
    """A message in its place. ``jumped`` says that the stamps went back just before it, as when playback loops."""

    time: float
    topic: str
    message: Any
    log_time: int
    jumped: bool = False


class Timeline:
    """``base`` is "stamp" or "log"; ``start`` is time 0 on that clock [ns]; ``period`` is the leading topic's usual."""

    def __init__(self, bag: Bag, lead: Topic, base: str = "auto") -> None:
        sample = [(time, stamp(message)) for time, _, message in islice(bag.messages([lead]), _SAMPLE)]
        stamped = [(time, at) for time, at in sample if at > 0]
        usable = len({at for _, at in stamped}) > len(sample) // 2
        if base == "stamp" and not usable:
            raise InputError(f"--time stamp: {lead.name} has no stamps that advance; use --time log")
        self.base = base if base != "auto" else "stamp" if usable else "log"
        self.lead = lead.name
        self.same_clock = usable and abs(statistics.median(time - at for time, at in stamped)) <= _SKEW_NS
        self._usable, self._first = usable, stamped[0] if stamped else (0, 0)
        times = [at for _, at in stamped] if self.base == "stamp" else [time for time, _ in sample]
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
        placed = self._by_stamp(messages) if self.base == "stamp" else ((entry[0], entry, False) for entry in messages)
        start = None
        for time, (log_time, topic, message), jumped in placed:
            if start is None:
                start = self.start = time
            yield Event((time - start) / 1e9, topic, message, log_time, jumped)

    def _by_stamp(self, messages: Iterable[Entry]) -> Iterator[tuple[int, Entry, bool]]:
        waiting: list[Entry] = []
        last_log, last_time = self._first  # of the last message placed
        last_stamp, shift = -_SKEW_NS, 0
        for entry in messages:
            log_time, topic, message = entry
            at = stamp(message) if topic == self.lead else 0
            carried_on = last_time + log_time - last_log
            if at > 0 and not last_stamp - _SKEW_NS <= at <= last_stamp:  # not merely repeated or out of order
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
                yield last_time + (held[0] - last_log) * rise // run, held, False
            waiting.clear()
            yield time, entry, jumped
            last_log, last_time = log_time, time
        for held in waiting:
            yield last_time + held[0] - last_log, held, False


def stamp(message: Any) -> int:
    """A message's stamp [ns], or 0, whatever its type calls a header."""
    try:
        return stamp_of(message)
    except (AttributeError, TypeError, ValueError, OverflowError):
        return 0
