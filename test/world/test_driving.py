"""What a robot that sees does, and does not do, in closed loop."""

import math

import numpy as np
import pytest
from seeing import AHEAD, ALL_ROUND, AT_REST, FAN, FOOTPRINT, OPEN, Drive, advance, holonomic, toward, with_sources

from drbcbf_ros.api import Mode, load_filter
from drbcbf_ros.simulation.laser import Surroundings
from drbcbf_ros.world.sources import placed

WALL, BACK = [3.0, -9.0, 3.0, 9.0], [-1.0, 0.0]


def test_in_the_open_every_command_passes_from_the_first_tick():
    drive = Drive().go([2.0, 0.0], 2).go([2.0, 1.0], 2).go([0.0, 4.0], 1)
    assert {result.mode for result in drive.results} == {Mode.PASS}


@pytest.mark.parametrize("turn", [-4.0, 0.5])
def test_it_may_turn_on_the_spot_at_once(turn):
    assert abs(Drive().go([0.0, turn], 2).state[2]) > 1.3 * abs(turn)


@pytest.mark.parametrize("speed", [0.3, 2.0])
def test_it_stops_square_to_a_wall_and_stays(speed):
    drive = Drive(walls=WALL).go([speed, 0.0], 3 + 3 / speed)
    assert 0.02 < drive.least < 0.08 and abs(drive.state[2]) < 0.1 and abs(drive.state[3:]).max() < 0.02
    assert {constraint.name for constraint in drive.results[-1].active} == {"seen"}
    assert drive.results[-1].safety < 0.04 and drive.safety._binding()[0] == pytest.approx(3.0, abs=0.06)
    assert drive.go(BACK, 1.5).clearance > 1.0


@pytest.mark.parametrize("speed", [0.3, 2.0])
@pytest.mark.parametrize(("aside", "radius"), [(0.0, 0.015), (0.1, 0.2), (-0.2, 0.05)])
def test_it_steers_past_a_post(speed, aside, radius):
    drive = Drive(posts=[2.0, aside, radius]).go(toward(9.0, 0.0, speed), 3 + 3.5 / speed)
    assert drive.state[0] > 3.0 and drive.least > 0.02


@pytest.mark.parametrize("how", [{"input_weights": [1.0, 1e4]}, {"intervention": "scale"}])
def test_it_stops_instead_where_steering_is_not_wanted(how):
    drive = Drive(load_filter("lidar_robot", **how), posts=[2.0, 0.1, 0.1]).go(AHEAD, 4)
    assert 0.02 < drive.least < 0.09 and abs(drive.state[2]) < 0.02


def test_it_goes_through_a_door_with_ten_centimetres_to_spare():
    drive = Drive(walls=[[2, 0.315, 2, 9], [2, -0.315, 2, -9]]).go(toward(9.0, 0.0), 5)
    assert drive.state[0] > 4.0 and drive.least > 0.03


def test_it_does_not_reverse_into_space_never_seen():
    drive = Drive(posts=[-0.45, 0.0, 0.1]).go(BACK, 2)
    assert drive.state[0] > -0.07 and drive.least > 0


@pytest.mark.parametrize("unseen", ["behind", "free"])
def test_the_user_may_let_it_reverse_blind_but_it_remembers_what_it_saw(unseen):
    drive = Drive(load_filter("lidar_robot", sight={"unseen": unseen}), walls=[-3.0, -9.0, -3.0, 9.0])
    assert drive.go(BACK, 1.5).state[0] < -1.2
    drive.go([0.0, 2.0], 2.99).go([0.0, 0.0], 1).go(BACK, 4)
    assert drive.least > 0.02 and drive.state[0] < -2.0


def test_it_remembers_what_has_left_the_view():
    drive = Drive(walls=[1.5, -9.0, 1.5, 9.0]).go(lambda state: [0.0, 3 * (math.pi - state[2])], 3).go(BACK, 3)
    assert 0.02 < drive.least < 0.1


