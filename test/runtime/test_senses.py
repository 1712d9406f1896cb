"""A simulated robot whose filter hears of the world only through messages and transforms."""

import math

import numpy as np
import pytest
import sensor_messages as messages
from sensor_messages import stamp

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.result import Mode
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.feeds import feeds_of
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.runtime.senses import Senses
from drbcbf_ros.runtime.streams import Sample
from drbcbf_ros.runtime.topics import topics_of
from drbcbf_ros.simulation.laser import Surroundings

PERIOD, NOSE, WALL = 0.02, 0.254, 2.0
ROOM = Surroundings(walls=[[WALL, -9, WALL, 9]])
YARD = [(-3, -3), (WALL, -3), (WALL, 3), (-3, 3)]
BLOCK = [(WALL, -3), (4, -3), (4, 3), (WALL, 3)]


class Robot:
    """Its one source is called ``it``, unless the overrides say otherwise. It drives along x, and does not steer."""

    def __init__(self, kind="scan", others=None, **source):
        sources = {"scan": {"kind": "none"}, "it": {"kind": kind, **source}}
        config = load_config("lidar_robot", {"sources": sources, "intervention": "scale"}).updated(others or {})
        self.runtime = Runtime(config, build_filter(config))
        self.senses, self._topic = Senses(config, self.runtime), topics_of(config, self.runtime.safety.plant).states[0]
        self.state, self.now, self.ticks, self.frame = np.zeros(5), 0.0, [], "odom"

    def send(self, message, name="it"):
        self.senses.on_message(name, message, self.now, stamp(self.now))

    def tf(self, parent, child, static=False, lead=0.0, **pose):
        self.senses.on_transforms(messages.tf(parent, child, self.now + lead, **pose), static=static)

    def scan(self, age=0.0, side=1, frame="laser", **more):
        ranges = ROOM.ranges(self.state, -math.pi, math.tau / 720, 720)
        return messages.scan(np.roll(ranges[::-1], 1) if side < 0 else ranges, self.now - age, frame, **more)

    def drive(self, seconds, each=lambda: None, command=(1.0, 0.0)):
        """Call ``each`` at every state, and return the last tick."""
        for _ in range(round(seconds / PERIOD)):
            sample, now = Sample(self.state.tolist(), 0.0), self.now
            self.runtime.on_state(now, sample.values, age=0.0)
            self.senses.on_state(self._topic, messages.odometry(now, self.frame), sample, now, stamp(now))
            self.runtime.on_command(now, command)
            each()
            if self.senses.is_overdue(now):
                self.senses.settle(now)
            self.ticks.append(self.runtime.tick(now))
            self.senses.settle(now)
            self.state = self.runtime.safety.plant.advance(self.state, self.ticks[-1].command, PERIOD)
            self.now = round(now + PERIOD, 9)
        return self.ticks[-1]

    def assert_stopped_at(self, x, within=0.2):
        assert sum(tick.mode == Mode.PASS for tick in self.ticks) > 25
        assert x - within < max(tick.state[0] for tick in self.ticks) + NOSE < x

    def assert_held_by(self, words):
        tick = self.ticks[-1]
        assert (tick.mode, tick.command.tolist()) == (Mode.BACKUP, [0.0, 0.0])
        assert "source 'it'" in tick.reason and words in tick.reason, tick.reason


def lasered(**more):
    robot = Robot(**more)
    robot.tf("base_link", "laser", static=True)
    return robot


@pytest.mark.parametrize("side", [1, -1])
def test_a_scanner_is_placed_by_its_transform_even_upside_down(side):
    robot = Robot()
    robot.tf("base_link", "mast", static=True, z=0.3, yaw=1.0)
    robot.tf("mast", "laser", static=True, roll=math.pi * (side < 0))

    def scan():
        ranges = ROOM.ranges(robot.state + np.array([0, 0, 1.0, 0, 0]), -math.pi, math.tau / 720, 720)
        robot.send(messages.scan(np.roll(ranges[::-1], 1) if side < 0 else ranges, robot.now))

    robot.drive(5, scan)
    robot.assert_stopped_at(WALL)


