"""Run the filter node alone. What follows --ros-args goes to ROS 2."""

import argparse

from drbcbf_ros.cli.common import add_config_arguments, overrides_from
from drbcbf_ros.nodes import filter as node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return node.run(args.ros_args, args.config, overrides_from(args))
