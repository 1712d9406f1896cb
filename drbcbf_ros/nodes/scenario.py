"""What the simulator and the primary controller share: starting from a config, and its topics as vectors."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.bringup.description import node_name
from drbcbf_ros.core.errors import ConfigError, DrbcbfError, InputError
from drbcbf_ros.nodes.arguments import Arguments, config_of
from drbcbf_ros.nodes.context import ros_context
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.nodes.signals import Signals
from drbcbf_ros.runtime.frames import name_frames
from drbcbf_ros.runtime.topics import Topic, topics_of

IDLE = 0.1  # the longest wait [s] between two looks at the signals


class Scenario:
    """A node with the config's plant and topics. ``options`` holds its own parameters, which are not the config's."""

    def __init__(self, node: Any, arguments: Arguments, options: Sequence[str], signals: Signals) -> None:
        parameters = arguments.parameters(node.get_fully_qualified_name())
        self.options = {name: parameters.pop(name) for name in options if name in parameters}
        self.node, self.config, self._signals = node, config_of(parameters), signals
        self.plant = build_plant(self.config)
        self.topics = topics_of(self.config, self.plant)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def spin(self, timeout: float = IDLE) -> bool:
        """Wait up to ``timeout`` seconds for a message and handle it. False once a signal has asked for the end."""
        self._executor.spin_once(timeout_sec=min(timeout, IDLE))
        return not self._signals.received

    def subscribe(self, topic: Topic, callback: Callable[[list[float]], None], depth: int) -> Any:
        """Hear a topic's numbers, reliably."""

        def receive(message: Any) -> None:
            try:
                values = topic.read(message)
            except InputError as error:
                self.node.get_logger().warning(f"dropped a message on {topic.name}: {error}", throttle_duration_sec=5.0)
            else:
                callback(values)

        return self.node.create_subscription(message_class(topic.type_name), topic.name, receive, depth)

    def peers(self, *by_default: str) -> list[str]:
        """The names of the nodes that must hear this one before it starts: ``wait_for``, or these executables'."""
        names = self.options.get("wait_for", list(map(node_name, by_default)))
        if not isinstance(names, list):
            raise ConfigError(f"'wait_for' must be a list of node names, not {names!r:.60}")
        return names

    def has_publisher(self, topic: Topic) -> bool:
        """Whether this node has discovered one."""
        return bool(self.node.count_publishers(self.node.resolve_topic_name(topic.name)))


class Outlet:
    """Publishes a topic's share of a whole state or command."""

    def __init__(self, node: Any, topic: Topic, depth: int) -> None:
        self._topic, self._message = topic, message_class(topic.type_name)()
        topic.check(self._message, writing=True)
        self._node, self._publisher = node, node.create_publisher(type(self._message), topic.name, depth)

    def name_frames(self, frame: str, child: str) -> None:
        """Say in each message whose pose it is, and in which frame."""
        name_frames(self._message, frame, child)

    def unheard_by(self, nodes: Sequence[str]) -> list[str]:
        """Those of these nodes whose subscription this one has not discovered yet."""
        listeners = {one.node_name for one in self._node.get_subscriptions_info_by_topic(self._publisher.topic_name)}
        return [name for name in nodes if name not in listeners]

    def publish(self, vector: Sequence[float], stamp: int) -> None:
        """Publish, with this stamp [ns] if the type has one."""
        self._topic.write(self._message, vector)
        if hasattr(self._message, "header"):
            set_stamp(self._message, stamp)
        self._publisher.publish(self._message)


def run_node(executable: str, body: Callable[[Scenario], int], options: Sequence[str] = ()) -> int:
    """Run ``body`` on a node made from the command line, and return the process's exit status."""
    signals = Signals()
    try:
        arguments = Arguments(sys.argv[1:])
        with ros_context(arguments.for_ros):
            node = rclpy.create_node(node_name(executable), start_parameter_services=False)
            try:
                return body(Scenario(node, arguments, options, signals))
            finally:
                node.destroy_node()
    except DrbcbfError as error:
        print(f"drbcbf: {error}", file=sys.stderr)
        return 2
    finally:
        signals.ignore()