@pytest.mark.parametrize("offset", [0.0, 0.24, -4000.0])
def test_a_late_scan_is_placed_where_the_robot_was_at_its_stamp(offset):
    """With the scanner's clock off by a stated offset too."""
    robot, under_way = lasered(timeout=0.5, clock_offset=-offset if offset else None), []

    def scan():
        under_way.append(robot.scan(age=-offset))
        if len(under_way) > 10:
            robot.send(under_way.pop(0))

    robot.drive(1.0, scan, command=(0.0, 2.0))
    returns = robot.runtime.safety._sight.returns("it")
    assert robot.state[4] > 1.5 and len(returns) > 50
    np.testing.assert_allclose(returns[:, 0], WALL, atol=1e-3)


def test_a_scanner_that_is_stamped_in_the_future_keeps_working_and_is_named():
    robot = lasered()
    robot.drive(5, lambda: robot.send(robot.scan(age=-0.24)))
    robot.assert_stopped_at(WALL)
    assert "stamped 0.24 s ahead of this clock" in dict(robot.senses.problems())["it"]


@pytest.mark.parametrize("stamps_its_last_beam", [False, True])
def test_a_scanner_that_sweeps_while_the_robot_moves_is_as_old_as_its_first_beam(stamps_its_last_beam):
    robot = lasered()
    robot.drive(0.2)
    robot.send(robot.scan(age=0.02 if stamps_its_last_beam else 0.12, time_increment=0.1 / 719))
    acts = robot.senses.settle(robot.now)
    assert [act.time for act, _ in acts] == pytest.approx([0.08])


@pytest.mark.parametrize(("height", "stops"), [(0.0, False), (0.3, True), (0.8, False)])
@pytest.mark.parametrize("frame", ["camera", "base_link", "odom"])
def test_only_the_points_of_a_cloud_within_its_height_band_stop_the_robot(height, stops, frame):
    mount = None if frame == "camera" else [0.0, 0.0, 1.0, 0.0, 0.5, 0.0]
    robot = Robot("points", field_of_view=6.2832, min_height=0.05, max_height=0.5, mount=mount)
    robot.tf("base_link", "camera", static=True, z=1.0, pitch=0.5)
    bar, (cos, sin) = np.linspace((WALL, -1, height), (WALL, 1, height), 101), (math.cos(0.5), math.sin(0.5))

    def cloud():
        ahead = bar - (robot.state[0], 0, 0)
        seen = (ahead - (0, 0, 1)) @ np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
        if round(robot.now / PERIOD) % 5 == 0:
            robot.send(messages.cloud({"camera": seen, "base_link": ahead, "odom": bar}[frame], robot.now, frame))

    robot.drive(4, cloud)
    if stops:
        robot.assert_stopped_at(WALL)
    else:
        assert robot.state[0] > WALL + 1


def test_sensors_that_share_a_topic_are_told_apart_by_their_frames_and_each_is_missed():
    other = {"kind": "range", "frame": "rear", "mount": [-NOSE, 0, math.pi]}
    robot = Robot("range", {"sources.other": other, "sight.unseen": "free"}, frame="front", mount=[NOSE, 0, 0])

    def ping(*frames):
        for frame, distance in zip(frames, (math.inf, WALL - NOSE - robot.state[0]), strict=False):
            for name in ("it", "other"):
                robot.send(messages.sonar(distance, robot.now, frame), name)

    robot.drive(4, lambda: ping("rear", "front"))
    robot.assert_stopped_at(WALL)
    robot.drive(0.5, lambda: ping("rear"))
    robot.assert_held_by("none in 'front'")


def yard_map(time):
    cells = np.zeros((120, 140))
    cells[:, 100:] = 100
    return messages.grid(cells, 0.05, time, x=-3.0, y=-3.0)


