"""One input topic: what is taken from its messages, and what is said about them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.runtime.age import IN_STEP, REPEATED, SKEW_LIMIT
from drbcbf_ros.runtime.streams import Sample, Stream
from drbcbf_ros.runtime.topics import PRIMARY, Topic


class Input:
    """Drops bad and stale messages before they touch any state or feed a watchdog."""

    def __init__(self, topic: Topic, problems: Problems) -> None:
        self.topic, self.stream, self._problems = topic, Stream(topic), problems
        self.accepted = self.dropped = 0
        self.timeout = math.inf  # the greatest age [s] at which a sample is acted on
        self._last: Any = None
        self._heard = self._reviewed = self._frame_changes = self._sequence = 0
        self._late = 0.0  # the greatest age at receipt, beyond the timeout, since the last review
        self._takes_turns = False
        self._publishers: list[str] = []

    @property
    def frame(self) -> str:
        """The configured frame, or else the last message's."""
        return self.topic.frame or (self._last.header.frame_id if hasattr(self._last, "header") else "")

    def read(
        self, message: Any, info: Mapping[str, Any], now: float, clock: int, step: float | None, waited: float
    ) -> Sample | None:
        """The message's sample, or None if it is dropped or completes none. See ``Stream.take``."""
        self._heard += 1
        if sequence := info.get("publication_sequence_number"):  # Humble has none
            self._takes_turns |= sequence <= self._sequence
            self._sequence = sequence
        before = self.stream.time
        try:
            sample = self.stream.take(message, now, clock, step, waited)
        except InputError as error:
            if str(error) == REPEATED and now - before <= self.timeout:
                self.dropped += 1  # a duplicate, until it turns out to be a hung driver
            else:
                self.drop(str(error))
            return None
        if sample is not None:
            self._last = message
            self.accepted += 1
            if (sample.age or 0.0) > self.timeout and self.stream.time > before:
                self._late = max(self._late, sample.age or 0.0)
        return sample

    def drop(self, why: str) -> None:
        """Count and report a message that is not used."""
        self.dropped += 1
        self._problems.report("inputs", f"drop {self.topic.name}", f"dropped a message on {self.topic.name}: {why}")

    def review(self, now: float, simulated: bool, publishers: list[str]) -> Iterator[tuple[str, str]]:
        """A key and a sentence for each thing amiss since the last review. ``publishers`` are the nodes' names."""
        name, section = self.topic.name, self.topic.section
        yield from self._review_publishers(sorted(publishers))
        if self._reviewed == self._heard:
            return
        self._reviewed, late, self._late = self._heard, self._late, 0.0
        hint = f"use_sim_time is {str(simulated).lower()} here; give it the same value on every node"
        if abs(shift := self.stream.age.shift) > IN_STEP:
            skew = f"{abs(shift):.2f} s {'behind' if shift > 0 else 'ahead of'}"
            cure = hint if abs(shift) > SKEW_LIMIT else "synchronise the clocks"
            text = f"stamp skew: {name} is stamped {skew} this node's clock, so only a growth of its age shows"
            yield f"skew {name}", f"{text} ({cure}, or set {section}.clock_offset)"
        if late:
            text = f"{name} is late: it came {late:.3f} s old, and is not acted on past {self.timeout:.3f} s"
            yield f"late {name}", f"{text} (if its clock is off, set that right, or set {section}.clock_offset)"
        if self.stream.frames and self._frame_changes != self.stream.frame_changes:
            self._frame_changes = self.stream.frame_changes
            change = "from {!r} to {!r}".format(*self.stream.frames)
            yield f"frame {name}", f"the frame on {name} changed {change}; set {section}.frame to hold it to one"
        if missing := self.stream.missing(now - max(self.timeout, SKEW_LIMIT)):
            yield f"missing {name}", f"no message on {name} gives {', '.join(missing[:6])}"
        if name == PRIMARY and self._last is not None and (fields := self.topic.fields.ungoverned(self._last)):
            yield "ungoverned", f"{name} sets {', '.join(fields[:6])}, which the model does not govern; not passed on"

    def _review_publishers(self, names: list[str]) -> Iterator[tuple[str, str]]:
        """Several planners may well share a topic. That is logged, and is a problem only while they take turns."""
        name, takes_turns, is_news = self.topic.name, self._takes_turns, names != self._publishers
        self._takes_turns, self._publishers = False, names
        if len(names) < 2 or (self.topic.is_shared and not self.stream.is_contested()):
            return
        text = f"{name} has more than one source: {len(names)} publishers ({', '.join(dict.fromkeys(names[:8]))})"
        if name != PRIMARY or takes_turns:
            yield f"sources {name}", text
        elif is_news:
            self._problems.log(f"publishers {name}", text)
