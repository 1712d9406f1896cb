"""The arm's node over DDS, between a robot_state_publisher's topics and a velocity controller's."""

import pytest
from arms import ball, joint, link, robot
from filter_rig import FILTERED, STOP, Rig
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_harness import ros_world
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

URDF = robot(
    link("base"), link("rod"), link("tip", ball(0.05)),
    joint("hinge", "base", "rod"), joint("slide", "rod", "tip", "prismatic", axis=(1, 0, 0), ends=(0, 1)),
)  # fmt: skip


@pytest.fixture
def world(tmp_path):
    with ros_world(tmp_path) as world:
        yield world


def test_the_urdf_comes_from_its_topic_and_obstacles_change_live(world):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    world.stream(String, "/one/robot_description", String(data=URDF), rate=0.001, qos=latched)
    parameters = {"plant.urdf": "robot_description", "plant.joints": "[slide, hinge]", "max_hold": 0.05}
    parameters |= {"plant.workspace": "[-2, -2, -2, 2, 2, 2]", "max_delay": 0.02}
    rig = Rig(world, "one", parameters, config="arm", types=(JointState, Float64MultiArray, Float64MultiArray))
    rig.reaches(STOP, "no state yet")
    assert rig.safe.next().data.tolist() == [0.0, 0.0]

    state = JointState(name=["hinge", "wheel", "slide"], position=[0.0, 7.0, 0.5], velocity=[0.0, 1.0, 0.0])
    assert list(rig.drive(state, Float64MultiArray(data=[0.2, 0.0])).state) == [0.5, 0.0, 0.0, 0.0]
    rig.safe.next(lambda message: message.data.tolist() == [0.2, 0.0])

    assert rig.set({"plant.obstacles": [0.66, 0.0, 0.0, 0.1]}).successful
    assert "obstacle_0" in rig.reaches(FILTERED).active_names
    rig.safe.next(lambda message: 0 < message.data[0] < 0.05)
    for name in ("plant.urdf", "robot_description"):
        assert "when the node starts" in rig.set({name: "other.urdf"}).reason