STANDING = {
    "map": yard_map,
    "keep_in": lambda time: messages.polygon(YARD, time),
    "keep_out": lambda time: messages.polygon(BLOCK, time),
}


@pytest.mark.parametrize("kind", [*STANDING, "from the config"])
def test_a_fence_in_the_map_stays_put_while_the_odometry_drifts(kind):
    """The odometry reads 0.1 m/s short. A localiser says so, stamped ahead as AMCL's are."""
    robot = Robot(kind) if kind in STANDING else Robot("keep_in", frame="map", points=np.ravel(YARD))
    if kind in STANDING:
        robot.send(STANDING[kind](-5000.0))
    robot.drive(5, lambda: robot.tf("map", "odom", lead=1.0, x=0.1 * min(robot.now, 1.5) + 0.35))
    robot.assert_stopped_at(WALL - 0.5, within=0.1)


def test_a_live_keep_out_zone_can_be_raised_and_lifted():
    robot = Robot("keep_out")
    robot.drive(0.1)
    robot.assert_held_by("nothing yet")
    robot.send(messages.polygon(BLOCK, None, "odom"))
    robot.drive(4)
    robot.assert_stopped_at(WALL)
    robot.send(messages.polygon([], None, "odom"))
    assert robot.drive(1).mode == Mode.PASS and robot.state[0] > WALL


def test_a_polygon_in_the_robots_frame_stays_where_it_was_seen_and_waits_for_the_state_without_a_stutter():
    robot = Robot("keep_out", timeout=10.0)
    robot.send(messages.polygon([], 0.0, "base_link"))
    robot.drive(0.5)
    ahead = robot.state[0]
    robot.send(messages.polygon(np.array(BLOCK) - (ahead, 0), robot.now, "base_link"))
    robot.senses.settle(robot.now)  # before the state of that time has come
    robot.drive(4)
    robot.assert_stopped_at(WALL)
    assert not any("source" in tick.reason for tick in robot.ticks[2:])


def test_a_polygon_with_a_timeout_must_be_sent_anew():
    robot = Robot("keep_in", timeout=0.5)
    assert robot.drive(0.6, lambda: robot.send(messages.polygon(YARD, robot.now, "odom"))).mode == Mode.PASS
    frozen = messages.polygon(YARD, robot.now, "odom")
    robot.drive(0.6, lambda: robot.send(frozen))
    robot.assert_held_by("s old")


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (lambda robot: None, "s old"),
        (lambda robot: robot.scan(age=robot.now - 0.1), "its stamp"),
        (lambda robot: robot.scan(age=(robot.now - 0.2) * 0.9), "s old"),
        (lambda robot: robot.scan(frame="lidar"), "'base_link' -> 'lidar' is missing"),
        (lambda robot: robot.scan(frame=""), "no frame_id"),
        (lambda robot: robot.scan(frame="tilted"), "tilted by 29 degrees"),
        (lambda robot: robot.scan(angle_increment=math.nan), "angle_increment"),
        (lambda robot: robot.scan(range_min=40.0), "range_min"),
        (lambda robot: robot.scan(time_increment=1.0), "sweep of 719 s"),
        (lambda robot: messages.scan([], robot.now), "ranges"),
        (lambda robot: messages.scan(np.full(720, math.nan), robot.now), "no valid reading"),
        (lambda robot: messages.scan(np.ones(10**6 + 1), robot.now), "the limit is"),
        (lambda robot: messages.sonar(1.0, robot.now, "laser"), "dropped a message"),
    ],
)
def test_a_scanner_that_goes_wrong_stops_the_robot_by_name_until_it_is_right_again(spoilt, words):
    robot = lasered()
    robot.tf("base_link", "tilted", static=True, pitch=0.5)
    assert robot.drive(0.2, lambda: robot.send(robot.scan()), (0.3, 0.0)).mode == Mode.PASS
    robot.drive(0.5, lambda: (message := spoilt(robot)) and robot.send(message), (0.3, 0.0))
    robot.assert_held_by(words)
    assert robot.drive(0.2, lambda: robot.send(robot.scan()), (0.3, 0.0)).mode == Mode.PASS


