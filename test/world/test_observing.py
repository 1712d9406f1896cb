"""The observe calls: their freshness, their checks, and what outlasts a change."""

import math
import tracemalloc

import numpy as np
import pytest
from seeing import AHEAD, AT_REST, FAN, OPEN, SCANNER, Drive, with_sources

from drbcbf_ros.api import ConfigError, InputError, Mode, load_filter

SCAN = FAN | {"ranges": OPEN, "pose": SCANNER, "time": 0.0}
CONE = {"distance": 1.0, "field_of_view": 0.5, "range_min": 0.02, "range_max": 3.0, "pose": SCANNER, "time": 0.0}
GOOD = {
    "scan": SCAN,
    "range": CONE,
    "points": {"points": [[1.0, 1.0, 0.2]], "pose": SCANNER, "time": 0.0},
    "map": {"cells": np.zeros((9, 9)), "resolution": 1.0, "pose": (-4, -4, 0)},
    "polygon": {"corners": [[5, 5], [6, 5], [6, 6]]},
}


def test_without_a_scan_nothing_moves():
    safety = load_filter("lidar_robot")
    result = safety.step(AT_REST, AHEAD, time=0.0)
    assert (result.mode, result.reason) == (Mode.BACKUP, "source 'scan' has sent nothing yet")
    assert not result.command.any() and not safety.backup(AT_REST).in_invariant_set
    assert (safety.state_names, safety.input_names) == (
        ("x", "y", "heading", "speed", "turn_rate"),
        ("speed", "turn_rate"),
    )


@pytest.mark.parametrize("ranges", [list(OPEN), OPEN.astype(np.float32), np.full(720, 5), np.full(1440, 5.0)[::2]])
@pytest.mark.parametrize("time", [0, 1.8e9, np.float64(3.0), None])
def test_one_scan_is_enough_in_any_form_with_or_without_a_time(ranges, time):
    safety = load_filter("lidar_robot")
    safety.observe_scan(ranges, **FAN, pose=[0.055, 0, 0], time=time or 0)
    assert safety.step(AT_REST, AHEAD, time=time).mode is Mode.PASS


@pytest.mark.parametrize(("time", "words"), [(0.31, "is 0.31 s old"), (-0.5, "is 0.50 s ahead of the state")])
@pytest.mark.parametrize("started", [False, True])
def test_a_scan_out_of_its_time_stops_the_robot(time, words, started):
    safety = load_filter("lidar_robot")
    if started:
        safety.observe_scan(**SCAN | {"time": -0.6})
        safety.step(AT_REST, [0.0, 0.0], time=-0.6)
    safety.observe_scan(**SCAN)
    assert safety.step(AT_REST, AHEAD, time=time).reason == f"source 'scan' {words}"


def test_scans_of_nothing_but_errors_are_no_sign_of_life():
    safety = load_filter("lidar_robot")
    for tick in range(20):
        safety.observe_scan(**SCAN | {"ranges": OPEN * (math.nan if tick else 1), "time": 0.02 * tick})
        result = safety.step(AT_REST, [0.0, 0.0], time=0.02 * tick)
    assert result.reason == "source 'scan' has no valid reading"


def test_every_source_must_be_fresh_by_its_own_timeout():
    safety = with_sources(front={"kind": "scan"}, rear={"kind": "scan", "timeout": 1.0})
    safety.observe_scan(**SCAN, source="rear")
    for time, mode in [(0.5, Mode.PASS), (1.1, Mode.BACKUP)]:
        safety.observe_scan(**SCAN | {"time": time}, source="front")
        assert safety.step(AT_REST, AHEAD, time=time).mode is mode
    with pytest.raises(InputError, match="one of front, rear"):
        safety.observe_scan(**SCAN)


def test_a_scan_that_comes_late_does_not_undo_a_newer_one():
    safety = load_filter("lidar_robot")
    safety.observe_scan(**SCAN | {"ranges": np.full(720, 0.6), "time": 0.1})
    safety.step(AT_REST, [0.0, 0.0], time=0.1)
    safety.observe_scan(**SCAN)
    assert not safety.backup([0.0, 0.0, 0.0, 1.5, 0.0]).in_invariant_set


