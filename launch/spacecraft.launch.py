"""The paper's spacecraft, simulated. config:=spacecraft_certified runs the certified one."""

from drbcbf_ros.bringup.launch_files import simulation_launch


def generate_launch_description():
    return simulation_launch("spacecraft")
