"""A simulated quadrotor whose pilot flies at the fence, the floor and the ceiling, in wind."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("quadrotor")