def test_a_very_late_scan_costs_a_stop_but_not_the_memory():
    drive = Drive().go(AHEAD, 2).go([0.0, 0.0], 1)
    drive.safety.observe_scan(**SCAN)
    assert drive.safety.step(drive.state, AHEAD, time=drive.time - 0.01).mode is Mode.BACKUP
    assert drive.go([-1.0, 0.0], 1).results[-1].mode is Mode.PASS


@pytest.mark.parametrize("steps_first", [False, True])
def test_a_clock_that_starts_again_drops_what_was_seen(steps_first):
    drive = Drive().go(AHEAD, 2).go([0.0, 0.0], 1)
    if steps_first:
        drive.safety.step(drive.state, [0.0, 0.0], time=-0.02)
    drive.tick, place = 0, drive.state[0]
    assert place - 0.08 < drive.go([-1.0, 0.0], 1).state[0] and drive.go(AHEAD, 0.5).results[-1].mode is Mode.PASS


@pytest.mark.parametrize("clock", ["runs on", "starts again", "is not given"])
def test_one_filter_serves_a_robot_that_is_put_down_somewhere_else(clock):
    safety = load_filter("lidar_robot")
    for index, x in enumerate([0.0, 50.0, 51.0, -20.0]):
        time = 100.0 + (10 if clock == "runs on" else -10) * index
        safety.observe_scan(**SCAN | {"pose": (x + 0.055, 0.0, 0.0), "time": time - 0.04})
        assert safety.step([x, 0, 0, 0, 0], AHEAD, time=None if clock == "is not given" else time).mode is Mode.PASS


def test_a_question_about_a_state_assumes_nothing_for_later():
    safety = load_filter("lidar_robot")
    safety.observe_scan(**SCAN)
    assert safety.backup([-0.5, 0, 0, 0, 0]).in_invariant_set
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    assert not safety.backup([-0.5, 0, 0, 0, 0]).in_invariant_set
    assert safety.step(AT_REST, AHEAD, time=0.02).mode is Mode.PASS


def test_what_was_seen_outlasts_a_change_of_limits():
    drive = Drive().go(AHEAD, 2).go([0.0, 0.0], 1)
    old, drive.safety = drive.safety, load_filter("lidar_robot", plant={"max_speed": 1.0})
    drive.safety._inherit(old)
    del old
    assert drive.go([-1.0, 0.0], 1).results[-1].mode is Mode.PASS


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("scan", {"ranges": []}, "one row"), ("scan", {"ranges": [[1.0]]}, "one row"),
        ("scan", {"ranges": None}, "array"),
        ("scan", {"ranges": ["1"]}, "real numbers"), ("scan", {"ranges": np.ones(10**6 + 1)}, "limit is 1,000,000"),
        ("scan", {"ranges": np.array(1.0)}, "the ranges"), ("scan", {"angle_increment": 0.0}, "not 0"),
        ("scan", {"angle_min": math.nan}, "finite"), ("scan", {"angle_min": -135.0}, "radians"),
        ("scan", {"angle_increment": 0.375}, "radians"), ("scan", {"range_max": 0.0}, "range_min"),
        ("scan", {"range_min": "near"}, "number"), ("scan", {"angle_min": 1j}, "number"),
        ("scan", {"pose": (0.0, math.nan, 0.0)}, "the pose"), ("scan", {"pose": (0.0, 0.0)}, "the pose"),
        ("scan", {"pose": (1e300, 0.0, 0.0)}, "limit"), ("scan", {"time": math.inf}, "time"),
        ("scan", {"time": None}, "time"),
        ("scan", {"pose_error": (-1, 0)}, "pose_error"), ("scan", {"robot": 3}, "robot's pose"),
        ("scan", {"source": "map"}, "one of scan"), ("range", {"distance": [1, 2]}, "one number"),
        ("range", {"field_of_view": 30}, "field_of_view"),
        ("points", {"points": np.ones((4, 4))}, "rows of x, y and z"),
        ("points", {"points": np.broadcast_to(1.0, (10**8, 3))}, "limit is 10,000,000"),
        ("points", {"pose": 2 * np.eye(4)}, "rotation"), ("map", {"cells": [1, 2]}, "rows and columns"),
        ("map", {"cells": np.broadcast_to(0, (20_000, 20_000))}, "limit is 100,000,000"),
        ("map", {"resolution": 0}, "resolution"), ("polygon", {"corners": [[0, 0], [1, 1]]}, "3 or more"),
        ("polygon", {"corners": [[0, 0], [1, 1], [0, math.inf]]}, "finite"),
        ("polygon", {"corners": np.ones((10_001, 2))}, "limit is 10,000"),
    ],
)  # fmt: skip
def test_bad_input_is_refused_and_changes_nothing(everything, kind, change, words):
    before = everything._sight.remembered(), everything._sight.fresh
    with pytest.raises(InputError, match=words):
        getattr(everything, f"observe_{kind}")(**GOOD[kind] | change)
    np.testing.assert_equal((everything._sight.remembered(), everything._sight.fresh), before)
    assert everything.step(AT_REST, [0.1, 0.0]).mode is Mode.PASS


