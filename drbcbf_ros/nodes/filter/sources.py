"""The subscriptions to sources and transforms. A message stays bytes until the tick that is due has gone out."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from drbcbf_ros.nodes.feeds import Tap, taps_of, transforms_class
from drbcbf_ros.nodes.filter.clocks import Clocks
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.runtime.acts import Entry
from drbcbf_ros.runtime.feeds import JOURNAL, TF_STATIC, needs_transforms
from drbcbf_ros.runtime.senses import Senses

_LOOK_PERIOD = 0.25  # [s]
_JOURNAL_DEPTH = 500  # entries that a recorder still gets if it starts a little after the filter


class Sources:
    """``waited`` says how long the message being taken on a topic has lain in its queue [s]."""

    def __init__(self, endpoints: Endpoints, clocks: Clocks, senses: Senses, waited: Callable[[str], float]) -> None:
        self.senses, self._clocks, self._waited = senses, clocks, waited
        feeds = tuple(channel.feed for channel in senses.channels.values())
        self._lacks_transforms = needs_transforms(feeds) and transforms_class() is None
        self._inbox: list[tuple[str, Any, bytes, float, int, float]] = []
        self._drops = dict.fromkeys(senses.channels, 0)
        self._entries = 0
        self._journal = endpoints.publisher(String, JOURNAL, _JOURNAL_DEPTH, latched=True)
        self._taps, self._next_look = endpoints.taps(list(taps_of(feeds)), self._receive), -math.inf

    def follow_publishers(self, steady: float) -> bool:
        """Now and then, fit the subscriptions to the publishers. Returns whether one has come or gone."""
        if steady < self._next_look:
            return False
        self._next_look = steady + _LOOK_PERIOD
        return self._taps.follow()

    def settle(self, tick: int, config_id: int) -> None:
        """Show the filter what has come, and publish what it was told before the tick of this number."""
        inbox, self._inbox, senses = self._inbox, [], self.senses
        now = self._clocks.read()[0]
        senses.move_to(now)
        for role, kind, data, received, clock, waited in inbox:
            try:
                message = deserialize_message(data, kind)
            except Exception as error:  # such as a frame's name that is not UTF-8
                if role in senses.channels:
                    senses.drop(role, f"it cannot be decoded ({type(error).__name__})")
            else:
                if role not in senses.channels:
                    senses.on_transforms(message, static=role == TF_STATIC)
                elif received <= now or not senses.channels[role].timeout:  # else the clock has jumped back since
                    senses.on_message(role, message, min(received, now), clock, self._clocks.step, waited)
        acts = [act for act, _ in senses.settle(now)]
        if acts or not self._entries:
            self._entries += 1
            self._journal.publish(String(data=Entry(self._entries - 1, tick, config_id, acts).text()))

    def tallies(self) -> list[tuple[str, str, int, int]]:
        """For each source with a topic: its name, that topic, and how many messages were used and dropped."""
        channels = self.senses.channels.items()
        return [(name, one.feed.topic, one.accepted, one.dropped) for name, one in channels if one.feed.topic]

    def review(self) -> Iterator[tuple[str, str]]:
        """A key and a sentence for each thing amiss since the last review."""
        for name, channel in self.senses.channels.items():
            if channel.dropped != self._drops[name]:
                self._drops[name] = channel.dropped
                yield f"drop {name}", f"dropped a message of source {name!r}: {channel.last_drop}"
        for name, text in self.senses.problems():
            yield f"source {name}", text
            if self._lacks_transforms:
                yield "tf2_msgs", f"tf2_msgs is not installed, so /tf is not heard; set sources.{name}.mount"

    def _receive(self, tap: Tap, kind: Any, data: bytes) -> None:
        if not self._taps.is_echo(tap, data):
            self._inbox.append((tap.role, kind, data, *self._clocks.at_receipt(), self._waited(tap.role)))
