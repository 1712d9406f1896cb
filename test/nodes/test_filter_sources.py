"""The filter node among drivers that publish as real ones do, and the replay of what it recorded."""

import array
import math
import re
import signal
import sys
import time

import numpy as np
import pytest
from filter_rig import BACKUP, FILTERED, NO_HURRY_TO_STOP, PASS, Rig, rules, stamp_of
from geometry_msgs.msg import Point32, PolygonStamped, TransformStamped, Twist
from nav_msgs.msg import OccupancyGrid, Odometry
from replay_fixtures import summary_of
from ros_harness import BEST_EFFORT, LATCHED, diagnostic, ros_world, values_of
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.simulation.laser import Surroundings

NEAR, FAR = 0.34, 3.0  # [m] from the robot's centre to a wall that stops it, and to one that does not
PATIENT = {"max_hold": 0.3, "max_delay": 0.1, "state_timeout": 1.0, "plant.max_speed": 0.3, "intervention": "scale"}
SOURCES = {
    "scan": {"timeout": 1.0},
    "camera": {"kind": "points", "topic": "depth/points", "field_of_view": 1.5, "timeout": 1.0},
    "sonar": {"kind": "range", "mount": [0.25, 0.0, 0.0], "timeout": 1.0},
    "map": {"kind": "map"},
    "yard": {"kind": "keep_in"},
    "zone": {"kind": "keep_out"},
}
# A reading from a gap in the odometry is smeared by all that the robot may have done in it, beyond what a camera can
# clear without turning. So a hold-up must drop it.
PARAMETERS = PATIENT | NO_HURRY_TO_STOP | {"transform_timeout": 0.15}
PARAMETERS |= {f"sources.{name}.{key}": value for name, source in SOURCES.items() for key, value in source.items()}
RECORDER = "import sys; from drbcbf_ros.nodes.recorder import main; sys.exit(main())"


def stamped(message, frame, age=0.0):
    message.header.frame_id = frame
    set_stamp(message, time.time_ns() - round(age * 1e9))
    return message


def link(parent, child, x=0.0, z=0.0):
    made = stamped(TransformStamped(child_frame_id=child), parent)
    made.transform.translation.x, made.transform.translation.z, made.transform.rotation.w = x, z, 1.0
    return made


def scan(wall):
    ranges = Surroundings(walls=[[wall, -9, wall, 9]]).ranges((0.05, 0, 0), -math.pi, math.tau / 720, 720)
    shape = {"angle_min": -math.pi, "angle_increment": math.tau / 720, "range_min": 0.05, "range_max": 30.0}
    return stamped(LaserScan(ranges=ranges.tolist(), **shape), "laser", 0.04)


def cloud(wall):
    rays = [(1, aside, up, 0) for aside in np.linspace(-0.5, 0.5, 40) for up in np.linspace(-2, 2, 5)]
    points = wall * np.array(rays, np.float32)
    fields = [PointField(name=name, offset=4 * index, datatype=7, count=1) for index, name in enumerate("xyz")]
    data = array.array("B", points.tobytes())
    return stamped(PointCloud2(width=200, height=1, fields=fields, point_step=16, row_step=3200, data=data), "camera")


def sonar(wall):
    return stamped(Range(field_of_view=0.5, min_range=0.02, max_range=4.0, range=wall - 0.25), "sonar")


def grid(wall):
    """In the map's frame, in which the robot stands at x = 10."""
    cells = np.zeros((200, 300), np.int8)
    cells[:, 100 + round(wall / 0.02) :] = 100
    made = stamped(OccupancyGrid(data=array.array("b", cells.tobytes())), "map", 5000.0)
    made.info.width, made.info.height, made.info.resolution = 300, 200, 0.02
    made.info.origin.position.x, made.info.origin.position.y = 8.0, -2.0
    return made


