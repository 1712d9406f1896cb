"""A simulated ground robot whose planner drives at the fence and the obstacles."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("ground_robot")