@pytest.fixture(scope="module")
def everything():
    safety = with_sources(**{kind: {"kind": "keep_out" if kind == "polygon" else kind} for kind in GOOD})
    for kind, arguments in GOOD.items():
        getattr(safety, f"observe_{kind}")(**arguments)
    safety.step(AT_REST, [0.0, 0.0])
    return safety


@pytest.mark.parametrize("seed", range(6))
def test_wild_numbers_give_a_command_in_the_input_set(seed):
    random = np.random.default_rng(seed)
    safety = load_filter("lidar_robot", sources={"cloud": {"kind": "points"}}, sight={"obstacle_speed": seed % 2 * 0.1})
    wild = np.array([0.0, -0.0, 1e-300, 0.1, 1.0, 3.0, 29.9, 1e7, 1e300, -1.0, math.inf, -math.inf, math.nan])
    for tick in range(60):
        pose, time = random.choice([0.0, 0.0, 0.3, 5.1, -5.2, 9e6], 3), tick * 0.02 + random.choice([0, 0, 0, -9, 1e9])
        count = random.choice([1, 2, 50, 2000])
        fan = {"angle_min": -3.0, "angle_increment": random.choice([1e-8, -1.0, 6.0]) / count**0.2, "range_min": 0.0}
        if abs(fan["angle_increment"]) * count < 12:
            safety.observe_scan(random.choice(wild, count), **fan, range_max=math.inf, pose=pose, time=time)
        safety.observe_points(
            random.choice(wild, (count, 3)), pose=pose, time=time, pose_error=random.choice(wild[:8], 2)
        )
        state = np.r_[pose, random.choice([0.0, 0.0, 1.0, 1e3, 1e300], 2)]
        assert safety.plant.input_set.contains(safety.step(state, random.choice(wild[:10], 2), time=time).command)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"sources": {"scan": {"kind": "none"}}}, "needs something to see by"), ({"tube": "flow"}, "tube: velocity"),
        ({"sources": {"rear": {"noise": 0.1}}}, "'sources.rear.kind' must be set"),
        ({"sources": {"scan": {"occupied": 60}}}, "is for the kind map"),
        ({"sources": {"scan": {"timeout": 0}}}, "positive"),
        ({"sources": {"scan": {"mask": [0, 0, 1, 1]}}}, "3 or more corners"),
        ({"sight": {"range": 9}}, "at most 200 cells"),
        ({"plant": {"footprint": [0, 0, 1, 0, 2, 0]}}, "too thin"),
    ],
)  # fmt: skip
def test_a_bad_config_is_refused(overrides, words):
    with pytest.raises(ConfigError, match=words):
        load_filter("lidar_robot", **overrides)


def test_memory_stays_flat_over_a_long_drive():
    safety = load_filter("lidar_robot")

    def drive(ticks):
        for tick in ticks:
            safety.observe_scan(**SCAN | {"pose": (0.1 * tick, 0.0, 0.0), "time": 0.05 * tick})
            assert safety.step([0.1 * tick, 0, 0, 2.0, 0], [2.0, 0], time=0.05 * tick).mode is Mode.PASS

    drive(range(100))
    tracemalloc.start()
    drive(range(100, 3100))
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 20_000
