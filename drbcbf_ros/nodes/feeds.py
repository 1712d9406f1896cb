"""How the sources' topics and the transforms are subscribed to, by the filter and the recorder alike."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.runtime.feeds import TF, TF_STATIC, TF_TYPE, Feed, needs_transforms

_DEPTHS = {"scan": 5, "range": 20}  # several sensors may share a topic; of anything larger, the newest will do
_TF_DEPTH = 100  # as tf2 has it


class Tap(NamedTuple):
    """One subscription. ``role`` is a source's name, or TF or TF_STATIC. A twin is the second on its topic."""

    role: str
    topic: str
    type_name: str
    qos: QoSProfile
    is_twin: bool = False


def taps_of(feeds: tuple[Feed, ...]) -> Iterator[Tap]:
    """Best effort hears every driver. A map or polygon must not be lost, and no one QoS hears it latched or not."""
    for feed in feeds:
        if feed.topic and feed.is_standing:
            yield Tap(feed.name, feed.topic, feed.type_name, QoSProfile(depth=1))
            yield Tap(feed.name, feed.topic, feed.type_name, latched(1), is_twin=True)
        elif feed.topic:
            yield Tap(feed.name, feed.topic, feed.type_name, _best_effort(_DEPTHS.get(feed.kind, 1)))
    if needs_transforms(feeds) and transforms_class() is not None:
        yield Tap(TF, "/" + TF, TF_TYPE, _best_effort(_TF_DEPTH))
        yield Tap(TF_STATIC, "/" + TF_STATIC, TF_TYPE, latched(_TF_DEPTH))


class Echoes:
    """Tells the second hearing of one message, through a subscription and its twin, from a message sent twice."""

    def __init__(self, taps: Iterable[Tap]) -> None:
        self._twinned = {tap.role for tap in taps if tap.is_twin}
        self._last: dict[str, tuple[bool, bytes]] = {}

    def is_echo(self, tap: Tap, data: bytes) -> bool:
        """Call it with each message."""
        if tap.role not in self._twinned:
            return False
        if self._last.pop(tap.role, None) == (not tap.is_twin, data):
            return True
        self._last[tap.role] = tap.is_twin, data
        return False


def transforms_class() -> Any:
    """``TFMessage``, or None in an install that lacks it."""
    try:
        return message_class(TF_TYPE)
    except ConfigError:
        return None


def latched(depth: int) -> QoSProfile:
    """Reliable, and kept for those who come late."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _best_effort(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
