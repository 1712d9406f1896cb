"""Recording without slowing the filter: best-effort subscriptions, emptied in batches, and no message decoded."""

import time
from collections.abc import Sequence
from typing import Any

import rclpy

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.bags.recording import TEXT_TYPE, start_recording
from drbcbf_ros.bags.types import STATUS_TYPE, standard_types
from drbcbf_ros.bags.writer import BagWriter, require_new
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.arguments import Arguments, config_of
from drbcbf_ros.nodes.context import ros_context
from drbcbf_ros.nodes.description import described
from drbcbf_ros.nodes.feeds import CLOUD, Tap, Taps, taps_of
from drbcbf_ros.nodes.messages import message_class, status_class
from drbcbf_ros.nodes.recorder.definitions import definition_of
from drbcbf_ros.nodes.signals import Signals
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.feeds import JOURNAL, feeds_of
from drbcbf_ros.runtime.topics import CONFIG, PRIMARY, SAFE, STATUS, Topics, topics_of

DIAGNOSTICS = "/diagnostics"
_PERIOD = 0.02  # [s] between batches
_LINGER = 0.3  # [s] after a signal, in which the filter's last command can still arrive
_QUEUE = 4000  # messages that a topic holds while the disk is busy
_SHORT_QUEUE = 100  # the same, of clouds and maps
_LARGE = (CLOUD, "nav_msgs/msg/OccupancyGrid")
_LONGEST_WAIT = 10 * 10**9  # [ns] in that queue; a longer one is taken for a step of the system clock


def record(ros_args: Sequence[str], signals: Signals) -> None:
    """Record until a signal comes. Bad input raises DrbcbfError."""
    arguments = Arguments(ros_args)
    standard_types()  # slow, so it goes before the node appears and others take it for ready
    with ros_context(arguments.for_ros):
        node = rclpy.create_node("drbcbf_recorder", start_parameter_services=False)
        try:
            parameters = arguments.parameters(node.get_fully_qualified_name())
            path = parameters.pop("record", None)
            if not path or not isinstance(path, str):
                raise ConfigError("record: give the path of a new bag, as in '--ros-args -p record:=run1'")
            require_new(path)
            gives_cue = parameters.pop("in_simulation", None) is True
            recorder = Recorder(node, described(node, config_of(parameters), signals), path, gives_cue=gives_cue)
            with recorder.writer:
                node.get_logger().info(f"recording to {recorder.writer.path}")
                while not signals.received:
                    time.sleep(_PERIOD)
                    recorder.write_batch()
                time.sleep(_LINGER)
                recorder.write_batch()
        finally:
            node.destroy_node()


class Recorder:
    """Log time is when a message arrived, on a clock that starts at the system's time and never steps."""

    def __init__(self, node: Any, config: Config, path: str, *, gives_cue: bool) -> None:
        """With ``gives_cue`` it subscribes to the state, as the simulator waits for, only once it hears all else."""
        topics = topics_of(config, build_plant(config))
        taps, states = _taps(config, topics), [topic.name for topic in topics.states]
        self._names = {tap.role: str(node.resolve_topic_name(tap.topic)) for tap in taps}
        self._loop = [name for role, name in self._names.items() if role in (*states, PRIMARY, SAFE, STATUS)]
        self._node, self._epoch = node, time.time_ns() - time.monotonic_ns()
        self._started = self._epoch + time.monotonic_ns()
        self._latest: dict[str, int] = {}
        firsts = {self._names[tap.role]: tap for tap in reversed(taps)}  # parts of the state, or sources, may share one
        taps = [tap for tap in taps if tap in firsts.values()]
        self._held_back = [tap for tap in taps if gives_cue and tap.role in states]
        at_once = [tap for tap in taps if tap not in self._held_back]
        self._taps = Taps(node, at_once, self._subscribe, node.destroy_subscription)
        self.writer: BagWriter = start_recording(path, config, self._names, self._started)
        for name, tap in firsts.items():
            definition = "" if tap.type_name == STATUS_TYPE else definition_of(message_class(tap.type_name))
            self.writer.add_topic(name, tap.type_name, definition, latched=tap.is_reliable)

    def _subscribe(self, tap: Tap) -> Any:
        return self._node.create_subscription(
            message_class(tap.type_name), tap.topic, lambda _: None, tap.qos, raw=True
        )

    def _hears_the_loop(self) -> bool:
        """The config was subscribed to last, so a filter that has sent it knows of the other subscriptions too."""
        return self._names[CONFIG] in self._latest and all(map(self._node.count_publishers, self._loop))

    def write_batch(self) -> None:
        """Write what has arrived. An executor would cost several times as much for each message."""
        while self._held_back and self._hears_the_loop():
            tap = self._held_back.pop(0)
            self._taps.open[tap] = self._subscribe(tap)
        batch = []
        for tap, subscription in self._taps.open.items():
            name = self._names[tap.role]
            with subscription.handle:
                for _ in range(tap.depth):
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                    if taken is None:
                        break
                    if not self._taps.is_echo(tap, taken[0]):
                        self._latest[name] = max(self._latest.get(name, self._started), self._arrival(taken[1]))
                        batch.append((name, self._latest[name], taken[0]))
        for entry in sorted(batch, key=lambda entry: entry[1]):
            self.writer.write(*entry)
        self.writer.flush_if_due()
        self._taps.follow()

    def _arrival(self, about: dict[str, int]) -> int:
        """Not every middleware says when it received a message; the time that it was sent is the next best."""
        waited = time.time_ns() - (about["received_timestamp"] or about["source_timestamp"])
        return self._epoch + time.monotonic_ns() - (waited if 0 <= waited < _LONGEST_WAIT else 0)


def _taps(config: Config, topics: Topics) -> list[Tap]:
    feeds = feeds_of(config)
    streams = {topic.name: topic.type_name for topic in (*topics.states, topics.primary, topics.safe)}
    streams[DIAGNOSTICS] = "diagnostic_msgs/msg/DiagnosticArray"
    if status_class() is not None:
        streams[STATUS] = STATUS_TYPE
    taps = [Tap(name, name, kind, _QUEUE) for name, kind in streams.items()]
    taps += [tap._replace(depth=_SHORT_QUEUE if tap.type_name in _LARGE else _QUEUE) for tap in taps_of(feeds)]
    texts = [JOURNAL, CONFIG] if feeds else [CONFIG]
    return taps + [Tap(name, name, TEXT_TYPE, _QUEUE, is_reliable=True, is_latched=True) for name in texts]
