"""Each fault at the inputs, and its recovery: one real node, over DDS, serves all of these."""

import math
import signal
import time

import pytest
from filter_rig import BACKUP, FILTERED, NO_HURRY_TO_STOP, PASS, STOP, Rig, rate, stamp_of, stamped, torque, torque_of
from geometry_msgs.msg import Twist, Wrench, WrenchStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_harness import BEST_EFFORT, diagnostic, ros_world, values_of
from visualization_msgs.msg import MarkerArray

from drbcbf_ros.api import load_filter
from drbcbf_ros.nodes.messages import status_class

PARAMETERS = {"state.frame": "body", "prediction_time": 0.5, "solver_time_limit": 10.0}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with ros_world(tmp_path_factory.mktemp("faults")) as world:
        rig = Rig(world, "craft", PARAMETERS, qos=BEST_EFFORT)
        rig.before_any_input = rig.status.take(5)
        rig.diagnostics.take(1)
        yield rig


@pytest.fixture
def rig(node):
    node.cruise()
    return node


@pytest.fixture(scope="module")
def library():
    return load_filter("spacecraft", solver_time_limit=10.0)


def test_stop_flows_before_the_first_state(node):
    for status in node.before_any_input:
        assert (status.mode, status.reason, list(status.command)) == (STOP, "no state yet", [0.0, 0.0, 0.0])


def test_sound_inputs_raise_no_complaint(rig):
    with rig.changed({"state_timeout": 60.0, "command_timeout": 60.0}):  # or a hold-up would rightly count as late
        now = time.time()
        rig.diagnostics.next(lambda array: stamp_of(array) > now + 0.5)  # lateness from before has been reviewed
        counts = values_of(rig.says("inputs", "fine"))
        assert (counts["state publishers"], counts["cmd_primary publishers"]) == ("1", "1")
        assert {diagnostic(array, "inputs").message for array in rig.diagnostics.take(2)} == {"fine"}


def test_what_is_published_is_what_the_filter_verified(rig, library):
    status = rig.drive(rate(0.0, 0.0, 0.87), torque(0.3, 0.0, 1.0), FILTERED)
    expected = library.step(status.state, status.primary)
    assert torque_of(rig.sent_with(status)) == list(status.command) == pytest.approx(expected.command, abs=1e-6)
    assert list(zip(status.active_names, status.active_taus, strict=True)) == list(expected.active)
    assert list(status.margins) == pytest.approx(expected.margins)
    assert status.compute_time > 0.0


def test_outside_the_safe_set_the_primary_command_does_not_get_out(rig):
    rig.state.message = rate(3.0)
    status = rig.status.next(lambda status: status.safety < 0.0)
    assert status.mode in (FILTERED, BACKUP) and not status.in_invariant_set
    assert -1.0 <= status.command[0] < 0.0


def test_a_silent_planner_brings_the_backup_law(rig, library):
    rig.primary.message = None
    status = rig.reaches(BACKUP, "command timeout")
    assert torque_of(rig.sent_with(status)) == library.backup([0.1, 0.0, 0.0]).command.tolist()
    assert values_of(rig.says("filter", "BACKUP: primary command timeout"))["mode"] == "BACKUP"
    rig.cruise()


def test_a_dead_sensor_brings_the_prediction_and_then_stop(rig):
    with rig.changed(NO_HURRY_TO_STOP):
        rig.catches_up()
        start, said = len(rig.status), len(rig.diagnostics)
        rig.state.message = None
        assert rig.says("filter", "BACKUP: state timeout").level == b"\x01"
        rig.status.next(lambda status: status.state_age > 0.5)
        rig.status.take(2)
    stopped = rig.reaches(STOP, "state timeout")
    assert torque_of(rig.sent_with(stopped)) == [0.0, 0.0, 0.0]
    predicted = [status for status in rig.status[start:] if status.predicted]
    assert {status.mode for status in predicted} == {BACKUP}
    assert predicted[-1].state[0] < predicted[0].state[0]
    assert rig.says("filter", "STOP: state timeout", said).level == b"\x02"
    assert {status.mode for status in rig.status.take(5)} == {STOP}
    rig.cruise()


@pytest.mark.parametrize(
    ("stream", "message", "mode", "reason"),
    [("state", rate(math.nan), STOP, "state timeout"), ("primary", torque(math.inf), BACKUP, "command timeout")],
)
def test_a_stream_of_non_numbers_counts_as_silence(rig, stream, message, mode, reason):
    started, logged = time.monotonic(), rig.process.log.count("dropped a message")
    getattr(rig, stream).message = message
    rig.reaches(mode, reason)
    rig.says("inputs", "NaN or infinity")
    rig.cruise()
    assert all(abs(value) <= 1.0 for command in rig.safe for value in torque_of(command))
    assert rig.process.log.count("dropped a message") - logged <= 2 + 2 * (time.monotonic() - started) / 5.0


