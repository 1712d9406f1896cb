"""A simulated robot with a laser scanner, whose planner drives through a cluttered room without looking."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("lidar_robot")
