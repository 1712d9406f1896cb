"""Other robots' messages, namespaces and clocks, with real nodes over DDS."""

import math

import pytest
from filter_rig import BACKUP, NO_HURRY_TO_STOP, PASS, STOP, Rig, rate, torque
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.qos import ReliabilityPolicy
from ros_harness import ros_world
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray


@pytest.fixture
def world(tmp_path):
    with ros_world(tmp_path) as world:
        yield world


def odometry(x, heading, speed):
    message = Odometry()
    message.pose.pose.position.x, message.twist.twist.linear.x = x, speed
    message.pose.pose.orientation.z, message.pose.pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


def test_two_namespaced_robots_run_side_by_side(world):
    plain = Rig(world, "one", NO_HURRY_TO_STOP, config="ground_robot", types=(Odometry, Twist, Twist))
    types = (Odometry, TwistStamped, TwistStamped)
    stamped = Rig(world, "two", {"command.type": "TwistStamped"}, config="ground_robot", types=types)
    ahead = Twist(linear=Vector3(x=0.5, y=3.0), angular=Vector3(z=0.25))
    stamped_ahead = TwistStamped(twist=ahead)
    stamped_ahead.header.frame_id = "base_link"

    assert plain.drive(odometry(0.0, 0.0, 0.25), ahead).state[3] == 0.25
    plain.safe.next(lambda message: message == Twist(linear=Vector3(x=0.5), angular=Vector3(z=0.25)))
    stamped.reaches(STOP, "no state yet")
    assert stamped.drive(odometry(0.0, 0.5, 0.25), stamped_ahead).state[2] == pytest.approx(0.5)
    assert stamped.sent_with(stamped.reaches(PASS)).header.frame_id == "base_link"

    assert stamped.set({"plant.obstacles": [0.5, 0.3, 0.3, -1.5, 2.0, 0.3]}).successful
    held_back = stamped.status.next(lambda status: "obstacle_0" in " ".join(status.active_names))
    assert stamped.sent_with(held_back).twist.linear.x < 0.5
    plain.reaches(PASS)
    assert stamped.set({"plant.obstacles": []}).successful
    stamped.reaches(PASS)

    plain.state.message = None
    plain.reaches(BACKUP, "state timeout")
    stamped.reaches(PASS)


def test_a_state_from_two_topics_and_an_output_of_another_type(world):
    parameters = NO_HURRY_TO_STOP | {
        "state.type": "Float64",
        "state.fields": "[data, 'joints:velocity[slide]']",
        "state_topics.joints.type": "JointState",
        "output.type": "JointState",
        "output.fields": "['effort[slide]']",
        "qos_overrides./arm/joints.subscription.reliability": "reliable",
    }
    rig = Rig(world, "arm", parameters, config="double_integrator", types=(Float64, Float64MultiArray, JointState))
    joints = world.stream(JointState, "/arm/joints")
    rig.drive(Float64(data=-5.0), Float64MultiArray(data=[0.5]), STOP)
    joints.message = JointState(name=["turn", "slide"], velocity=[9.0, 0.25])
    status = rig.reaches(PASS)
    sent = rig.sent_with(status)
    assert list(status.state) == [-5.0, 0.25]
    assert (sent.name, list(sent.effort), list(sent.position)) == (["slide"], [0.5], [])
    (subscriber,) = world.node.get_subscriptions_info_by_topic("/arm/joints")
    assert subscriber.qos_profile.reliability == ReliabilityPolicy.RELIABLE

    rig.primary.message = Float64MultiArray(data=[0.5, 0.5])
    rig.says("inputs", "does not have 1 elements")
    joints.message = JointState(name=["turn"], velocity=[9.0])
    rig.reaches(BACKUP, "state timeout")


class Playback:
    """/clock as a bag player gives it: 10 ms on with each message."""

    def __init__(self):
        self.nanoseconds = 100 * 10**9

    def __call__(self):
        self.nanoseconds += 10**7
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(self.nanoseconds, 10**9)
        return message


def test_simulated_time_may_be_missing_loop_and_pause(world):
    rig = Rig(world, "craft", {"use_sim_time": True, "prediction_time": 0.2})
    rig.cruise()
    rig.says("inputs", "/clock is missing")
    rig.state.message = None
    rig.reaches(STOP, "state timeout")

    playback = Playback()
    clock = world.stream(Clock, "/clock", playback)
    rig.status.next(lambda status: status.header.stamp.sec >= 100)
    for _ in range(2):
        rig.drive(rate(0.1), torque(0.25))
        start, playback.nanoseconds = len(rig.status), playback.nanoseconds - 30 * 10**9
        rig.state.message = None
        jumped = rig.status.next(lambda status: status.header.stamp.sec <= playback.nanoseconds // 10**9, since=start)
        assert jumped.mode == STOP or jumped.state_age < 0.3
        rig.reaches(STOP)
        assert rig.drive(rate(0.1), torque(0.25)).header.stamp.sec < 100

    clock.message = rig.primary.message = None
    rig.reaches(BACKUP, "command timeout")