def test_a_state_in_another_frame_is_dropped(rig):
    with rig.changed(NO_HURRY_TO_STOP):
        rig.catches_up()
        rig.state.message.header.frame_id = "world"
        rig.says("inputs", "its frame is 'world', not 'body'")
        rig.reaches(BACKUP, "state timeout")
    rig.state.message.header.frame_id = "body"
    rig.reaches(PASS)


def test_every_output_is_stamped_with_the_present(rig):
    earliest = time.time_ns()
    rig.catches_up()
    rig.drive(rate(0.1), None, BACKUP)
    stamp = rig.sent_with(rig.reaches(BACKUP, "command timeout")).header.stamp
    assert earliest < stamp.sec * 10**9 + stamp.nanosec < time.time_ns()
    assert all(command.header.stamp.sec for command in rig.safe)


def test_stamps_from_another_clock_are_used_and_reported(rig):
    rig.state.message, rig.primary.message = stamped(rate(0.1), 1e9), stamped(torque(0.25), 1e9)
    assert "use_sim_time" in rig.says("inputs", "stamp skew: cmd_primary").message
    rig.says("inputs", "stamp skew: state")
    rig.reaches(PASS)


def test_fields_that_the_model_does_not_govern_go_out_as_zero(rig):
    rig.primary.message.wrench.force.y = 50.0
    rig.says("inputs", "cmd_primary sets wrench.force.y")
    assert rig.sent_with(rig.reaches(PASS)).wrench.force.y == 0.0


def test_a_peer_of_another_type_or_qos_is_named_on_any_topic(rig):
    # Fast DDS lets a participant know a topic by one type only, so these peers need a context of their own.
    with rig.world.another_node("stranger") as stranger:
        stranger.create_publisher(Wrench, "/craft/cmd_primary", 1)
        stranger.create_publisher(Twist, "/craft/state", 1)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        stranger.create_subscription(status_class(), "/craft/filter_status", lambda message: None, latched)
        stranger.create_subscription(Wrench, "/craft/cmd_safe", lambda message: None, 1)
        rig.says("inputs", "type mismatch on /craft/state: stranger publishes geometry_msgs/msg/Twist")
        rig.says("inputs", "stranger publishes geometry_msgs/msg/Wrench, but the filter uses geometry_msgs/msg/WrenchS")
        rig.says("inputs", "type mismatch on /craft/cmd_safe: stranger expects geometry_msgs/msg/Wrench")
        rig.says("inputs", "QoS mismatch on /craft/filter_status")
    assert "set command.type" in rig.process.log


def test_a_publisher_that_goes_around_the_filter_is_reported(rig):
    bypass = rig.world.node.create_publisher(WrenchStamped, "/craft/cmd_safe", 1)
    assert rig.says("inputs", "another node publishes on /craft/cmd_safe").level == b"\x01"
    rig.world.node.destroy_publisher(bypass)


def test_messages_that_waited_out_a_frozen_node_are_not_taken_for_fresh(rig):
    """DDS may also discard them, so what counts is that none is acted on."""
    rig.process.signal(signal.SIGSTOP)
    silence = time.monotonic() + 0.2
    rig.world.until(lambda: time.monotonic() > silence)
    rig.state.message = rig.primary.message = None
    thaw = time.monotonic() + 0.6
    rig.world.until(lambda: time.monotonic() > thaw)
    rig.process.signal(signal.SIGCONT)
    rig.status.next(lambda status: status.time > thaw + 0.5)
    assert {status.mode for status in rig.status if status.time > thaw} <= {BACKUP, STOP}
    rig.cruise()


def test_a_disturbance_over_the_bound_is_warned_of(rig):
    started = time.monotonic()

    def drifting():
        message = rate(0.5 * (time.monotonic() - started))
        message.header.stamp = rig.world.node.get_clock().now().to_msg()
        return message

    rig.state.message = drifting
    assert rig.status.next(lambda status: status.disturbance_exceeded).disturbance > 0.1
    rig.says("assumptions", "exceeds disturbance_bound")


def test_markers_show_the_backup_flow_and_its_tube(rig, library):
    feed = rig.world.listen(MarkerArray, "/craft/filter_markers")
    line, *balls = feed.next(lambda array: array.markers[0].points[0].x == 0.1).markers
    _, flow, half_widths = library.tube_at([0.1, 0.0, 0.0])
    assert line.header.frame_id == "body"
    assert line.points[-1].x == balls[-1].pose.position.x == pytest.approx(flow[-1, 0])
    assert balls[-1].scale.y == pytest.approx(2 * half_widths[-1, 1])
    rig.world.node.destroy_subscription(feed.subscription)


def test_diagnostics_carry_every_fact_of_the_status(rig):
    facts = values_of(rig.says("filter", "PASS"))
    assert set(status_class().get_fields_and_field_types()) - set(facts) == {"header"}