def test_it_stops_for_what_appears_and_goes_on_when_that_is_seen_to_have_gone():
    drive = Drive().go(AHEAD, 1)
    drive.world = Surroundings(walls=[drive.state[0] + 1.0, -9.0, drive.state[0] + 1.0, 9.0])
    assert 0.02 < drive.go(AHEAD, 3).least < 0.1
    drive.world = Surroundings()
    assert drive.go(AHEAD, 0.3).results[-1].mode is Mode.PASS


@pytest.mark.parametrize("nearer", [0.02, 0.04, 0.06, 0.08])
def test_the_newest_returns_win_over_a_memory_that_has_drifted(nearer):
    drive = Drive(walls=[1.5, -9.0, 1.5, 9.0]).go([0.0, 0.0], 1)
    drive.world = Surroundings(walls=[1.5 - nearer, -9.0, 1.5 - nearer, 9.0])
    assert drive.go(AHEAD, 4).least > 0.01


@pytest.mark.parametrize("gap", [0.01, -0.05])
def test_it_backs_out_of_contact_and_goes_no_further_in(gap):
    drive = Drive(load_filter("lidar_robot", sight={"start_clearance": 1.0}), posts=[0.554 + gap, 0.0, 0.3])
    assert drive.go(AHEAD, 1).least > gap - 0.004
    assert drive.go(BACK, 3).clearance > 0.3
    assert any(result.reason.startswith("recovering") for result in drive.results)


@pytest.mark.parametrize("jump", [(0.3, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), (-40.0, 25.0, 0.0)])
def test_a_jump_of_the_odometry_neither_strands_it_nor_opens_a_wall(jump):
    drive = Drive(walls=WALL).go(AHEAD, 1.5)
    drive.frame[:2] = jump[:2]
    drive.go(AHEAD, 4)
    assert 0.02 < drive.least < 0.09
    assert sum(result._contradiction is not None for result in drive.results) == any(jump)


@pytest.mark.parametrize("jumps", [1, 2])
def test_after_a_jump_it_does_not_back_into_what_it_knew_to_be_behind(jumps):
    safety = load_filter("lidar_robot", sight={"start_clearance": 0.5})
    drive = Drive(safety, walls=[1.0, -9.0, 1.0, 9.0]).go(lambda state: [0.0, 3 * (math.pi - state[2])], 3).go(BACK, 3)
    for _ in range(jumps):  # with no scan between them
        drive.frame[:2] += 5.0
        drive.go([0.0, 0.0], 0.02)
    assert drive.go([0.0, 0.0], 0.2).go(BACK, 2).least > 0
    assert drive.go(AHEAD, 2).clearance > 1.0


def test_jump_after_jump_does_not_walk_it_back_into_a_wall():
    drive = Drive(walls=[1.0, -9.0, 1.0, 9.0]).go(lambda state: [0.0, 3 * (math.pi - state[2])], 3).go(BACK, 3)
    for jump in np.random.default_rng(0).uniform(0.1, 0.5, (8, 2)):
        drive.frame[:2] += jump
        drive.go([0.0, 0.0], 0.1).go(BACK, 0.7)
    assert drive.least > 0.05 and drive.go(AHEAD, 2).clearance > 1.0


def test_it_stops_when_the_scans_do_and_goes_on_when_they_return():
    drive = Drive().go(AHEAD, 1)
    drive.fan = None
    result = drive.go(AHEAD, 0.3).results[-1]
    assert result.mode is Mode.BACKUP and not result.command.any() and "'scan' is 0.3" in result.reason
    drive.fan = FAN
    assert drive.go(AHEAD, 0.1).results[-1].mode is Mode.PASS


def test_a_covered_scanner_stops_it_for_as_long_as_that_lasts():
    drive, covered = Drive().go(AHEAD, 1).go([0.0, 0.0], 1), OPEN.copy()
    covered[340:380], drive.fan = -math.inf, None
    for _ in range(10):
        drive.safety.observe_scan(covered, **FAN, pose=(drive.state[0] + 0.055, 0.0, 0.0), time=drive.time)
        result = drive.go(AHEAD, 0.06).results[-1]
        assert result.mode is Mode.BACKUP and "inside the footprint" in result.reason
    drive.fan = FAN
    assert drive.go(AHEAD, 0.3).results[-1].mode is Mode.PASS


