"""The way from the sources' messages to the filter, in the node and in replay: dated, placed, and then shown to it.

The filter holds each source to its timeout. What is done here can only leave it with older knowledge, or stop it.
"""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.acts import FORGET, OBSERVE, PLACE, WITHHOLD, Act
from drbcbf_ros.runtime.age import IN_STEP, SKEW_LIMIT, Age
from drbcbf_ros.runtime.feeds import Feed, feeds_of
from drbcbf_ros.runtime.placement import Agility, Placement, agility_of
from drbcbf_ros.runtime.readings import key_of, sweep_of
from drbcbf_ros.runtime.topics import Topic, stamp_of
from drbcbf_ros.world.transforms import Pose, TransformError, frame_name

if TYPE_CHECKING:
    from drbcbf_ros.parameters.config import Config
    from drbcbf_ros.runtime.machine import Runtime
    from drbcbf_ros.runtime.streams import Sample

_MOST_SMALL, _MOST_OTHERS = 128, 8  # of a source's messages that wait for their transforms: scans and ranges are small
_REVIEW, _OVERDUE = 0.02, 0.1  # [s] between two looks at what has not changed, and after which a tick must wait for one
_NUMBER = re.compile(r"[\d.]+")


class _Waiting(NamedTuple):
    message: Any
    frame: str
    stamp: int  # 0 unless it may be on the state's clock
    time: float  # by the rule for age
    received: float
    sweep: float


class Channel:
    """One source's stream. ``fault`` says why its last message was not used, or why it cannot be placed."""

    def __init__(self, feed: Feed, age: Age) -> None:
        self.feed, self.age, self.timeout = feed, age, feed.timeout
        self.accepted = self.dropped = 0
        self.fault = self.last_drop = self.withheld = ""
        self.waiting: deque[_Waiting] = deque(maxlen=_MOST_SMALL if feed.kind in ("scan", "range") else _MOST_OTHERS)
        self.observed = -math.inf

        # For a map or polygon:
        self.key: int | None = None  # of its last message
        self.follows = feed.frame if feed.is_preset else ""  # the frame that it stays put in
        self.placed: tuple[float, ...] | None = None
        self.is_spoilt = False  # whether its last message was bad
        self.stuck_since = math.inf  # a newer one has waited for its transform


