"""How the sources' topics and the transforms are subscribed to, by the filter and the recorder alike."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.runtime.feeds import TF, TF_STATIC, TF_TYPE, Feed, needs_transforms

CLOUD = "sensor_msgs/msg/PointCloud2"
_DEPTHS = {"scan": 5, "range": 20}  # several sensors may share a topic; of anything larger, the newest will do
_TF_DEPTH = 100  # as tf2 has it


class Tap(NamedTuple):
    """One subscription. ``role`` is a source's name, or one of the filter's own for a topic."""

    role: str
    topic: str
    type_name: str
    depth: int
    is_reliable: bool = False
    is_latched: bool = False

    @property
    def qos(self) -> QoSProfile:
        """A new profile."""
        return QoSProfile(
            depth=self.depth,
            reliability=ReliabilityPolicy.RELIABLE if self.is_reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if self.is_latched else DurabilityPolicy.VOLATILE,
        )


def taps_of(feeds: tuple[Feed, ...]) -> Iterator[Tap]:
    """Best effort hears every driver. A map or polygon may be sent only once, and must not be lost."""
    for feed in feeds:
        if feed.topic:
            yield Tap(feed.name, feed.topic, feed.type_name, _DEPTHS.get(feed.kind, 1), is_reliable=feed.is_standing)
    if needs_transforms(feeds) and transforms_class() is not None:
        yield Tap(TF, "/" + TF, TF_TYPE, _TF_DEPTH)
        yield Tap(TF_STATIC, "/" + TF_STATIC, TF_TYPE, _TF_DEPTH, is_reliable=True, is_latched=True)


class Taps:
    """Subscriptions that follow what the publishers offer, since no one QoS serves them all. ``fixed`` ones do not.

    A cloud is asked for reliably where that is on offer: best effort loses most messages of several megabytes. A map
    or polygon gets a second, latched subscription beside a latched publisher, to hear what that has sent before.
    """

    def __init__(
        self,
        node: Any,
        taps: Iterable[Tap],
        subscribe: Callable[[Tap], Any],
        unsubscribe: Callable[[Any], Any],
        fixed: Collection[Tap] = (),
    ) -> None:
        self._node, self._subscribe, self._unsubscribe = node, subscribe, unsubscribe
        self.open = {tap: subscribe(tap) for tap in taps}
        loose = [tap for tap in self.open if tap not in fixed]
        self._clouds = [tap for tap in loose if tap.type_name == CLOUD]
        self._standing = [tap for tap in loose if tap.is_reliable and not tap.is_latched]
        self._last: dict[str, tuple[bool, bytes] | None] = {}

    def follow(self) -> bool:
        """Look at the publishers. Returns whether a subscription has come or gone."""
        before = list(self.open)
        for tap in self._clouds:
            offers = [offer.reliability == ReliabilityPolicy.RELIABLE for offer in self._offers(tap)]
            wanted = tap._replace(is_reliable=bool(offers) and all(offers))
            if wanted not in self.open:
                self.open[wanted] = self._subscribe(wanted)
                self._unsubscribe(self.open.pop(wanted._replace(is_reliable=not wanted.is_reliable)))
        for tap in self._standing:
            twin = tap._replace(is_latched=True)
            offers = [offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in self._offers(tap)]
            if twin not in self.open and any(offers):
                self.open[twin], self._last[tap.role] = self._subscribe(twin), None
        return list(self.open) != before

    def is_echo(self, tap: Tap, data: bytes) -> bool:
        """Whether a message is the last one again, heard through the other of two subscriptions. Ask it of each."""
        if tap.role not in self._last:
            return False
        is_echo = self._last[tap.role] == (not tap.is_latched, data)
        self._last[tap.role] = None if is_echo else (tap.is_latched, data)
        return is_echo

    def _offers(self, tap: Tap) -> list[Any]:
        return [peer.qos_profile for peer in self._node.get_publishers_info_by_topic(tap.topic)]


def transforms_class() -> Any:
    """``TFMessage``, or None in an install that lacks it."""
    try:
        return message_class(TF_TYPE)
    except ConfigError:
        return None