def test_returns_from_the_robots_own_body_can_be_masked():
    ranges, mask = OPEN.copy(), [0.1, 0.05, 0.24, 0.05, 0.24, 0.2, 0.1, 0.2]
    ranges[478:484] = 0.15
    for source, passes in [({"kind": "scan"}, False), ({"kind": "scan", "mask": mask}, True)]:
        safety, state = with_sources(scan=source), np.array([5.0, 2.0, 1.0, 0.0, 0.0])
        for tick in range(40):
            pose = (*placed(np.array([0.055, 0.0]), state[:3]), state[2])
            safety.observe_scan(ranges, **FAN, pose=pose, time=0.02 * tick)
            state = advance(state, safety.step(state, [0.3, 0.0], time=0.02 * tick).command)
        assert (state[3] > 0.25) == passes and (passes or state[3] < 0.01)


@pytest.mark.parametrize(("start", "way"), [((4.0, 0.0), (-1.0, 0.0)), ((1.8, 2.5), (0.0, -1.0))])
def test_it_is_at_rest_before_something_of_the_stated_speed_reaches_it(start, way):
    drive = Drive(load_filter("lidar_robot", sight={"obstacle_speed": 1.0}, intervention="scale"), fan=ALL_ROUND)
    while drive.clearance > 0 and drive.time < 4:
        drive.world = Surroundings([*(np.array(start) + drive.time * np.array(way)), 0.2])
        drive.go([0.8, 0.0], 0.02)
    assert drive.state[0] > 0.6 and (drive.clearance > 0 or abs(drive.state[3]) <= 0.01)
    assert drive.clearance <= 0 or way[1]


def test_an_obstacle_speed_needs_a_view_all_round_or_leave_to_ignore_the_rear():
    blind = Drive(load_filter("lidar_robot", sight={"obstacle_speed": 0.5})).go(AHEAD, 2)
    assert "'sight.unseen'" in blind.results[-1].reason
    assert (
        Drive(load_filter("lidar_robot", sight={"obstacle_speed": 0.5, "unseen": "behind"})).go(AHEAD, 2).state[0] > 1.7
    )


def test_a_holonomic_base_moves_sideways_past_a_post_and_stops_at_a_wall():
    drive = Drive(holonomic(), posts=[0.1, 1.5, 0.1], walls=[-9.0, 3.5, 9.0, 3.5], fan=ALL_ROUND).go([0.0, 1.0, 0.0], 7)
    assert drive.state[1] > 3.15 and drive.least > 0.02


@pytest.mark.parametrize(
    ("plant", "outline"),
    [({"footprint": [[0.6, 0], [-0.15, 0.25], [0, 0], [-0.15, -0.25]]}, [[0.6, 0], [-0.15, 0.25], [-0.15, -0.25]]),
     ({"footprint": [], "radius": 0.2}, 0.2 * np.c_[np.cos(np.arange(0, 6.2, 0.1)), np.sin(np.arange(0, 6.2, 0.1))]),
     ({"padding": 0.1}, FOOTPRINT + np.array([0.1, 0.0]))],
    ids=["arrow", "round", "padded"],
)  # fmt: skip
def test_any_footprint_comes_up_to_a_wall(plant, outline):
    drive = Drive(load_filter("lidar_robot", plant=plant), walls=WALL, footprint=np.array(outline)).go(AHEAD, 5)
    assert 0.02 < drive.least < 0.09


def test_the_ground_robot_can_be_given_a_scanner_too():
    safety = load_filter("ground_robot", sources={"laser": {"kind": "scan"}})
    safety.observe_scan(np.full(720, 0.3), **ALL_ROUND, pose=(0, 0, 0), time=0.0)
    assert safety.constraint_names[-1] == "seen" and safety.backup(AT_REST).in_invariant_set
    assert not safety.backup([0.0, 0.0, 0.0, 0.5, 0.0]).in_invariant_set
