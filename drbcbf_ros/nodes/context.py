"""The ROS context of a node that handles its own signals."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.signals import SignalHandlerOptions

from drbcbf_ros.core.errors import DrbcbfError


@contextmanager
def ros_context(ros_args: Sequence[str]) -> Iterator[None]:
    """Initialise rclpy, and shut it down afterwards. Raises DrbcbfError for arguments that ROS refuses."""
    try:
        rclpy.init(args=["drbcbf", *ros_args], signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's classes for these are private
        cause = " ".join(str(error).partition(", at ")[0].split())
        raise DrbcbfError(f"ROS cannot start with these arguments or this environment: {cause}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()
