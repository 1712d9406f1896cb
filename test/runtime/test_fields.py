"""Field paths and field maps, on rclpy's messages and on rosbags'."""

import math

import numpy as np
import pytest
from geometry_msgs import msg as geometry
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState, Joy
from std_msgs.msg import Float64, Float64MultiArray, Int32, Int32MultiArray

from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.runtime.fields import FieldMap, full_type_name
from drbcbf_ros.runtime.paths import parse_path, path_text

STORE = get_typestore(Stores.ROS2_JAZZY)

# The type, its paths, and where the same numbers are, written out independently.
CASES = [
    ("Twist", ["linear.x", "angular.z"], lambda m: [m.linear.x, m.angular.z]),
    ("Twist", ["twist.linear.x"], lambda m: [m.linear.x]),
    ("TwistStamped", ["linear.x", "twist.angular.z"], lambda m: [m.twist.linear.x, m.twist.angular.z]),
    ("Wrench", ["torque.z", "force.x"], lambda m: [m.torque.z, m.force.x]),
    ("WrenchStamped", ["torque.y"], lambda m: [m.wrench.torque.y]),
    ("Accel", ["linear.y"], lambda m: [m.linear.y]),
    ("AccelStamped", ["angular.x"], lambda m: [m.accel.angular.x]),
    ("Vector3", None, lambda m: [m.x, m.y, m.z]),
    ("Vector3Stamped", None, lambda m: [m.vector.x, m.vector.y, m.vector.z]),
    (
        "Odometry",
        ["pose.pose.position.y", "pose.pose.orientation.yaw", "twist.twist.linear.x"],
        lambda m: [m.pose.pose.position.y, 2 * math.asin(m.pose.pose.orientation.z), m.twist.twist.linear.x],
    ),
    (
        "PoseStamped",
        ["position.x", "pose.orientation.yaw"],
        lambda m: [m.pose.position.x, 2 * math.asin(m.pose.orientation.z)],
    ),
    (
        "Imu",
        ["angular_velocity.z", "orientation_covariance[4]"],
        lambda m: [m.angular_velocity.z, m.orientation_covariance[4]],
    ),
    (
        "JointState",
        ["position[arm.1]", "position[wrist]", "effort[wrist]", "effort[arm.1]"],
        lambda m: [*m.position, *m.effort[::-1]],
    ),
    ("Float64", None, lambda m: [m.data]),
    ("Float64MultiArray", None, lambda m: list(m.data) or [0.0] * 3),
    ("sensor_msgs/Joy", ["axes[2]"], lambda m: list(m.axes[2:]) or [0.0]),
    ("sensor_msgs/msg/Range", ["range"], lambda m: [m.range]),
]


def as_rosbags(wire, type_name):
    """rclpy leaves spare bytes after an empty array of doubles, which ``deserialize_cdr`` would refuse."""
    definition = STORE.get_msgdef(type_name)
    return definition.deserialize_cdr_le(wire[4:], 0, definition.cls, STORE)[0]


def field_map(name, fields, size=None):
    return FieldMap(full_type_name(name), fields, size or len(fields))


@pytest.mark.parametrize(("name", "fields", "by_hand"), CASES, ids=[case[0] for case in CASES])
def test_numbers_go_to_their_fields_and_come_back_through_both_libraries(name, fields, by_hand):
    kind = message_class(full_type_name(name))
    values = [0.5, -0.25, 1.5, 2.0][: len(fields or by_hand(kind()))]
    mapping = field_map(name, fields, len(values))
    mapping.check(kind(), writing=True)
    message = mapping.write(mapping.write(kind(), [0.125] * len(values)), values)
    wire = serialize_message(message)

    assert by_hand(deserialize_message(wire, kind)) == pytest.approx(values)
    assert mapping.read(deserialize_message(wire, kind)) == pytest.approx(values)
    assert mapping.read(as_rosbags(wire, mapping.type_name)) == pytest.approx(values)


def test_a_blank_of_rosbags_can_be_filled():
    mapping = field_map("Float64MultiArray", None, 2)
    blank = as_rosbags(serialize_message(Float64MultiArray()), mapping.type_name)
    mapping.check(blank, writing=True)
    wire = bytes(STORE.serialize_cdr(mapping.write(blank, [1.0, 2.0]), mapping.type_name))
    assert list(deserialize_message(wire, Float64MultiArray).data) == [1.0, 2.0]


@settings(derandomize=True, deadline=None)
@given(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1), st.sampled_from([1.0, -1.0, 1.01]))
def test_euler_angles_agree_with_scipy(roll, pitch, yaw, scale):
    mapping = field_map("Imu", ["orientation.roll", "orientation.pitch", "orientation.yaw"])
    rotation = Rotation.from_euler("xyz", [roll, pitch, yaw])
    x, y, z, w = (scale * rotation.as_quat()).tolist()
    message = Imu(orientation=geometry.Quaternion(x=x, y=y, z=z, w=w))
    assert mapping.read(message) == pytest.approx([roll, pitch, yaw], abs=1e-9)
    written = mapping.write(Imu(), [roll, pitch, yaw]).orientation
    assert abs(np.dot([written.x, written.y, written.z, written.w], rotation.as_quat())) == pytest.approx(1.0)


