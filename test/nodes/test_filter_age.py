"""Old data, other sources and idleness: one real ground robot node, over DDS, serves most of these."""

import time

import pytest
from filter_rig import BACKUP, NO_HURRY_TO_STOP, PASS, STOP, Rig, stamp_of, stamped
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from ros_harness import ros_world, values_of
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PARAMETERS = {"command.type": "TwistStamped", "prediction_time": 0.2, "proof": "require"}


def odometry(x=0.0, frame="odom"):
    message = Odometry()
    message.header.frame_id, message.pose.pose.position.x, message.pose.pose.orientation.w = frame, x, 1.0
    return message


def turning(rate=0.01):
    message = TwistStamped()
    message.twist.angular.z = rate
    return message


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with ros_world(tmp_path_factory.mktemp("age")) as world:
        yield Rig(world, "base", PARAMETERS, config="ground_robot", types=(Odometry, TwistStamped, TwistStamped))


@pytest.fixture
def rig(node):
    node.drive(stamped(odometry()), stamped(turning()))
    return node


def test_a_driver_that_repeats_its_last_message_is_a_dead_one(rig):
    frozen = rig.state.message = rig.state.message()
    start = len(rig.status)
    rig.reaches(STOP, "state timeout")
    assert "use_sim_time" not in rig.says("inputs", "its stamp repeats").message
    assert all(stamp_of(status) - stamp_of(frozen) < 0.071 for status in rig.status[start:] if status.mode == PASS)


def test_the_backup_does_not_wait_for_the_watchdog(rig):
    with rig.changed({"watchdog_rate": 1.0}):
        for _ in range(20):  # a busy machine may wake the node late, but not each time
            rig.drive(stamped(odometry()), stamped(turning()))
            rig.state.message = rig.primary.message = None
            if rig.status.next(lambda status: status.mode >= BACKUP).state_age < 0.1:
                break
        else:
            pytest.fail("no backup command came soon after max_hold")


@pytest.mark.parametrize(("name", "topic", "make"), [("state", "state", odometry), ("primary", "cmd_primary", turning)])
def test_a_stream_that_falls_behind_is_late_and_named(rig, name, topic, make):
    started, stream = time.time(), getattr(rig, name)
    stream.message = lambda: stamped(make(), 0.9 * (time.time() - started))()
    assert "clock_offset" in rig.says("inputs", f"{topic} is late").message
    rig.status.next(lambda status: "timeout" in status.reason and 0.9 * (stamp_of(status) - started) > 0.5)
    assert all(status.mode >= BACKUP for status in rig.status.take(3))


def test_a_second_source_in_another_frame_is_named_and_stops_the_robot(rig):
    other = rig.world.stream(Odometry, "/base/state", stamped(odometry(1.0, "map")))
    rig.says("inputs", "state has more than one source: 2 publishers (/probe)")
    rig.says("inputs", "its frame keeps changing, between 'map' and 'odom'")
    rig.reaches(STOP, "state timeout")
    other.message = None
    rig.world.node.destroy_publisher(other.publisher)


def test_a_contradiction_is_an_error_with_its_state_and_size_and_recovery_shows(rig):
    rig.drive(stamped(odometry(2.0)), stamped(turning()))
    rig.status.next(lambda status: status.mode == PASS and status.state[0] == 2.0)
    rig.state.message = stamped(odometry(2.87))
    status = rig.says("assumptions", "contradicts the model: x is 0.8")
    assert status.level == b"\x02" and int(values_of(status)["contradictions"]) > 0
    assert "a sample contradicts the model" in rig.process.log
    assert rig.says("filter", "recovering").level == b"\x01"


def test_a_parked_filter_falls_silent_until_the_next_command(rig):
    with rig.changed({"idle_after": 0.5}):
        rig.primary.message = None
        last = rig.reaches(BACKUP, "idle")
        for _ in range(2):
            assert rig.says("filter", "idle").level == b"\x00"
        assert rig.status[-1] is last and rig.sent_with(last) is rig.safe[-1]
        assert rig.drive(stamped(odometry()), stamped(turning())).tick > last.tick


def test_a_new_fence_of_any_size_needs_no_child_process_and_stays_proved(rig):
    children = f"/proc/{rig.process.popen.pid}/stat"

    def time_in_children():
        with open(children) as file:
            return file.read().rpartition(")")[2].split()[13:15]

    with rig.changed(NO_HURRY_TO_STOP):
        before, config_id = time_in_children(), rig.catches_up().config_id
        start = len(rig.status)
        assert rig.set({"plant.fence": [-5e3, -5e3, 5e3, -5e3, 5e3, 5e3, -5e3, 5e3]}).successful
        assert rig.status.next(lambda status: status.config_id != config_id, since=start).mode != STOP
    assert time_in_children() == before
    assert values_of(rig.says("assumptions", "proved"))["standing"] == "proved"


def test_joints_come_in_any_number_of_messages_among_those_of_others(tmp_path):
    """No round is sent twice, so none may be lost on the way or grow too old there."""
    fields = {"state.type": "JointState", "state.fields": "['position[a]', 'position[b]']", "state_timeout": 60.0}
    fields["qos_overrides./arm/state.subscription.reliability"] = "reliable"
    with ros_world(tmp_path) as world:
        types = (JointState, Float64MultiArray, Float64MultiArray)
        rig = Rig(world, "arm", fields, config="double_integrator", types=types)
        rig.drive(stamped(JointState(name=["a"], position=[-5.0])), Float64MultiArray(data=[0.0]), STOP)
        rig.says("inputs", "no message on state gives position[b]")
        rig.state.message = None
        for value in range(1, 11):
            message = stamped(JointState(position=[-0.1 * value]))()  # one stamp, so that no pause splits the round
            for name in ("finger", "a", "finger", "b", "finger", "finger"):
                message.name = [name]
                rig.state.publisher.publish(message)
            rig.status.next(lambda status, value=value: list(status.state) == [-0.1 * value] * 2)
        assert values_of(rig.says("inputs", ""))["state dropped"] == "0"
