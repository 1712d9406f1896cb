"""No cell that the memory takes to be free holds any part of an obstacle, and it finds most of those that are free."""

import math

import numpy as np
import pytest
from matplotlib.path import Path
from seeing import ALL_ROUND, AT_REST, FAN, OPEN, SCANNER, with_sources

from drbcbf_ros.api import load_filter
from drbcbf_ros.simulation.laser import Surroundings

CELL = 0.02


def open_centres(safety):
    memory = safety._sight.memory
    return memory.centres(memory.open_cells())


def is_open(safety, x, y):
    return bool((np.abs(open_centres(safety) - (x, y)).max(axis=1) <= CELL / 2 + 1e-9).any())


def least_clearance(centres, posts):
    """From the squares about these centres to the posts."""
    return min(np.hypot(*(np.abs(centres - post[:2]) - CELL / 2).clip(0).T).min() - post[2] for post in posts)


def random_posts(random, count=40):
    places, radii = random.uniform(-2.5, 2.5, (count, 2)), random.choice([0.015, 0.015, 0.05, 0.3], count)
    return np.c_[places, radii][np.hypot(*places.T) - radii > 0.6]


@pytest.mark.parametrize("seed", range(24))
def test_scans_at_every_bound_free_no_part_of_an_obstacle(seed):
    random, safety = np.random.default_rng(seed), load_filter("lidar_robot")
    posts = random_posts(random)
    world, beams = Surroundings(posts), int(random.choice([90, 360, 720, 3000]))
    field = random.choice([1.0, math.pi, 1.5 * math.pi, math.tau])
    first, step, extra = -field / 2, field / beams, random.choice([0.0, 0.02])
    for index in range(30):
        true = np.r_[random.uniform(-0.3, 0.3, 2), random.uniform(-9, 9)]
        ranges = world.ranges(true, first, step, beams) + 0.02
        ranges[random.random(beams) < random.choice([0.0, 0.05, 0.6])] = random.choice([math.nan, 0.0, 31.0])
        off = random.choice([-1, 1], 3) * [0.005 + extra / 2**0.5, 0.005 + extra / 2**0.5, 0.003 + extra]
        fan = {"angle_min": first, "angle_increment": step, "range_min": 0.05, "range_max": 30.0}
        if index % 2:
            ranges, fan = ranges[::-1], fan | {"angle_min": first + (beams - 1) * step, "angle_increment": -step}
        safety.observe_scan(ranges, **fan, pose=true + off, pose_error=(extra, extra), time=0.01 * index)
        safety.step(AT_REST, [0.0, 0.0], time=0.01 * index)
        if index % 10 == 9:
            assert least_clearance(open_centres(safety), posts) > 0
    assert len(open_centres(safety)) * CELL**2 > 0.45