def test_joints_are_found_by_name_in_any_order():
    message = JointState(name=["other", "elbow"], position=[9.0, 1.0], velocity=[9.0, 2.0])
    assert field_map("JointState", ["position[elbow]", "velocity[elbow]"]).read(message) == [1.0, 2.0]


def test_a_path_goes_through_a_list_of_messages():
    mapping = field_map("nav_msgs/Path", ["poses[1].pose.position.x"])
    mapping.check(Path())
    message = Path(poses=[geometry.PoseStamped(), geometry.PoseStamped()])
    message.poses[1].pose.position.x = 3.0
    assert mapping.read(message) == [3.0]


@pytest.mark.parametrize(
    ("name", "fields", "message", "cause"),
    [
        ("Float64", None, Float64(data=math.nan), "NaN"),
        ("Float64", None, Float64(data=-math.inf), "infinity"),
        ("Float64MultiArray", None, Float64MultiArray(), "1 elements"),
        ("Float64MultiArray", None, Float64MultiArray(data=[1.0, 2.0]), "1 elements"),
        ("sensor_msgs/Joy", ["axes[1]"], Joy(axes=[1.0]), "too short"),
        ("JointState", ["position[a]"], JointState(name=["b"], position=[1.0]), "does not name 'a'"),
        ("JointState", ["position[a]"], JointState(name=["a", "b"], position=[1.0]), "differ in length"),
        ("Imu", ["orientation.yaw"], Imu(orientation=geometry.Quaternion(w=0.0)), "quaternion"),
        ("Imu", ["orientation.pitch"], Imu(orientation=geometry.Quaternion(x=math.nan)), "quaternion"),
        ("nav_msgs/Path", ["poses[0].typo"], Path(poses=[geometry.PoseStamped()]), "typo"),
        ("Odometry", ["child_frame_id"], Odometry(child_frame_id="base"), "do not lead to numbers"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(name, fields, message, cause):
    with pytest.raises(InputError, match=cause):
        field_map(name, fields, 1).read(message)


@pytest.mark.parametrize(
    ("name", "fields", "blank", "cause"),
    [
        ("Twist", ["linaer.x"], geometry.Twist(), "did you mean 'linear'"),
        ("Twist", ["linear"], geometry.Twist(), "one of x, y, z"),
        ("Twist", ["linear.x.real"], geometry.Twist(), "no field 'real'"),
        ("Twist", ["linear.yaw"], geometry.Twist(), "no field 'yaw'"),
        ("Twist", ["linear[0]"], geometry.Twist(), "not an array"),
        ("Twist", ["linear.x", "twist.linear.x"], geometry.Twist(), "twice"),
        ("Twist", ["linear.__class__"], geometry.Twist(), "not a field path"),
        ("Twist", [""], geometry.Twist(), "not a field path"),
        ("Twist", None, geometry.Twist(), "must be set"),
        ("twist", ["x"], None, "not a message type"),
        ("Imu", ["orientation_covariance[9]"], Imu(), "only 9"),
        ("Float64MultiArray", ["data[10000]"], Float64MultiArray(), "limit"),
        ("Float64MultiArray", ["data[elbow]"], Float64MultiArray(), "no list of names"),
        ("JointState", ["position[a]", "velocity[b]"], JointState(), "every joint the same fields"),
        ("std_msgs/Int32", ["data"], Int32(), "floating-point"),
        ("std_msgs/Int32MultiArray", ["data[0]"], Int32MultiArray(), "floating-point"),
        ("nav_msgs/Path", ["poses[0].pose.position.x"], Path(), "not an array of numbers"),
    ],
)
def test_a_map_that_cannot_carry_a_command_is_refused(name, fields, blank, cause):
    with pytest.raises(ConfigError, match=cause):
        field_map(name, fields, len(fields or "xy")).check(blank, writing=True)


def test_fields_that_the_model_does_not_govern_are_named():
    twist = geometry.TwistStamped()
    twist.header.stamp.sec, twist.twist.linear.x, twist.twist.linear.y = 5, 1.0, math.nan
    assert field_map("TwistStamped", ["linear.x"]).ungoverned(twist) == ["twist.linear.y"]
    joints = JointState(name=["a", "b"], effort=[1.0, 2.0])
    assert field_map("JointState", ["effort[b]"]).ungoverned(joints) == ["effort[a]"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("ab_.[]0 ٣\n", max_size=10))
def test_any_text_is_a_path_or_a_config_error(text):
    try:
        path = parse_path(text)
    except ConfigError:
        return
    assert parse_path(path_text(path)) == path
    assert not any(part.field.startswith("_") for part in path)
