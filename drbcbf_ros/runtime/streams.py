"""The way from an input topic's messages to dated samples, in the node and in replay alike."""

import math
from typing import Any, NamedTuple

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.age import OUT_OF_ORDER, REPEATED, Age
from drbcbf_ros.runtime.paths import path_text
from drbcbf_ros.runtime.topics import PRIMARY, Topic, stamp_of

_SETTLING = 1.0  # [s] after the last sign of a second frame
_MOST_GROUPS = 200


class Sample(NamedTuple):
    """A topic's numbers. The oldest is ``age`` seconds old, or None if unknown, and the newest ``blur`` less."""

    values: list[float]
    age: float | None
    blur: float = 0.0


class StaleError(InputError):
    """A well-formed message that is no new sample. ``values`` are its numbers, if it has them all."""

    def __init__(self, why: str, values: list[float] | None) -> None:
        super().__init__(why)
        self.values = values


class Stream:
    """Reads and dates one topic. A state whose fields are all found by name may come in any number of messages.

    age: the rule's view of the last message.
    time: when the last sample was taken, or -inf.
    frames: the last two frames that it has named, the newer second, once there has been a change.
    """

    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.frames: tuple[str, str] | None = None
        self.frame_changes = 0
        self._is_command = topic.name == PRIMARY
        self._is_contested = False
        self._groups: dict[int, tuple[int, ...]] = {}
        self._all = tuple(range(len(topic.indices)))
        self._frame, self._now = "", -math.inf
        self.age = self._new_age()
        self._ages = {self._all: self.age}  # each publisher of some joints has its own stamps
        self.restart()

    def restart(self) -> None:
        """Forget all times, since the clock has jumped back. ``take`` does so by itself if ``now`` shows that."""
        for age in self._ages.values():
            age.restart()
        self.time, self._stamp = -math.inf, 0
        self._frame_changed = self._disputed_until = -math.inf
        self._values, self._times = [0.0] * len(self._all), [-math.inf] * len(self._all)

    def take(
        self, message: Any, now: float, clock: int, step: float | None = None, waited: float = 0.0
    ) -> Sample | None:
        """The sample that a message gives, or None if it only holds other joints or a part of ours.

        ``now``, ``clock`` and ``step`` are as for ``Age.take``. A message with no stamp is ``waited`` seconds old.
        Raises InputError for one that must be dropped, which then feeds no timeout.
        """
        if now < self._now:
            self.restart()
        self._now = now
        if self.topic.is_shared:
            return self._take_joints(message, now, clock, step, waited)
        values, stamp = self.topic.read(message), stamp_of(message)
        self._watch_frame(message, now)
        time = self._date(stamp, now, clock, step, waited)
        if time is None:
            # A smoother sends new values under the stamp of its last input. They are as old as that.
            if not (self._is_command and self.age.fault == REPEATED and stamp == self._stamp):
                raise StaleError(self.age.fault, values)
            time = self.time
        self.time, self._stamp = time, stamp
        return Sample(values, None if self.age.skew is None and not waited else now - time)

    def missing(self, since: float) -> list[str]:
        """On a shared topic, the fields that no message has given since this time."""
        paths = self.topic.fields.paths if self.topic.is_shared else ()
        return [path_text(path) for path, time in zip(paths, self._times, strict=False) if time < since]

    def is_contested(self) -> bool:
        """Whether one of our joints has been out of order, or has come in two groups, since this was last asked."""
        found, self._is_contested = self._is_contested, False
        return found

    def _take_joints(self, message: Any, now: float, clock: int, step: float | None, waited: float) -> Sample | None:
        found = self.topic.read_some(message)
        if not found:
            return None
        group = tuple(found)
        whole = list(found.values()) if group == self._all else None
        if whole is not None:
            self._watch_frame(message, now)
        if group not in self._ages:
            if len(self._ages) == _MOST_GROUPS:
                raise InputError(f"the joints have come in over {_MOST_GROUPS} different groups")
            self._ages[group] = self._new_age()
        self.age = self._ages[group]
        time = self._date(stamp_of(message), now, clock, step, waited)
        if time is None:
            self._is_contested |= self.age.fault == OUT_OF_ORDER
            raise StaleError(self.age.fault, whole)
        for index, value in found.items():
            self._is_contested |= self._groups.setdefault(index, group) != group
            self._groups[index] = group
            if time >= self._times[index]:
                self._values[index], self._times[index] = value, time
        oldest = min(self._times)
        spread = max(self._times) - oldest
        # Halfway through a round of messages the oldest joint has hardly moved on, and the spread is a whole period.
        if oldest == -math.inf or (whole is None and not spread < oldest - self.time):
            return None
        self.time = oldest
        return Sample(list(self._values), None if self.age.skew is None and oldest == now else now - oldest, spread)

    def _date(self, stamp: int, now: float, clock: int, step: float | None, waited: float) -> float | None:
        time = self.age.take(now, stamp, clock, step)
        return now - waited if self.age.skew is None else time

    def _watch_frame(self, message: Any, now: float) -> None:
        """One change is taken as a jump of the state. When two frames take turns, neither is known to be the right."""
        header = getattr(message, "header", None)
        if header is None or not (frame := header.frame_id.lstrip("/")[:80]):
            return
        if child := getattr(message, "child_frame_id", ""):
            frame = f"{frame} -> {child.lstrip('/')[:80]}"
        if self._frame and frame != self._frame:
            if now - self._frame_changed < 2 * _SETTLING:
                self._disputed_until = now + _SETTLING
            self.frames, self._frame_changed = (self._frame, frame), now
            self.frame_changes += 1
        self._frame = frame
        if now < self._disputed_until and self.frames and not self._is_command:
            raise InputError("its frame keeps changing, between {!r} and {!r}".format(*sorted(self.frames)))

    def _new_age(self) -> Age:
        return Age(self.topic.clock_offset, self.topic.use_stamps)