def two_localisers(robot):
    robot.tf("map", "odom", x=0.5 * (round(robot.now / PERIOD) % 2))


@pytest.mark.parametrize(
    ("localiser", "words"),
    [
        (lambda robot: None, "'map' -> 'odom' is stale"),
        (lambda robot: robot.tf("map", "odom", x=math.nan), "is unusable"),
        (lambda robot: robot.tf("map", "odom", roll=1.0), "not level"),
        (lambda robot: robot.tf("map", "odom", x=5e8), "beyond the limit"),
        (two_localisers, "two publishers"),
        (lambda robot: (robot.tf("map", "odom"), robot.tf("world", "odom")), "transform"),
        (lambda robot: (robot.tf("map", "odom"), robot.tf("odom", "base_link", x=-1.0)), "conflict with the state"),
    ],
)
def test_a_bad_transform_is_named_and_is_never_free_space(localiser, words):
    robot, slowly = Robot("keep_out", frame="map", points=np.ravel(BLOCK)), (0.1, 0.0)
    robot.drive(0.1, command=slowly)
    robot.assert_held_by("'odom' -> 'map' is missing")
    assert {tick.mode for tick in robot.ticks} == {Mode.BACKUP}
    assert robot.drive(0.2, lambda: robot.tf("map", "odom"), slowly).mode == Mode.PASS
    robot.drive(0.8, lambda: localiser(robot), slowly)
    robot.assert_held_by(words)

    def repaired():
        robot.tf("map", "odom")
        robot.tf("odom", "base_link", x=robot.state[0])

    assert robot.drive(1.5, repaired, slowly).mode == Mode.PASS


@pytest.mark.parametrize(
    ("kind", "bad", "words"),
    [
        ("keep_in", messages.polygon([(0, 0), (math.nan, 1), (1, 1)], 0.1, "odom"), "finite"),
        ("keep_out", messages.polygon([(5, 5), (6, 6)], 0.1, "odom"), "corners"),
        ("keep_out", messages.polygon(BLOCK, 0.1, ""), "no frame_id"),
        ("keep_out", messages.polygon(BLOCK, 0.1, "warehouse"), "'warehouse' is missing"),
        ("map", messages.grid(np.zeros((4, 4)), 0.0, 0.1, "odom"), "resolution"),
        ("map", messages.grid(np.zeros((4, 4)), 1.0, 0.1, "odom", pitch=0.3), "not level"),
    ],
)
def test_the_last_good_map_or_polygon_does_not_stand_in_for_a_bad_one(kind, bad, words):
    robot, good = Robot(kind), STANDING[kind](0.0)
    robot.tf("map", "odom", static=True)
    robot.send(good)
    assert robot.drive(0.1).mode == Mode.PASS
    robot.send(bad)
    robot.drive(0.6)
    robot.assert_held_by(words)
    robot.send(good)
    assert robot.drive(0.1).mode == Mode.PASS


@pytest.mark.parametrize("upset", ["clock", "frame", "jump", "restart"])
def test_the_robot_sees_on_after_its_clock_or_its_odometry_has_jumped(upset):
    robot, origin = lasered(), [0.0]

    def scan():
        ranges = ROOM.ranges(robot.state - (origin[0], 0, 0, 0, 0), -math.pi, math.tau / 720, 720)
        robot.send(messages.scan(ranges, robot.now))

    robot.drive(0.6, scan)
    robot.now = {"clock": -100.0, "restart": 3.0}.get(upset, robot.now)
    robot.frame = "odom_2" if upset == "frame" else "odom"
    origin[0] = 0.0 if upset == "clock" else -1.5
    robot.state[0] += origin[0]
    robot.ticks.clear()
    robot.drive(4, scan)
    robot.assert_stopped_at(WALL + origin[0])


