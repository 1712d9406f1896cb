"""The recorder beside a real filter, over DDS."""

import signal
import sys

import pytest
from bag_fixtures import TYPES, latched_topics, read_entries
from replay_fixtures import summary_of
from rosbags.typesys import get_types_from_msg

pytest.importorskip("rclpy")

from filter_rig import NO_HURRY_TO_STOP, rules
from geometry_msgs.msg import Vector3, Vector3Stamped, Wrench, WrenchStamped
from ros_harness import ros_world
from std_msgs.msg import Float64MultiArray

from drbcbf_ros.bags.reader import open_bag
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.nodes.messages import message_class, status_class
from drbcbf_ros.nodes.recorder.definitions import definition_of

RECORDER = (sys.executable, "-c", "import sys; from drbcbf_ros.nodes.recorder import main; sys.exit(main())")


def recorded(path, topic):
    """What is on disk so far."""
    try:
        with open_bag(path) as bag:
            return [content for _, _, content in bag.messages([each for each in bag.topics if each.name == topic])]
    except InputError:
        return []


@pytest.mark.skipif(status_class() is None, reason="FilterStatus was not generated")
def test_a_live_run_with_a_fault_and_a_change_is_reproduced(tmp_path):
    bag, shared = tmp_path / "bag", ("--ros-args", "-r", "__ns:=/craft", "-r", "state:=/gyro", "-p", "proof:=skip")
    with ros_world(tmp_path) as world:

        def until_recorded(matches):
            world.until(lambda: any(map(matches, recorded(bag, "/craft/filter_status"))), "a status in the bag")

        recorder = world.start(*RECORDER, *shared, "-p", "config:=spacecraft", "-p", f"record:={bag}")
        node = world.drbcbf("filter", "spacecraft", *shared, *rules(NO_HURRY_TO_STOP))
        state = world.stream(Vector3Stamped, "/gyro", Vector3Stamped(vector=Vector3(z=0.9)))
        world.stream(WrenchStamped, "/craft/cmd_primary", WrenchStamped(wrench=Wrench(torque=Vector3(z=1.0))))
        until_recorded(lambda status: status.mode == 1)
        world.until(lambda: all(recorded(bag, topic) for topic in ("/gyro", "/craft/cmd_safe")), "every topic")
        first = recorded(bag, "/craft/filter_status")[0].config_id
        assert world.set_parameters("/craft/drbcbf_filter", {"plant.max_rate": 0.97}).successful
        until_recorded(lambda status: status.config_id != first and status.mode == 1)
        state.message = None
        until_recorded(lambda status: status.config_id != first and status.predicted)
        world.until(lambda: len(recorded(bag, "/craft/filter_config")) == 2, "both configs")
        for process in (node, recorder):
            process.signal(signal.SIGINT)
            assert world.finish(process) == 0 and "Traceback" not in process.log
    summary = summary_of(bag)
    assert (summary["reproduced"], summary["config_changes"], summary["partial"]) == (True, 1, False)
    assert summary["topics"]["state"] == "/gyro" and all(entry["compared"] for entry in summary["comparisons"])
    assert len(read_entries(bag)) > summary["ticks"]


def test_in_a_simulation_it_asks_for_the_state_only_once_it_hears_all_else(tmp_path):
    bag = tmp_path / "bag"
    options = ("--ros-args", "-p", "config:=double_integrator", "-p", f"record:={bag}", "-p", "in_simulation:=true")
    with ros_world(tmp_path) as world:

        def is_subscribed():
            return "drbcbf_recorder" in {one.node_name for one in world.node.get_subscriptions_info_by_topic("/state")}

        world.start(*RECORDER, *options)
        world.drbcbf("filter", "double_integrator", "--set", "proof=skip")
        world.stream(Float64MultiArray, "/state")
        world.until(lambda: recorded(bag, "/filter_config") and len(recorded(bag, "/cmd_safe")) > 20, "the filter")
        assert not is_subscribed()
        world.stream(Float64MultiArray, "/cmd_primary")
        world.until(is_subscribed, "the cue")
    assert latched_topics(bag) == {"/drbcbf_recording", "/filter_config"}


def test_a_killed_recorder_leaves_its_messages_and_a_second_leaves_them_alone(tmp_path):
    bag = tmp_path / "bag"
    command = (*RECORDER, "--ros-args", "-p", "config:=double_integrator", "-p", f"record:={bag}")
    with ros_world(tmp_path) as world:
        recorder = world.start(*command)
        world.stream(Float64MultiArray, "/state", Float64MultiArray(data=[-1.0, 0.5]))
        world.until(lambda: len(recorded(bag, "/state")) > 3, "states in the bag")
        recorder.signal(signal.SIGKILL)
        world.finish(recorder)
        second = world.start(*command)
        assert world.finish(second) == 2 and "never overwrites" in second.log
    summary = summary_of(bag)
    assert (summary["kind"], summary["min_h"], summary["partial"]) == ("audit", 1.0, True)


@pytest.mark.parametrize(
    "kind",
    [
        "nav_msgs/msg/Odometry",
        "sensor_msgs/msg/JointState",
        "diagnostic_msgs/msg/DiagnosticArray",
        "rcl_interfaces/msg/ParameterDescriptor",
    ],
)
def test_a_definition_made_from_an_installed_class_is_the_published_one(kind):
    for name, (_, fields) in get_types_from_msg(definition_of(message_class(kind)), kind).items():
        assert fields == TYPES.fielddefs[name][1]
