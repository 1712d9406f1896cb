"""The bare node that the filter node is measured against: the same topics, types and QoS, and no filter.

    python -m benchmarks.ros.relay STATE_TYPE COMMAND_TYPE [TOPIC:TYPE:DEPTH ...]

It answers each state with the last primary command. It takes the messages of the further topics, and ignores them.
"""

import importlib
import sys
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.utilities import remove_ros_args


def _class(type_name):
    package, _, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def main():
    rclpy.init()
    state_type, command_type, *others = remove_ros_args(sys.argv)[1:]
    node, command = rclpy.create_node("relay"), None
    publisher = node.create_publisher(_class(command_type), "cmd_safe", 10)

    def subscribe(topic, type_name, depth, callback):
        qos = QoSProfile(depth=int(depth), reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(_class(type_name), topic, callback, qos)

    def on_primary(message):
        nonlocal command
        command = message

    subscribe("state", state_type, 1, lambda _: command is None or publisher.publish(command))
    subscribe("cmd_primary", command_type, 1, on_primary)
    for other in others:
        subscribe(*other.split(":"), lambda _: None)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
