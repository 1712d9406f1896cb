"""The filter alone, between a real planner and a real actuator."""

from drbcbf_ros.bringup.launch_files import filter_launch


def generate_launch_description():
    return filter_launch()
