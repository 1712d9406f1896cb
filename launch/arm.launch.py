"""A simulated arm whose planner drives it at the floor, its own base and a joint's limit."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("arm")
