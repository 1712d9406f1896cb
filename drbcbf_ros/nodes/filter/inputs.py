"""One input topic: what is taken from its messages, and what is said about them."""

from collections.abc import Iterator
from typing import Any

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.runtime.timing import SKEW_LIMIT
from drbcbf_ros.runtime.topics import PRIMARY, Topic, stamp_of


class Input:
    """Drops bad messages before they touch any state or feed a watchdog."""

    def __init__(self, topic: Topic, problems: Problems) -> None:
        self.topic, self._problems = topic, problems
        self.accepted = self.dropped = 0
        self.age: float | None = None  # of the last message when it came, by its stamp [s]
        self._last: Any = None
        self._reviewed = 0

    @property
    def frame(self) -> str:
        """The configured frame, or else the last message's."""
        return self.topic.frame or (self._last.header.frame_id if hasattr(self._last, "header") else "")

    def read(self, message: Any, now_stamp: int) -> list[float] | None:
        """The message's values, or None if it is dropped."""
        try:
            values = self.topic.read(message)
        except InputError as error:
            self.drop(str(error))
            return None
        stamp = stamp_of(message)
        self.age = (now_stamp - stamp) * 1e-9 if stamp else None
        self._last = message
        self.accepted += 1
        return values

    def drop(self, why: str) -> None:
        """Count and report a message that is not used."""
        self.dropped += 1
        self._problems.report("inputs", f"drop {self.topic.name}", f"dropped a message on {self.topic.name}: {why}")

    def review(self, simulated: bool) -> Iterator[tuple[str, str]]:
        """A key and a sentence for each thing amiss in the newest message, if there is a new one."""
        if self._reviewed == self.accepted:
            return
        self._reviewed, name = self.accepted, self.topic.name
        if self.age is not None and abs(self.age) > SKEW_LIMIT:
            skew = f"{abs(self.age):.1f} s {'behind' if self.age > 0 else 'ahead of'}"
            hint = f"use_sim_time is {str(simulated).lower()} here; give it the same value on every node"
            yield f"skew {name}", f"stamp skew: {name} is stamped {skew} this node's clock ({hint})"
        if name == PRIMARY and (fields := self.topic.fields.ungoverned(self._last)):
            yield "ungoverned", f"{name} sets {', '.join(fields[:6])}, which the model does not govern; not passed on"