def polygon(west, east):
    made = stamped(PolygonStamped(), "map")
    corners = (west, -3.0), (east, -3.0), (east, 3.0), (west, 3.0)
    made.polygon.points = [Point32(x=10 + x, y=y) for x, y in corners]
    return made


class Parked(Rig):
    """A robot on blocks with a source of each kind, whose planner asks for 0.2 m/s. It is recorded."""

    def __init__(self, world):
        self.walls = dict.fromkeys(SOURCES, FAR)
        arguments = [*rules(PARAMETERS | {"config": "lidar_robot", "record": world.folder / "bag"}), "-r", "__ns:=/a"]
        self.recorder = world.start(sys.executable, "-c", RECORDER, "--ros-args", *arguments)
        self.standing = {
            "map": (world.stream(OccupancyGrid, "/a/map", qos=LATCHED).publisher, grid),
            "yard": (world.stream(PolygonStamped, "/a/yard", qos=LATCHED).publisher, lambda wall: polygon(-3.0, wall)),
            "zone": (world.stream(PolygonStamped, "/a/zone").publisher, lambda wall: polygon(wall, 5.0)),
        }
        for name in ("map", "yard"):  # before the filter is there
            self.move(name, FAR)
        fixed = TFMessage(transforms=[link("base_link", "laser", x=0.05), link("base_link", "camera", z=0.3)])
        world.stream(TFMessage, "/tf_static", qos=LATCHED).publisher.publish(fixed)
        self.localiser = world.stream(TFMessage, "/tf", self.locate, rate=20.0, qos=100)
        self.scanner = world.stream(LaserScan, "/a/scan", lambda: scan(self.walls["scan"]), rate=15.0, qos=BEST_EFFORT)
        self.camera = world.stream(PointCloud2, "/a/depth/points", lambda: cloud(self.walls["camera"]), rate=10.0)
        world.stream(Range, "/a/sonar", lambda: sonar(self.walls["sonar"]), rate=20.0, qos=BEST_EFFORT)
        super().__init__(world, "a", PARAMETERS, config="lidar_robot", types=(Odometry, Twist, Twist))
        zone = self.standing["zone"][0]
        heard = zone, self.scanner.publisher, self.camera.publisher, self.state.publisher
        world.until(lambda: all(one.get_subscription_count() == 2 for one in heard), "the filter and the recorder")
        command = Twist()
        command.linear.x = 0.2
        self.state.message, self.primary.message = lambda: stamped(Odometry(), "odom"), command
        self.reaches(BACKUP, "source 'zone' has sent nothing yet")
        self.move("zone", FAR)
        self.reaches(PASS)

    def locate(self):
        return TFMessage(transforms=[link("map", "odom", x=10.0)])

    def move(self, name, wall):
        self.walls[name] = wall
        if name in self.standing:
            publisher, make = self.standing[name]
            publisher.publish(make(wall))


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with ros_world(tmp_path_factory.mktemp("sources")) as world:
        yield Parked(world)


@pytest.mark.parametrize("name", SOURCES)
def test_each_source_alone_holds_the_robot_back_and_lets_it_go(robot, name):
    robot.move(name, NEAR)
    constraint = f"sources.{name}" if name in robot.standing else "seen"
    robot.status.next(
        lambda status: (
            status.mode == FILTERED
            and status.command[0] < 0.15
            and status.margins[status.margin_names.index(constraint)] < 0.1
        )
    )
    robot.move(name, FAR)
    robot.catches_up()


def test_rviz_is_shown_the_swept_footprint_and_the_point_that_binds(robot):
    markers = robot.world.listen(MarkerArray, "/a/filter_markers")
    robot.move("zone", NEAR)
    shown = markers.next(lambda array: array.markers[1].action == Marker.ADD and array.markers[1].color.r == 1.0)
    swept, binding, edge, *outlines = shown.markers
    assert (swept.ns, binding.ns, swept.header.frame_id) == ("swept_footprint", "binding_point", "odom")
    assert 0.254 <= max(point.x for point in swept.points) < NEAR
    assert binding.pose.position.x == pytest.approx(NEAR, abs=0.01)
    assert edge.points and [len(outline.points) for outline in outlines] == [5, 5]
    robot.move("zone", FAR)
    markers.next(lambda array: array.markers[1].action == Marker.DELETE)
    robot.world.node.destroy_subscription(markers.subscription)