class Senses:
    """Tell it of every message, and call ``settle`` after each: that does the work, so let a tick go first."""

    def __init__(self, config: Config, runtime: Runtime) -> None:
        self._config, self._runtime = config, runtime
        frames = config["state.frame"], config["base_frame"]
        self._placement = Placement(*frames, config["transform_timeout"], self._agility())
        self.channels = {feed.name: Channel(feed, self._new_age(feed)) for feed in feeds_of(config)}
        self._pose: dict[int, float] = {}
        self._epoch: int | None = None  # what turns a time into a stamp on the state's clock [ns]
        self._acts: list[tuple[Act, Any]] = []
        self._has_news = self._is_broken = False
        self._now = self._settled = self._state_time = -math.inf

    def reconfigure(self) -> None:
        """Go on with the runtime's new filter, which has inherited what the last one saw."""
        self._placement.agility, self._settled = self._agility(), -math.inf
        for channel in self.channels.values():
            channel.placed, channel.withheld = None, ""

    def reset(self) -> None:
        """Our clock has jumped back, so no time from before means anything."""
        self._placement.restart()
        self._placement.tree.restart()
        self._epoch, self._is_broken = None, True
        for channel in self.channels.values():
            channel.age.restart()
            channel.stuck_since = math.inf
            if channel.timeout:
                channel.waiting.clear()

    def move_to(self, now: float) -> None:
        """Notice a clock that has jumped back. Call it before handing over messages that have been kept for a while."""
        if now < self._now:
            self.reset()
        self._now = self._placement.tree.now = now

    def on_state(self, topic: Topic, message: Any, sample: Sample, now: float, clock: int) -> None:
        """Take a sample that the runtime has taken. The topic that brings x sets the time of the whole pose."""
        self.move_to(now)
        self._pose.update(zip(topic.indices, sample.values, strict=True))
        if 0 not in topic.indices or not (1 in self._pose and 2 in self._pose):
            return
        time, last = now - (sample.age or 0.0), self._state_time
        stamp = (topic.use_stamps and stamp_of(message)) or clock - round((now - time) * 1e9)
        self._epoch, self._state_time, self._has_news = stamp - round(time * 1e9), time, True
        if self._placement.on_state(message, stamp, (self._pose[0], self._pose[1], self._pose[2])):
            # A filter that remembers the sample before finds a jump itself, and keeps what it knows to be near.
            self._is_broken |= not self._runtime.remembers or time - last > self._placement.tree.timeout

    def on_transforms(self, message: Any, *, static: bool) -> None:
        """Take a TFMessage."""
        self._placement.on_transforms(message, static)
        self._has_news = True

    def on_message(
        self, name: str, message: Any, now: float, clock: int, step: float | None = None, waited: float = 0.0
    ) -> None:
        """Take a source's message. The other arguments are those of its receipt, as for ``Stream.take``."""
        channel, self._has_news = self.channels[name], True
        try:
            item = self._dated(channel, message, now, clock, step, waited)
        except Exception as error:  # a bag's types may be anything
            return self.drop(name, _in_words(error))
        if item is not None:
            channel.waiting.append(item)
            channel.stuck_since = min(channel.stuck_since, now)

    def drop(self, name: str, why: str) -> None:
        """Count a bad message. A map or polygon may have been meant to forbid something, so the last stands no more."""
        channel, self._has_news = self.channels[name], True
        self._count_drop(channel, why)
        if channel.feed.is_standing:
            channel.is_spoilt, channel.stuck_since = True, math.inf
            channel.waiting.clear()

    def is_overdue(self, now: float) -> bool:
        """Whether the filter's picture may be wrong until ``settle`` is called, so that no tick may go first."""
        return self._is_broken or not 0.0 <= now - self._settled <= _OVERDUE

    def settle(self, now: float) -> list[tuple[Act, Any]]:
        """Show the filter what can be placed by now, and withhold what has been stuck too long.

        Returns the calls, each with its message if it has one.
        """
        self.move_to(now)
        self._acts = []
        if not (self._has_news or self._is_broken) and 0.0 <= now - self._settled < _REVIEW:
            return self._acts
        if self._is_broken:
            self._do(Act(FORGET))
            for channel in self.channels.values():
                channel.observed, channel.withheld = -math.inf, ""
        self._has_news, self._is_broken, self._settled = False, False, now
        for channel in self.channels.values():
            if channel.feed.is_standing:
                self._settle_standing(channel, now)
            elif channel.waiting or channel.fault:
                self._settle_looks(channel, now)
        return self._acts

    def problems(self) -> Iterator[tuple[str, str]]:
        """A source's name and a sentence, for each that is withheld or whose stamps are off."""
        for name, channel in self.channels.items():
            if channel.withheld:
                yield name, f"source {name!r}: {channel.fault}"
            elif abs(channel.age.shift) > IN_STEP:
                side = "behind" if channel.age.shift > 0 else "ahead of"
                yield name, (
                    f"source {name!r} is stamped {abs(channel.age.shift):.2f} s {side} this clock, so its true age is "
                    f"not known; set its clock right, or set sources.{name}.clock_offset"
                )  # fmt: skip

    def _dated(
        self, channel: Channel, message: Any, now: float, clock: int, step: float | None, waited: float
    ) -> _Waiting | None:
        """None for a message that tells nothing new."""
        feed, age = channel.feed, channel.age
        stamp, sweep, frame = stamp_of(message), sweep_of(message), frame_name(message.header.frame_id) or feed.frame
        if not frame and feed.mount is None:
            raise InputError(f"it has no frame_id; give it one, or set sources.{feed.name}.frame")
        if not feed.takes(message):
            channel.fault = channel.fault or f"messages come in the frame {frame!r}, but none in {feed.frame!r}"
            return None
        if not channel.timeout:  # it may be as old as the map's file, and a repeat is none the worse
            return _Waiting(message, frame, stamp, now, now, sweep)
        time = age.take(now, stamp, clock, step)
        if time is None:
            if not feed.is_standing:
                self._count_drop(channel, age.fault)
                return None
            # Its shapes may be new, but it is no sign of life, and no younger than it says.
            time = max(min(age.time, now - (age.skew or 0.0) + age.shift), now - 2 * channel.timeout)
        elif age.skew is None:
            time -= waited
        is_corrected = any(
            self._config.get(f"{section}.clock_offset") is not None
            or self._config.get(f"{section}.use_stamps") is False
            for section in ("state", f"sources.{feed.name}")
        )
        return _Waiting(message, frame, 0 if is_corrected else stamp, time, now, sweep)

    def _settle_looks(self, channel: Channel, now: float) -> None:
        waiting = channel.waiting
        while waiting and now - waiting[0].received > channel.timeout:
            waiting.popleft()
            if channel.accepted:  # the first ones often come before the state does
                channel.dropped, channel.last_drop = channel.dropped + 1, channel.fault or "it waited too long"
        self._use_newest(channel)
        if channel.fault and now - channel.observed > channel.timeout:
            self._withhold(channel)

    def _settle_standing(self, channel: Channel, now: float) -> None:
        """A newer one that cannot be placed may wait as long as a transform may be late, while the last one stands."""
        self._use_newest(channel)
        is_stuck = now - channel.stuck_since > self._placement.tree.timeout or (channel.waiting and channel.key is None)
        if is_stuck or channel.is_spoilt:
            self._withhold(channel)
        elif channel.follows:
            try:
                self._place(channel, self._placement.standing(channel.follows, (self._epoch or 0) + round(now * 1e9)))
            except Exception as error:  # of any kind: no timeout may be there to stop the robot
                channel.fault = _in_words(error)
                self._withhold(channel)

    def _use_newest(self, channel: Channel) -> None:
        """Use the newest message that can be placed. Later ones wait for their transforms, and earlier ones go."""
        waiting = channel.waiting
        for index in reversed(range(len(waiting))):
            try:
                if self._epoch is None:
                    raise TransformError("no state has come to place it by")
                (self._replace if channel.feed.is_standing else self._look)(channel, waiting[index], self._epoch)
            except TransformError as error:
                channel.fault = str(error)
                continue
            except Exception as error:
                self._count_drop(channel, _in_words(error))
                channel.is_spoilt = channel.feed.is_standing
            for _ in range(index + 1):
                waiting.popleft()
            channel.stuck_since = waiting[0].received if waiting else math.inf
            return

    def _look(self, channel: Channel, item: _Waiting, epoch: int) -> None:
        feed, sweep, placement = channel.feed, round(item.sweep * 1e9), self._placement
        stamp, received = _on_the_states_clock(item, epoch), epoch + round(item.received * 1e9)
        if sweep <= 0 or stamp + sweep // 2 > received:  # no beam is from after its receipt: the stamp is the last's
            start, end = stamp - abs(sweep), stamp
        else:
            start, end = min(stamp, received - sweep), min(stamp + sweep, received)
        frame, mount = item.frame, feed.mount
        shift: Sequence[float] = ()
        if feed.kind == "points" and placement.is_no_sensors(frame):  # so it does not say where it was seen from
            frame, mount = "", mount or Pose()
        pose, error = placement.over(frame, mount, start, end)
        if frame != item.frame:
            shift = pose.inverse() @ placement.at(item.frame, None, start)
        robot: tuple[float, ...] = ()
        if feed.has_mask:
            body = placement.robot((start + end) // 2)
            robot = body.x, body.y, body.yaw
        time = min(item.time, (start - epoch) / 1e9)
        key = key_of(item.message, by_content=False)
        self._observe(channel, Act(OBSERVE, feed.name, key, time, pose, error, robot, shift), item.message)

    def _replace(self, channel: Channel, item: _Waiting, epoch: int) -> None:
        """One in a frame of the robot's is left where it was at its stamp; any other follows its frame."""
        key = key_of(item.message, by_content=True)
        if key == channel.key and item.frame == channel.follows and not (channel.timeout or channel.is_spoilt):
            return
        rides = self._placement.carries(item.frame)
        pose = self._placement.at(item.frame, None, _on_the_states_clock(item, epoch)) if rides else None
        self._observe(channel, Act(OBSERVE, channel.feed.name, key, item.time), item.message)
        channel.key, channel.is_spoilt, channel.placed = key, False, None
        channel.follows = "" if rides else item.frame
        if pose is not None:
            self._place(channel, (pose.x, pose.y, pose.yaw))

    def _observe(self, channel: Channel, act: Act, message: Any) -> None:
        self._do(act, message)
        channel.accepted += 1
        channel.observed, channel.fault, channel.withheld = act.time, "", ""

    def _place(self, channel: Channel, pose: tuple[float, ...]) -> None:
        if pose != channel.placed:
            self._do(Act(PLACE, channel.feed.name, pose=pose))
            channel.placed, channel.fault, channel.withheld = pose, "", ""

    def _withhold(self, channel: Channel) -> None:
        """Once for each cause, so that the reason does not change with every tick."""
        if (cause := _NUMBER.sub("", channel.fault)) != channel.withheld:
            self._do(Act(WITHHOLD, channel.feed.name, why=f"source {channel.feed.name!r}: {channel.fault}"))
            channel.withheld, channel.placed = cause, None

    def _do(self, act: Act, message: Any = None) -> None:
        act.perform(self._runtime.safety, message)
        self._acts.append((act, message))

    def _count_drop(self, channel: Channel, why: str) -> None:
        channel.dropped, channel.last_drop = channel.dropped + 1, why[:200]
        channel.fault = f"dropped a message: {channel.last_drop}"

    def _agility(self) -> tuple[Agility, Agility]:
        safety = self._runtime.safety
        return agility_of(safety.plant, safety._settings.disturbance_bound)

    def _new_age(self, feed: Feed) -> Age:
        values = self._config.group(f"sources.{feed.name}")
        return Age(values.get("clock_offset"), values.get("use_stamps") is not False)


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _on_the_states_clock(item: _Waiting, epoch: int) -> int:
    """Where both streams are on one clock that is not ours, the stamp knows better than the rule for age."""
    dated = epoch + round(item.time * 1e9)
    return item.stamp if -IN_STEP <= (dated - item.stamp) / 1e9 < SKEW_LIMIT else dated
