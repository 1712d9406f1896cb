"""Taking an arm's URDF from the topic on which robot_state_publisher keeps it."""

from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.signals import Signals
from drbcbf_ros.parameters.arm import DESCRIPTION
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.urdf.reader import is_text


def described(node: Any, config: Config, signals: Signals) -> Config:
    """The config with the topic's text as its URDF, if it asks for that. Waits until there is one, or a signal."""
    if config.get("plant.urdf") != DESCRIPTION:
        return config
    topic, texts = node.resolve_topic_name(DESCRIPTION), []
    # A node of its own, since ``node`` cannot answer requests yet.
    listener = rclpy.create_node(
        f"{node.get_name()}_description", namespace=node.get_namespace(), use_global_arguments=False,
        start_parameter_services=False,
    )  # fmt: skip
    latched, executor = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL), SingleThreadedExecutor()
    listener.create_subscription(String, topic, lambda message: texts.append(message.data), latched)
    executor.add_node(listener)
    try:
        while not texts and not signals.received:
            node.get_logger().info(f"waiting for a URDF on {topic}", throttle_duration_sec=5.0)
            executor.spin_once(timeout_sec=0.05)
    finally:
        executor.shutdown()
        listener.destroy_node()
    if not texts or not is_text(texts[0]):  # a path would let whoever can publish choose a file to be read
        raise ConfigError(
            f"{topic}: {'does not hold a URDF' if texts else 'no URDF came'}; start robot_state_publisher"
        )
    return config.updated({"plant.urdf": texts[0]})
