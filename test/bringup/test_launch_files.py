"""The launch files under upstream's own `ros2 launch`."""

import os
import re
import shutil
import signal

import pytest
from demo_harness import processes_naming
from geometry_msgs.msg import Twist
from manual import blocks, spans
from nav_msgs.msg import Odometry
from ros_harness import ros_world
from rosbags.highlevel import AnyReader

from drbcbf_ros.parameters.config import config_path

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
        ("lidar_robot", [], 250),
        ("quadrotor", [], 500),
        ("arm", [], 1250),
    ],
)
def test_a_simulation_runs_in_a_domain_of_its_own_and_ends_by_itself(world, name, arguments, ticks):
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


@pytest.mark.parametrize("arguments", [[], ["record:=false"]])
def test_a_simulation_runs_without_recording(world, arguments):
    process = launch(world, "spacecraft", "duration:=1", *arguments)
    assert world.finish(process) == 0
    assert process.log.count("process has finished cleanly") == 3, process.log
    assert not os.path.exists("false")


INCLUDING = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import SetParameter

def generate_launch_description():
    path = get_package_share_directory("drbcbf_ros") + "/launch/filter.launch.py"
    includes = [
        IncludeLaunchDescription(PythonLaunchDescriptionSource(path), launch_arguments=given.items())
        for given in {includes!r}
    ]
    driver = ExecuteProcess(cmd=["tail", "-f", __file__], name="driver")
    after = LogInfo(msg=["still set: ", LaunchConfiguration("config")])
    return LaunchDescription([SetParameter("robot_name", "ours"), driver, *includes, after])
"""


def launch_including(world, *includes):
    """A robot's own launch file: a parameter for all nodes, a driver, and a filter for each set of arguments."""
    (path := world.folder / "robot.launch.py").write_text(INCLUDING.format(includes=includes))
    return world.start("ros2", "launch", path)


def started(process):
    """The id of each process that a launch has started, by its name."""
    return {name: int(pid) for name, pid in re.findall(r"\[(\w+-\d+)\]: process started with pid \[(\d+)", process.log)}


def interrupt(world, process):
    process.signal(signal.SIGINT)
    assert world.finish(process) == 0, process.log


@pytest.mark.parametrize("record", ["", "bag"])
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_including_launch_outlives_the_filter(world, record, ending):
    process = launch_including(world, {"config": "ground_robot", "record": record and str(world.folder / record)})
    world.listen(Twist, "/cmd_safe").next()
    world.until(lambda: not record or "recording to" in process.log, "the recorder")
    os.kill(started(process)["filter-2"], ending)
    ended = r"\[recorder-3\]: process has finished cleanly" if record else r"\[filter-2\]: process has"
    world.until(lambda: re.search(ended, process.log), "the end to be seen")
    interrupt(world, process)
    before, found, after = process.log.partition("user interrupted")
    assert found and "[driver-1]: process has" in after and "exception" not in before, process.log


def test_a_second_include_does_not_drive_the_base_of_the_first(world):
    first = {"config": "ground_robot", "namespace": "left", "cmd_safe": "/left/cmd_vel"}
    process = launch_including(world, first, {"config": "ground_robot", "namespace": "right"})
    for topic in ("/left/cmd_vel", "/right/cmd_safe"):
        world.listen(Twist, topic).next()
    assert world.node.count_publishers("/left/cmd_vel") == 1
    interrupt(world, process)
    assert "cmd_safe:=/left/cmd_vel was for an earlier include" in process.log
    assert "still set: ground_robot" in process.log


@pytest.mark.parametrize("bad", [{"config": "ground_robt"}, {"use_sim_time": "maybe"}, {"namespace": "robot-2"}])
def test_a_bad_second_include_fails_the_launch_and_leaves_nothing_running(world, bad):
    good = {"config": "ground_robot", "remappings": f"unused:=run_{os.getpid()}"}
    process = launch_including(world, good, {"config": "ground_robot"} | bad)
    assert world.finish(process) != 0
    assert next(iter(bad.values())) in process.log
    assert not processes_naming(good["remappings"]) and not processes_naming(str(world.folder)), process.log


# In place of Nav2's: each distribution's last servers, with only their output.
NAVIGATION = """
import os, sys
from launch import LaunchDescription
from launch_ros.actions import Node

SERVER = "import rclpy; from geometry_msgs.msg import Twist; rclpy.init(); node = rclpy.create_node('server'); "
SERVER += "node.create_publisher(Twist, 'cmd_vel', 1); rclpy.spin(node)"

def generate_launch_description():
    names = ["behavior_server"] if os.environ["ROS_DISTRO"] == "humble" else ["collision_monitor", "docking_server"]
    return LaunchDescription([Node(executable=sys.executable, arguments=["-c", SERVER], name=name) for name in names])
"""


def test_the_manuals_launch_file_leaves_the_filter_alone_on_the_bases_topic(world, monkeypatch):
    monkeypatch.chdir(world.folder)
    shutil.copy(config_path("lidar_robot"), "my_robot.yaml")
    for name, text in {
        "robot.launch.py": blocks("nav2.md", "python")[0],
        "share/nav2_bringup/launch/navigation_launch.py": NAVIGATION,
        "share/ament_index/resource_index/packages/nav2_bringup": "",
    }.items():
        (world.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (world.folder / name).write_text(text)
    prefixes, distro = f"{world.folder}:{os.environ['AMENT_PREFIX_PATH']}", os.environ.get("ROS_DISTRO", "jazzy")
    process = world.start("ros2", "launch", "./robot.launch.py", AMENT_PREFIX_PATH=prefixes, ROS_DISTRO=distro)
    world.listen(Twist, "/cmd_vel").next()
    servers = 1 if distro == "humble" else 2
    world.until(lambda: world.node.count_publishers("/cmd_vel_unfiltered") == servers, "the servers")
    assert world.node.count_publishers("/cmd_vel") == 1
    interrupt(world, process)


def test_ros2_run_records_a_filter_that_is_already_running(world):
    (line,) = (span for span in spans("bags.md") if span.startswith("ros2 run"))
    world.drbcbf("filter", "ground_robot")
    feed = world.listen(Twist, "/cmd_safe")
    feed.next()
    recorder = world.start(*line.replace("CONFIG", "ground_robot").replace("PATH", str(world.folder / "bag")).split())
    world.until(lambda: world.node.count_subscribers("/cmd_safe") == 2, "the recorder")
    feed.take(200)
    os.killpg(recorder.popen.pid, signal.SIGINT)  # as a terminal does: `ros2 run` passes no signal on
    assert world.finish(recorder) == 0, recorder.log
    assert "/cmd_safe" in topics_in(world.folder / "bag")
