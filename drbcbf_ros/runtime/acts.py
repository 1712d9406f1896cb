"""All that the filter is told about its surroundings, as records. The node publishes them, and replay repeats them."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime import readings
from drbcbf_ros.world.transforms import Pose

OBSERVE, PLACE, WITHHOLD, FORGET = "observe", "place", "withhold", "forget"
MALFORMED = (AttributeError, TypeError, ValueError, LookupError, OverflowError)  # a bag's types may be anything


class Act(NamedTuple):
    """One call. ``key`` names the message that it needs (``readings.key_of``), which is not part of the record."""

    verb: str
    source: str = ""
    key: int = 0
    time: float = 0.0
    pose: Sequence[float] = ()  # a translation and a quaternion to observe from; x, y and yaw to place at
    error: Sequence[float] = (0.0, 0.0)
    robot: Sequence[float] = ()  # x, y and heading
    shift: Sequence[float] = ()  # where a cloud's frame lies in the one that it was seen from, if they differ
    why: str = ""

    def perform(self, safety: Any, message: Any = None) -> None:
        """Make the call. Raises InputError for a bad message, and then nothing has changed."""
        sight = safety._sight
        if self.verb == OBSERVE:
            more: dict[str, Any] = {"robot": tuple(self.robot)} if self.robot else {}
            if self.shift:
                more["shift"] = Pose(*self.shift)
            kind, error = sight.sources[self.source].kind, (self.error[0], self.error[1])
            readings.observe(safety, self.source, kind, message, Pose(*self.pose), error, time=self.time, **more)
        elif self.verb == PLACE:
            sight.place(self.source, tuple(self.pose))
        elif self.verb == WITHHOLD:
            sight.withhold(self.source, self.why)
        else:
            sight.forget()


class Entry(NamedTuple):
    """A message on ``filter_observations``: the acts between two ticks, and the number of the tick that follows."""

    number: int
    tick: int
    config_id: int
    acts: Sequence[Act]

    def text(self) -> str:
        """As JSON, which keeps every bit of a float."""
        return json.dumps({"number": self.number, "tick": self.tick, "config_id": self.config_id, "acts": self.acts})

    @classmethod
    def parse(cls, text: str) -> Entry:
        """The inverse of ``text``. Raises InputError."""
        try:
            fields = json.loads(text)
            acts = [_checked(Act(*act)) for act in fields["acts"]]
            return cls(int(fields["number"]), int(fields["tick"]), int(fields["config_id"]), acts)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise InputError("it is not this filter's record of observations") from None


def _checked(act: Act) -> Act:
    sizes = {OBSERVE: (0, 7), PLACE: (3,), WITHHOLD: (0,), FORGET: (0,)}[act.verb]
    is_typed = isinstance(act.source, str) and isinstance(act.why, str) and isinstance(act.key, int)
    is_sized = len(act.pose) in sizes and len(act.error) == 2 and len(act.robot) in (0, 3) and len(act.shift) in (0, 7)
    numbers = act.time, *act.pose, *act.error, *act.robot, *act.shift
    if not (is_typed and is_sized and all(map(math.isfinite, numbers))):
        raise ValueError
    return act
