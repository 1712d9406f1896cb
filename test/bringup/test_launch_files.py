"""The launch files under upstream's own `ros2 launch`."""

import re
import shutil
import signal

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from ros_harness import ros_world
from rosbags.highlevel import AnyReader

pytest.importorskip("launch_ros", reason="launch_ros is missing: it comes with ROS 2, but not with the ROS wheels")
if shutil.which("ros2") is None:
    pytest.skip("the ros2 command is missing", allow_module_level=True)


@pytest.fixture
def world(tmp_path):
    with ros_world(tmp_path) as world:
        yield world


def launch(world, name, *arguments):
    return world.start("ros2", "launch", "drbcbf_ros", f"{name}.launch.py", *arguments)


def topics_in(bag):
    with AnyReader([bag]) as reader:
        return {name for name, topic in reader.topics.items() if topic.msgcount}


@pytest.mark.parametrize(
    ("name", "arguments", "ticks"),
    [
        ("spacecraft", [], 100),
        ("spacecraft", ["config:=spacecraft_certified", "disturbance:=worst"], 250),
        ("double_integrator", [], 250),
        ("ground_robot", [], 250),
    ],
)
def test_a_simulation_runs_in_a_domain_of_its_own_and_ends_by_itself(world, name, arguments, ticks):
    """It lasts longer than the three seconds that DDS may take to connect the recorder to a topic."""
    heard = world.diagnostics()
    process = launch(world, name, "duration:=5", f"record:={world.folder / 'a: #1'}", *arguments)
    assert world.finish(process) == 0
    assert re.search(rf"result +safe.*ticks +{ticks}:", process.log, re.DOTALL), process.log
    assert process.log.count("process has finished cleanly") == 4, process.log
    assert {"/state", "/cmd_primary", "/cmd_safe", "/filter_status"} <= topics_in(world.folder / "a: #1")
    assert not heard


def test_the_standard_filter_can_be_watched_crossing_the_limit_in_a_chosen_domain(world):
    heard = world.diagnostics()
    process = launch(world, "double_integrator", "standard:=true", f"domain_id:={world.environment['ROS_DOMAIN_ID']}")
    world.finish(process)
    assert "UNSAFE" in process.log
    assert heard


def test_two_namespaced_filters_run_side_by_side_on_remapped_topics(world):
    processes, feeds = [], {}
    for robot, speed in (("left", 0.1), ("right", 0.2)):
        place = [f"namespace:={robot}", "state:=odom", "cmd_safe:=cmd_vel", "remappings:=cmd_primary:=cmd_vel_nav"]
        processes.append(launch(world, "filter", "config:=ground_robot", f"record:={world.folder / robot}", *place))
        command = Twist()
        command.linear.x = speed
        world.stream(Odometry, f"/{robot}/odom", Odometry())
        world.stream(Twist, f"/{robot}/cmd_vel_nav", command)
        feeds[speed] = world.listen(Twist, f"/{robot}/cmd_vel")
    for speed, feed in feeds.items():
        feed.next(lambda message, speed=speed: message.linear.x == speed)
    world.until(lambda: world.node.count_subscribers("/left/cmd_vel") == 2, "the recorder")
    feeds[0.1].take(200)
    for process in processes:
        process.may_end = True
        process.signal(signal.SIGINT)
    for process, (speed, feed) in zip(processes, feeds.items(), strict=True):
        assert world.finish(process) == 0
        assert process.log.count("process has finished cleanly") == 2, process.log
        assert {message.linear.x for message in feed} <= {0.0, speed}
    assert "/left/cmd_vel" in topics_in(world.folder / "left")


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("spacecraft", ["duration:=soon"], "'simulation.duration'"),
        ("spacecraft", ["domain_id:=300"], "not a ROS domain"),
        ("spacecraft", ["record:=/"], "exists"),
        ("filter", ["config:=ground_robt"], "did you mean 'ground_robot'"),
        ("filter", ["config:=ground_robot", "remappings:=imu"], "not a remapping"),
    ],
)
def test_a_bad_argument_fails_the_launch_before_any_node_starts(world, name, arguments, cause):
    process = launch(world, name, *arguments)
    assert world.finish(process) != 0
    assert cause in process.log
    assert "process started" not in process.log
    assert "Traceback" not in process.log
