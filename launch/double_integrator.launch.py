"""The paper's double integrator, simulated."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("double_integrator")