def test_one_scan_frees_a_room_to_within_a_few_centimetres():
    safety, room = load_filter("lidar_robot"), Surroundings(walls=[[1, 1, -1, 1], [-1, 1, -1, -1], [-1, -1, 1, -1]])
    ranges = room.ranges((0, 0, 0), -math.pi, math.tau / 720, 720)
    safety.observe_scan(ranges, **ALL_ROUND, pose=(0, 0, 0), time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    x, y = open_centres(safety).T
    assert -0.98 < x.min() < -0.93 and 0.93 < y[x < 0.9].max() < 0.98 and 1.95 < x.max() < 2.0
    assert ((np.abs(x) < 0.88) & (np.abs(y) < 0.88)).sum() == 88**2


@pytest.mark.parametrize("seed", range(12))
def test_a_polygon_frees_the_cells_that_are_wholly_in_it_wherever_its_corners_are(seed):
    random, memory = np.random.default_rng(seed), load_filter("lidar_robot")._sight.memory
    corners = random.uniform(-1, 1, (random.integers(3, 9), 2)) * random.choice([2, 7, 60]) + 5.12
    corners = (corners / CELL).round() * CELL if seed % 3 == 0 else corners
    corners[1, seed % 2] = corners[0, seed % 2]
    margin = random.choice([0.0, 0.05])
    memory._assume(memory._addresses[1], corners, margin)
    memory._library.combine(memory._address)
    centres = memory.centres(np.ones((512, 512)))[::7]
    found, depth = memory.open_cells().ravel()[::7], np.full(len(centres), math.inf)
    for a, b in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        feet = a + ((centres - a) @ (b - a) / ((b - a) @ (b - a))).clip(0, 1)[:, None] * (b - a)
        depth = np.minimum(depth, np.hypot(*(centres - feet).T))
    depth *= np.where(Path(corners).contains_points(centres), 1, -1)
    assert (depth[found] >= CELL / 2 + margin).all() and (depth[~found] < 1.42 * (CELL / 2 + margin) + CELL).all()
    assert not memory._window["work"].any()


@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (-1, -1)])
def test_the_window_slides_with_the_robot_and_keeps_only_what_stays_in_it(way):
    safety = load_filter("lidar_robot")
    safety.observe_scan(OPEN, **FAN, pose=SCANNER, time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    memory, before = safety._sight.memory, open_centres(safety)
    for distance in (1.3, 2.9, 5.5, 300.0):
        memory.follow(way[0] * distance, way[1] * distance)
        before = before[np.abs(before - memory.middle).max(axis=1) < 256 * CELL]
        np.testing.assert_allclose(open_centres(safety), before, atol=1e-9)
    assert not len(before)


@pytest.mark.parametrize(
    ("value", "blank_is_free", "reach"),
    [(math.inf, False, 2.0), (1.0, False, 1.0), (math.nan, True, 0), (0.05, True, 0), (-3.0, True, 0),
     (0.0, False, 0), (31.0, False, 0), (0.0, True, 2.0), (31.0, True, 2.0), (-math.inf, True, 0)],
)  # fmt: skip
def test_a_reading_means_what_rep_117_says(value, blank_is_free, reach):
    safety, ranges = with_sources(scan={"kind": "scan", "blank_is_free": blank_is_free}), OPEN.copy()
    ranges[300:420] = value
    safety.observe_scan(ranges, **FAN, pose=(0, 0, 0), time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    x, y = open_centres(safety).T
    assert x[np.abs(y) < 0.02].max() == pytest.approx(max(reach, 0.42) - 0.04, abs=0.035)
    assert is_open(safety, 0.05, 0.0) == (value != -math.inf)


def cloud_of(world, sensor, rays, heights=(0.0, 0.6)):
    """What a spinning sensor sees of posts that are as tall as ``heights``, and of the floor."""
    flat, angles = world.ranges(sensor, -math.pi, math.tau / rays, rays), np.arange(rays) * math.tau / rays - math.pi
    rings = []
    for slope in np.linspace(-0.8, 0.8, 41):
        height = sensor[3] + slope * flat if slope else np.full(rays, sensor[3])
        floor = -sensor[3] / slope if slope < 0 else math.nan
        ranges = np.where((height >= heights[0]) & (height <= heights[1]), flat, floor)
        rings.append(np.c_[ranges * np.cos(angles), ranges * np.sin(angles), slope * ranges])
    return np.vstack(rings)


def frame_of(x, y, yaw, z):
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, z], [0, 0, 0, 1]])


@pytest.mark.parametrize("seed", range(4))
def test_clouds_free_no_part_of_an_obstacle(seed):
    random, safety = np.random.default_rng(seed), with_sources(cloud={"kind": "points"})
    posts = random_posts(random)
    for index in range(6):
        sensor = (*random.uniform(-0.3, 0.3, 2), random.uniform(-3, 3), 0.3)
        with np.errstate(invalid="ignore"):
            points = cloud_of(Surroundings(posts), sensor, (300, 1800)[seed % 2]).astype(np.float32)
        points[:, :2] *= 1 + 0.0199 / np.hypot(*points[:, :2].T)[:, None]
        safety.observe_points(points, pose=frame_of(*sensor), time=0.01 * index)
        safety.step(AT_REST, [0.0, 0.0], time=0.01 * index)
        assert least_clearance(open_centres(safety), posts) > 0
    assert len(open_centres(safety)) * CELL**2 > 2.0


