"""What the benchmark ran on."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path


def describe():
    processor = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    packages = ("numpy", "scipy", "casadi", "osqp", "daqp")
    ros = f"ROS 2 {os.environ['ROS_DISTRO']}" if "ROS_DISTRO" in os.environ else "the pinned ROS 2 wheels"
    return {
        "processor": processor[1] if processor else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "system": f"{platform.system()} on {platform.machine()}",
        "software": [
            f"Python {platform.python_version()}",
            *(f"{name} {metadata.version(name)}" for name in packages),
            ros,
        ],
        "load": os.getloadavg()[0],
    }