def test_no_value_in_any_field_gets_an_exception_out_or_a_wait_without_end():
    random, nasty = np.random.default_rng(0), [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e30, 1e-30]
    kinds = ("points", "range", "map", "keep_in", "keep_out")
    robot = lasered(others={f"sources.{kind}.kind": kind for kind in kinds})

    def spoil(fields):
        for name, value in vars(fields).items():
            if isinstance(value, float | int) and name not in ("sec", "nanosec") and random.random() < 0.1:
                odd = nasty[random.integers(len(nasty))]
                setattr(fields, name, odd if isinstance(value, float) else int(random.choice([0, 1, 2**32 - 1])))
            for inner in value if isinstance(value, list) else [value]:
                if hasattr(inner, "__dict__"):
                    spoil(inner)
        return fields

    def everything():
        now = robot.now
        robot.send(spoil(robot.scan()))
        robot.send(spoil(messages.cloud(random.choice([*nasty, 1.0], (5, 3)), now, "laser")), "points")
        robot.send(spoil(messages.sonar(1.0, now, "laser")), "range")
        robot.senses.on_transforms(spoil(messages.tf("map", "odom", now)), static=False)
        for kind, make in STANDING.items():
            robot.send(spoil(make(now)), kind)

    robot.drive(6, everything)
    assert not any(tick.error for tick in robot.ticks)
    assert all(one.accepted and one.dropped and len(one.waiting) <= 16 for one in robot.senses.channels.values())


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"tf.kind": "scan"}, "already has a topic"),
        ({"scan.type": "LaserScan"}, "only kind 'points'"),
        ({"scan.mount": [1.0, 2.0]}, "x, y and yaw"),
        ({"floor.kind": "map", "floor.mount": [0, 0, 0]}, "give a map a frame"),
    ],
)
def test_a_source_that_makes_no_sense_is_refused(source, words):
    with pytest.raises(ConfigError, match=words):
        feeds_of(load_config("lidar_robot", {"sources": source}))


@pytest.mark.parametrize("lead", [4.0, 7.0])
def test_a_dead_localiser_gains_one_second_at_most_by_stamping_ahead(lead):
    robot = Robot("keep_in", frame="map", points=np.ravel(YARD))
    robot.drive(0.2, lambda: robot.tf("map", "odom", lead=lead), command=(0.0, 0.0))
    robot.drive(3.0, command=(0.0, 0.0))
    assert {tick.mode for tick in robot.ticks[round(1.8 / PERIOD) :]} == {Mode.BACKUP}
    robot.assert_held_by("stale")


def test_no_transform_or_scan_from_before_a_clock_jump_is_used_after_it():
    fenced, seeing = Robot("keep_in", frame="map", points=np.ravel(YARD)), lasered()
    fenced.now = seeing.now = 10.0
    assert fenced.drive(0.2, lambda: fenced.tf("map", "odom"), command=(0.0, 0.0)).mode == Mode.PASS
    assert seeing.drive(0.2, lambda: seeing.send(seeing.scan()), command=(0.0, 0.0)).mode == Mode.PASS
    fenced.now = seeing.now = 7.0
    fenced.drive(0.2, command=(0.0, 0.0))
    fenced.assert_held_by("missing")
    seeing.drive(0.2, lambda: seeing.send(seeing.scan(age=-3.0)), command=(0.0, 0.0))
    seeing.assert_held_by("before the clock jumped")
    assert seeing.drive(0.2, lambda: seeing.send(seeing.scan()), command=(0.0, 0.0)).mode == Mode.PASS


def test_an_old_zone_does_not_take_on_the_age_of_the_one_that_it_replaces():
    robot = Robot("keep_out", timeout=1.0)
    assert robot.drive(0.2, lambda: robot.send(messages.polygon(BLOCK, robot.now, "odom"))).mode == Mode.PASS
    robot.drive(0.1, lambda: robot.send(messages.polygon(np.add(BLOCK, 9.0).tolist(), -10.0, "odom")))
    robot.assert_held_by("old")
