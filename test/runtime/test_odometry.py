"""The fields that an Odometry implies, against SciPy's rotations."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.runtime.fields import FieldMap

PATHS = ["world_velocity.x", "world_velocity.y", "world_velocity.z", "lean.x", "lean.y", "pose.pose.orientation.yaw"]
FIELDS = FieldMap("nav_msgs/msg/Odometry", PATHS, 6)


@pytest.mark.parametrize("seed", range(10))
def test_the_twist_is_turned_into_the_world_and_the_lean_is_one_g_along_the_body(seed):
    random, message = np.random.default_rng(seed), Odometry()
    quaternion, velocity = random.normal(size=4), random.normal(size=3)
    quaternion *= random.uniform(0.9, 1.1) / np.linalg.norm(quaternion)
    turn, linear, attitude = message.pose.pose.orientation, message.twist.twist.linear, Rotation.from_quat(quaternion)
    (turn.x, turn.y, turn.z, turn.w), (linear.x, linear.y, linear.z) = quaternion.tolist(), velocity.tolist()
    assert FIELDS.read(message)[:5] == pytest.approx([*attitude.apply(velocity), *attitude.apply([0, 0, 9.80665])[:2]])


def test_what_is_written_reads_back_even_from_a_message_that_is_used_again():
    random, message = np.random.default_rng(0), Odometry()
    FIELDS.check(message, writing=True)
    for values in random.uniform(-1, 1, (20, 6)) * (7, 7, 7, 6, 6, 3):
        assert FIELDS.read(FIELDS.write(message, values)) == pytest.approx(values)


def test_an_odometry_with_no_attitude_is_dropped():
    message = Odometry()
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(InputError, match="far from unit length"):
        FieldMap("nav_msgs/msg/Odometry", PATHS[:3], 3).read(message)


def test_a_field_that_is_not_implied_is_refused():
    with pytest.raises(ConfigError, match=r"lean\.z does not fit"):
        FieldMap("nav_msgs/msg/Odometry", ["lean.z"], 1).check(Odometry())