@pytest.mark.parametrize(("heights", "blocks"), [((0.0, 0.04), False), ((0.0, 0.12), True), ((0.55, 2.0), False)])
def test_only_what_is_in_the_height_band_blocks(heights, blocks):
    safety, sensor = with_sources(cloud={"kind": "points"}), (0.0, 0.0, 0.0, 0.3)
    with np.errstate(invalid="ignore"):
        points = cloud_of(Surroundings([1.1, 0.0, 0.1]), sensor, 1800, heights)
    safety.observe_points(points, pose=frame_of(*sensor), time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    assert is_open(safety, 0.9, 0.0) and is_open(safety, 1.05, 0.0) != blocks


def test_a_low_thing_is_not_forgotten_when_it_drops_below_the_view():
    safety, post, bare = with_sources(cloud={"kind": "points"}), Surroundings([1.05, 0.0, 0.05]), Surroundings()
    for index, (x, world, is_known) in enumerate([(0.0, post, True), (0.85, post, True), (0.0, bare, False)]):
        with np.errstate(invalid="ignore"):
            points = cloud_of(world, (x, 0.0, 0.0, 0.3), 1800, (0.0, 0.1))
        safety.observe_points(points, pose=frame_of(x, 0.0, 0.0, 0.3), time=0.01 * index)
        safety.step(AT_REST, [0.0, 0.0], time=0.01 * index)
        assert is_open(safety, 1.005, 0.005) != is_known


def test_a_flat_cloud_that_misses_the_band_frees_nothing():
    safety, angles = with_sources(cloud={"kind": "points"}), np.linspace(-3, 3, 2000)
    ring = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    safety.observe_points(ring, pose=(0, 0, 0), time=0.0)
    assert "no valid reading" in safety.step(AT_REST, [1.0, 0.0], time=0.0).reason
    safety.observe_points(ring[:, :2], pose=(0, 0, 0), time=0.02)
    assert is_open(safety, 0.9, 0.0) and not is_open(safety, 1.0, 0.0)


def test_a_cloud_of_obstacles_alone_frees_its_field_of_view():
    safety = with_sources(cloud={"kind": "points", "field_of_view": 1.5})
    safety.observe_points([[1.0, 0.3]], pose=(0, 0, 0), time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    assert is_open(safety, 1.5, -0.5) and not is_open(safety, 1.0, 0.3) and not is_open(safety, 0.5, 1.0)


def test_a_cloud_of_obstacles_alone_keeps_a_low_thing_that_was_all_it_saw():
    safety = with_sources(cloud={"kind": "points", "field_of_view": 1.5})
    for index, (x, sees, is_known) in enumerate([(0.0, True, True), (0.7, False, True), (-0.5, False, False)]):
        points = [[1.0, y, -0.2] for y in np.linspace(-0.1, 0.1, 41)] if sees else []
        safety.observe_points(points, pose=frame_of(x, 0.0, 0.0, 0.3), time=0.01 * index)
        safety.step(AT_REST, [0.0, 0.0], time=0.01 * index)
        assert is_open(safety, 1.005, 0.005) != is_known


def test_a_cloud_of_obstacles_alone_frees_nothing_behind_the_robots_own_mast():
    safety = with_sources(cloud={"kind": "points", "field_of_view": 2.0, "mask": [0.1, -0.1, 0.25, -0.1, 0.2, 0.2]})
    safety.observe_points([[0.2, y] for y in np.linspace(-0.03, 0.03, 13)], pose=(0, 0, 0), time=0.0)
    safety.step(AT_REST, [0.0, 0.0], time=0.0)
    assert is_open(safety, 1.0, 0.5) and not is_open(safety, 1.0, 0.0)


def test_a_cone_sees_glass_that_the_scanner_sees_through():
    safety = with_sources(scan={"kind": "scan"}, sonar={"kind": "range"})
    cone = {"field_of_view": 0.5, "range_min": 0.02, "range_max": 3.0, "pose": (0.25, 0.0, 0.0)}
    for index, (distance, is_blocked) in enumerate([(0.75, True), (math.nan, True), (math.inf, False)]):
        safety.observe_range(distance, **cone, time=0.01 * index)
        safety.observe_scan(OPEN, **FAN, pose=SCANNER, time=0.01 * index)
        safety.step(AT_REST, [0.0, 0.0], time=0.01 * index)
        assert [is_open(safety, 1.0, 0.0), is_open(safety, 0.98, 0.14)] == [not is_blocked] * 2
        assert is_open(safety, 0.9, 0.0) and is_open(safety, 1.0, 0.4)


def test_a_hand_waved_before_a_parked_cone_leaves_no_trace():
    safety, random = with_sources(scan={"kind": "scan"}, sonar={"kind": "range"}), np.random.default_rng(0)
    for index, distance in enumerate([2.75, 0.09, 0.2, 0.09, 2.75]):
        pose = np.array([0.25, 0.0, 0.0]) + random.uniform(-0.003, 0.003, 3)
        safety.observe_range(distance, field_of_view=0.5, range_min=0.02, range_max=3.0, pose=pose, time=0.1 * index)
        safety.observe_scan(OPEN, **ALL_ROUND, pose=SCANNER, time=0.1 * index)
        assert (safety.step(AT_REST, [1.0, 0.0], time=0.1 * index).command[0] == 1.0) == (distance > 1)
