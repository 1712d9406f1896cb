"""The node's own reader and writer of messages, against the middleware's."""

import struct
from array import array

import numpy as np
import pytest
from geometry_msgs.msg import Pose, PoseArray, Twist, TwistStamped, Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from ros_harness import ros_world
from sensor_msgs.msg import Imu, JointState, Joy, NavSatFix
from std_msgs.msg import Bool, Empty, Float32MultiArray, Float64MultiArray, MultiArrayDimension, MultiArrayLayout

from drbcbf_ros.nodes.filter.cdr import Reader, Writer
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.runtime.fields import FieldMap
from drbcbf_ros.runtime.frames import name_frames
from drbcbf_ros.runtime.paths import field_names


def plain(value):
    """A message or a look-alike, as dicts and lists."""
    if names := field_names(value):
        return {name: plain(getattr(value, name)) for name in names}
    return [plain(item) for item in value] if isinstance(value, list | array | np.ndarray) else value


def renumbered(value, random):
    """The same message with other numbers."""
    if isinstance(value, list | array | np.ndarray):
        for index, item in enumerate(value):
            value[index] = renumbered(item, random)
    for name in field_names(value):
        setattr(value, name, renumbered(getattr(value, name), random))
    if isinstance(value, float):
        return random.normal()
    return int(random.integers(100)) if type(value) is int else value


@pytest.mark.parametrize("frame", ["", "a", "odom", "robot/é", "12345678"])
@pytest.mark.parametrize(
    "message",
    [
        Twist(),
        WrenchStamped(),
        Odometry(),
        Imu(),
        NavSatFix(),
        Joy(axes=[0.0] * 3, buttons=[0] * 2),
        PoseArray(poses=[Pose(), Pose()]),
        JointState(name=["a", "elbow"], position=[0.0] * 2, effort=[0.0] * 2),
        JointState(name=["wrist"], velocity=[0.0]),
        Float64MultiArray(data=[0.0] * 3, layout=MultiArrayLayout(dim=[MultiArrayDimension(label="xy")])),
    ],
    ids=lambda message: type(message).__name__,
)
def test_later_messages_of_a_shape_are_read_without_rclpy_and_alike(message, frame):
    reader, random = Reader(type(message)), np.random.default_rng(0)
    name_frames(message, frame, frame[::2])
    datas = [serialize_message(renumbered(message, random)) for _ in range(3)]
    found = [reader.read(data) for data in datas]
    assert [type(one) is type(message) for one in found] == [True, False, False]
    assert [plain(one) for one in found] == [plain(deserialize_message(data, type(message))) for data in datas]


def test_shapes_of_one_length_are_told_apart_however_many_take_turns():
    reader, random = Reader(JointState), np.random.default_rng(1)
    for _ in range(300):
        message = JointState(name=[str(random.integers(10))])
        message.header.frame_id = "abc"[random.integers(3)]
        setattr(message, random.choice(["position", "velocity", "effort"]), [random.normal()])
        assert plain(reader.read(serialize_message(message))) == plain(message)


@pytest.mark.parametrize("message", [Bool(data=True), Empty(), Float64MultiArray(data=[1.0] * 5000)])
def test_rare_and_long_messages_are_left_to_rclpy(message):
    reader = Reader(type(message))
    assert [reader.read(serialize_message(message)) for _ in range(2)] == [message] * 2


def test_other_encodings_and_broken_bytes_are_left_to_rclpy():
    reader = Reader(Vector3Stamped)
    little, big = (
        head + struct.pack(f"{order}iII4s3d", 7, 8, 4, b"map", 1.0, 2.0, 3.0)
        for head, order in ((b"\0\1\0\0", "<"), (bytes(4), ">"))
    )
    found = [plain(reader.read(data)) for data in (little, little, big, big)]
    header = {"stamp": {"sec": 7, "nanosec": 8}, "frame_id": "map"}
    assert found == [{"header": header, "vector": {"x": 1.0, "y": 2.0, "z": 3.0}}] * 4
    with pytest.raises(RuntimeError, match="deserialize"):
        reader.read(little[:-8])


def test_what_the_writer_publishes_is_what_the_field_map_writes(tmp_path):
    cases = [
        (Twist, ["angular.z", "linear.x"]),
        (TwistStamped, ["angular.z", "linear.x"]),
        (Float64MultiArray, None),
        (Float32MultiArray, ["data[3]", "data[1]"]),
        (JointState, ["velocity[wrist]", "velocity[elbow]"]),
        (Imu, ["orientation_covariance[4]", "angular_velocity.y"]),
        (Pose, ["orientation.yaw", "position.x"]),
    ]
    with ros_world(tmp_path) as world:
        for kind, paths in cases:
            fields = FieldMap(f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}", paths, 2)
            heard, publisher = world.listen(kind, kind.__name__), world.node.create_publisher(kind, kind.__name__, 10)
            world.until(publisher.get_subscription_count)
            writer, expected = Writer(publisher, fields), []
            for number, frame in enumerate(["", "base_link", "base", "base_link"], 1):
                numbers, stamp = [0.1 * number, -1.0 / number], number * 1_700_000_001
                writer.publish(numbers, stamp, frame)
                expected.append(fields.write(kind(), numbers))
                if hasattr(expected[-1], "header"):
                    set_stamp(expected[-1], stamp)
                    expected[-1].header.frame_id = frame
            assert heard.take(4) == expected
