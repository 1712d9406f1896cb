"""The bare node that the filter node is measured against: the same topics, types and QoS, and no filter.

It answers each state with the last primary command, under the state's stamp. With ``--wait-set`` it waits for
messages as the filter node does, and otherwise in ``rclpy.spin``.
"""

import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy


def main():
    rclpy.init()
    node, command = rclpy.create_node("relay"), WrenchStamped()
    publisher = node.create_publisher(WrenchStamped, "cmd_safe", 10)

    def on_primary(message):
        command.wrench = message.wrench

    def on_state(message):
        command.header = message.header
        publisher.publish(command)

    newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Vector3Stamped, "state", on_state, newest)
    node.create_subscription(WrenchStamped, "cmd_primary", on_primary, newest)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        if "--wait-set" in sys.argv:
            from drbcbf_ros.nodes.filter.waiting import Waiter

            waiter = Waiter(node, services=True)
            while rclpy.ok():
                waiter.receive(0.05)
        else:
            rclpy.spin(node)


if __name__ == "__main__":
    main()
