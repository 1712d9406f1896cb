"""`simulate`, `stress` and `check` for a robot that sees."""

import pytest

from drbcbf_ros.api import ConfigError
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof.recall import recall
from drbcbf_ros.simulation.laser import Surroundings
from drbcbf_ros.simulation.run import broken_premises, simulate
from drbcbf_ros.simulation.stress import stress

FENCE = {"sources.fence.kind": "keep_in", "sources.fence.points": [1.5, -1, 4, -1, 4, 1.2, 1.5, 1.2]}


def test_the_laser_agrees_with_closed_forms():
    world = Surroundings(posts=[3.0, 1.0, 0.5], walls=[-1.0, -9.0, -1.0, 9.0])
    ranges = world.ranges((0.0, 1.0, 1.0), -1.0, 3.141592653589793 / 4, 5)
    assert ranges.tolist() == pytest.approx([2.5, float("inf"), float("inf"), 2**0.5, 1.0])
    square = [[0.2, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.2, -0.2]]
    assert world.clearance((2.0, 1.0, 0.7853981634), square) == pytest.approx(0.5 - 0.2 * 2**0.5)
    assert world.clearance((-0.9, 0.0, 0.0), square) == pytest.approx(-0.1)


def test_the_careless_planner_gets_round_its_cluttered_room():
    config = load_config("lidar_robot", {"simulation.duration": 22.0})
    summary = simulate(config).summary()
    assert summary["min_h"] > 0.02 and summary["final_state"][2] > 1.57 + 6.0
    assert not broken_premises(config, build_filter(config))


def test_a_fence_counts_in_the_smallest_h():
    summary = simulate(load_config("lidar_robot", FENCE | {"simulation.duration": 3.0})).summary()
    assert 0 < summary["min_h"] < 0.03


@pytest.mark.parametrize(("start", "words"), [([0.9, 0, 0, 0, 0], "already unsafe"), ([1.6, 0, 3.1, 2, 0], "too fast")])
def test_a_bad_start_is_pointed_out(start, words):
    config = load_config("lidar_robot", {"simulation.start": start})
    assert words in broken_premises(config, build_filter(config))[0]


def test_a_source_that_is_not_simulated_is_refused():
    with pytest.raises(ConfigError, match="only scans are simulated"):
        simulate(load_config("lidar_robot", {"sources.camera.kind": "points"}))


@pytest.mark.parametrize(
    ("overrides", "violates"),
    [({}, False), (FENCE, False), ({"sources.scan.noise": 0.0, "simulation.laser.noise": 0.2}, True)],
)
def test_stress_comes_near_and_finds_a_violation_only_where_the_noise_is_understated(overrides, violates):
    found = stress(load_config("lidar_robot", overrides), 10, 0, 3.0, 1)
    assert bool(found.violations) == violates and found.min_h < 0.08


@pytest.mark.parametrize(
    ("overrides", "standing"),
    [({}, "proved"), (FENCE, "proved"), ({"sight.range": 0.3}, "unknown"),
     (FENCE | {"sources.fence.points": [0, 0, 0.3, 0, 0, 9]}, "unknown")],
)  # fmt: skip
def test_check_finds_whether_there_is_room_for_the_robot(overrides, standing):
    assert recall(build_filter(load_config("lidar_robot", overrides))).standing == standing
