"""A disturbance-robust backup-CBF safety filter for ROS 2. Only `drbcbf_ros.api` is public."""

# A colcon build replaces this file with rosidl's empty one, so nothing may be defined here.
from pkgutil import extend_path

# The generated `drbcbf_ros.msg` lies in a build's copy of this package, which a checkout would otherwise hide.
__path__ = extend_path(__path__, __name__)