def test_a_lost_scanner_stops_the_robot_by_name(robot):
    cause = r"source 'scan'( is [1-9]\d*\.\d\d s old|: the state is stale)"  # or a hold-up has spoilt its last scan
    sound, robot.scanner.message, timeout = robot.scanner.message, None, time.time() + SOURCES["scan"]["timeout"]
    held = robot.status.next(lambda status: stamp_of(status) > timeout and re.match(cause, status.reason))
    assert (held.mode, list(held.command)) == (BACKUP, [0.0, 0.0])
    robot.diagnostics.next(lambda array: re.search(cause, diagnostic(array, "filter").message))
    robot.scanner.message = sound
    robot.catches_up()


def test_a_bad_cloud_and_a_lost_localiser_each_stop_the_robot_by_name(robot):
    def torn():
        message = cloud(FAR)
        message.width = 201
        return message

    for stream, fault, words in (
        (robot.camera, torn, "source 'camera': dropped a message: its 3200 bytes are not"),
        (robot.localiser, None, "the transform 'map' -> 'odom' is stale"),
    ):
        sound, stream.message = stream.message, fault
        assert list(robot.reaches(BACKUP, words).command) == [0.0, 0.0]
        robot.says("inputs", words)
        stream.message = sound
        robot.reaches(PASS)
    counts = values_of(robot.says("inputs", ""))
    assert int(counts["camera dropped"]) > 0 and (counts["map publishers"], counts["map dropped"]) == ("1", "0")


# rclpy tells the second publisher of its unmatched QoS through a method that it has deprecated itself.
@pytest.mark.filterwarnings("ignore::DeprecationWarning:rclpy.event_handler")
def test_a_cloud_is_asked_for_reliably_for_as_long_as_all_of_its_publishers_offer_that(robot):
    def asked():
        peers = robot.world.node.get_subscriptions_info_by_topic("/a/depth/points")
        return [peer.qos_profile.reliability.name for peer in peers]

    robot.world.until(lambda: asked() == ["RELIABLE"] * 2, "the filter and the recorder")
    second = robot.world.node.create_publisher(PointCloud2, "/a/depth/points", BEST_EFFORT)
    robot.world.until(lambda: asked() == ["BEST_EFFORT"] * 2, "the filter and the recorder")
    robot.world.node.destroy_publisher(second)
    robot.world.until(lambda: asked() == ["RELIABLE"] * 2, "the filter and the recorder")
    robot.reaches(PASS)


def test_a_driver_of_another_type_is_named(robot):
    with robot.world.another_node("depth_driver") as node:
        node.create_publisher(LaserScan, "/a/map", 1)
        robot.says("inputs", "depth_driver publishes sensor_msgs/msg/LaserScan")


def test_what_was_seen_outlasts_a_live_change_and_the_whole_recording_is_reproduced(robot):
    assert robot.set({"plant.padding": 0.01}).successful
    robot.reaches(PASS)
    robot.move("map", NEAR)
    robot.reaches(FILTERED)
    robot.status.take(20)
    robot.recorder.may_end = True
    robot.recorder.signal(signal.SIGINT)
    assert robot.world.finish(robot.recorder) == 0
    summary = summary_of(robot.world.folder / "bag")
    assert (summary["kind"], summary["reproduced"], summary["config_changes"]) == ("reproduction", True, 1)
    assert summary["modes"]["FILTERED"]["ticks"] > 0 and all(one["used"] for one in summary["sources"].values())
    assert summary["comparisons"][0]["compared"] > summary["comparisons"][0]["unchecked"], summary["warnings"]
