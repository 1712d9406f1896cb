"""Publishers and subscriptions with the config's QoS, and what is wrong at their other ends."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.feeds import Tap, Taps
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.parameters.config import Config

_FOR_EVER = Duration(nanoseconds=2**63 - 1)


class Endpoints:
    """All that one configured life of the node publishes and subscribes to."""

    def __init__(self, node: Any, config: Config) -> None:
        self._node, self._overrides = node, config.group("qos_overrides")
        self._publishers: list[Any] = []
        self._subscriptions: list[Any] = []
        self._watched: list[tuple[str, str, QoSProfile, bool, str]] = []

    def publisher(self, kind: Any, name: str, depth: int, *, latched: bool = False, cure: str = "") -> Any:
        """A reliable publisher, which both kinds of subscriber hear. ``cure`` is said after a type mismatch."""
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = self._overridden(QoSProfile(depth=depth, durability=durability), name, "publisher")
        self._publishers.append(self._node.create_publisher(kind, name, qos))
        self._watched.append((name, _type_name(kind), qos, True, cure))
        return self._publishers[-1]

    def subscribe(self, kind: Any, name: str, callback: Callable[[bytes], None], cure: str, depth: int = 1) -> None:
        """A best-effort subscription, which hears both kinds of publisher, and hands over a message's bytes."""
        qos = self._overridden(QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT), name, "subscription")
        self._subscriptions.append(self._node.create_subscription(kind, name, callback, qos, raw=True))
        self._watched.append((name, _type_name(kind), qos, False, cure))

    def taps(self, taps: Sequence[Tap], receive: Callable[[Tap, Any, bytes], None]) -> Taps:
        """Subscriptions that hand over a message's class and bytes. One with an override keeps to it."""
        overridden = {name.partition(".")[0] for name in self._overrides}
        fixed = [tap for tap in taps if self.full_name(tap.topic) in overridden]
        profiles: dict[str, QoSProfile] = {}
        for tap in taps:  # sources may share a topic
            profiles.setdefault(tap.topic, self._overridden(tap.qos, tap.topic, "subscription"))

        def subscribe(tap: Tap) -> Any:
            kind, qos = message_class(tap.type_name), profiles[tap.topic] if tap in fixed else tap.qos
            callback = partial(receive, tap, kind)
            self._subscriptions.append(self._node.create_subscription(kind, tap.topic, callback, qos, raw=True))
            return self._subscriptions[-1]

        def unsubscribe(subscription: Any) -> None:
            self._subscriptions.remove(subscription)
            self._node.destroy_subscription(subscription)

        self._watched += [(tap.topic, tap.type_name, profiles[tap.topic], False, "") for tap in taps]
        return Taps(self._node, taps, subscribe, unsubscribe, fixed)

    def full_name(self, name: str) -> str:
        """A topic's name after the namespace and remappings."""
        try:
            return str(self._node.resolve_topic_name(name))
        except RuntimeError:
            raise ConfigError(f"{name!r} is not a valid topic name; use letters, digits and single '_'") from None

    def unused_overrides(self) -> list[str]:
        """The QoS overrides that name none of these. A file shared by two robots has such, but so has a typing slip."""
        return [f"qos_overrides.{name}" for name in self._overrides]

    def mismatches(self) -> Iterator[tuple[str, list[str]]]:
        """Each topic in turn, and a sentence for each peer whose type or QoS keeps it from talking to this node."""
        for watched in self._watched:
            yield watched[0], list(self._mismatches_on(*watched))

    def _mismatches_on(self, name: str, type_name: str, qos: QoSProfile, publishes: bool, cure: str) -> Iterator[str]:
        node = self._node
        for peer in (node.get_subscriptions_info_by_topic if publishes else node.get_publishers_info_by_topic)(name):
            who = f"on {self.full_name(name)}: {peer.node_name} {'expects' if publishes else 'publishes'}"
            if peer.topic_type != type_name:
                yield f"type mismatch {who} {peer.topic_type}, but the filter uses {type_name}{cure}"
                continue
            ours = _as_offered(qos)
            verdict, why = qos_check_compatible(*((ours, peer.qos_profile) if publishes else (peer.qos_profile, ours)))
            if verdict == QoSCompatibility.ERROR:
                cause = why.removeprefix("ERROR: ").partition(";")[0]
                yield f"QoS mismatch {who} another QoS ({cause}); see qos_overrides"

    def close(self) -> None:
        """Destroy them all."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        while self._publishers:
            self._node.destroy_publisher(self._publishers.pop())

    def _overridden(self, qos: QoSProfile, name: str, end: str) -> QoSProfile:
        prefix = f"{self.full_name(name)}.{end}"
        if reliability := self._overrides.pop(f"{prefix}.reliability", None):
            qos.reliability = ReliabilityPolicy[reliability.upper()]
        if durability := self._overrides.pop(f"{prefix}.durability", None):
            qos.durability = DurabilityPolicy[durability.upper()]
        self._overrides.pop(f"{prefix}.history", None)  # its one allowed value is the default
        qos.depth = self._overrides.pop(f"{prefix}.depth", None) or qos.depth
        return qos


def _as_offered(qos: QoSProfile) -> QoSProfile:
    """Our profile as the graph would show it. An unset deadline is shown as infinite, and compares as different."""
    return QoSProfile(
        depth=qos.depth,
        reliability=qos.reliability,
        durability=qos.durability,
        deadline=_FOR_EVER,
        liveliness_lease_duration=_FOR_EVER,
    )


def _type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
