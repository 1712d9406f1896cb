"""The arm's tube against sampled motion, and what the filter does in a loop."""

from types import SimpleNamespace

import numpy as np
import pytest
from arms import Drive, Tree, arm, ball, joint, link, robot

from drbcbf_ros.api import Mode, load_filter
from drbcbf_ros.assembly.check import check
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate
from drbcbf_ros.simulation.stress import stress

WALL, UPRIGHT = [-2, -2, 0, 0.5, 2, 2], [0.0] * 6
LEAN = np.array([0.0, 2.0, 0.0, 0.0, 0.0, 0.0])
POST = [0.4, 0.0, 0.5, 0.1]


def to_wall(safety, positions):
    return safety.plant.safety([*positions, *UPRIGHT])[safety.constraint_names.index("workspace.xmax")]


@pytest.mark.parametrize("seed", range(2))
def test_no_run_of_a_plan_falls_below_its_bounds(seed):
    """Any input for max_delay, then the command or zero until it expires, from any state that the sample allows."""
    random, checked = np.random.default_rng(seed), 0
    plant = {"urdf": Tree(random).urdf, "workspace": [-1, -1, -1, 1, 1, 1], "obstacles": [0.3, 0.3, 0.3, 0.05]}
    errors, top = np.repeat([0.01, 0.05], 4), 1.8
    safety = load_filter("arm", plant=plant | {"max_acceleration": [5, 20]}, state_error=errors, disturbance_bound=0.1)
    for _ in range(15):
        sample = random.uniform(-1, 1, 8) * [2, 2, 0.2, 3, *np.array([2, 2, 0.5, 2]) * random.random()]
        result = safety.step(sample, random.uniform(-top, top, 4))
        ends = random.choice([-1.0, 1.0], (6, 30, 4))
        q, v = sample[:4] + ends[0] * errors[:4], sample[4:] + ends[1] * errors[4:]
        for step in range(1600):
            u = top * ends[2] if step < 8 else result.command * (ends[2] > 0) * (step < 24)
            limit = 12.5 + 7.5 * ends[3]
            change = 0.0005 * np.clip((u - v + 0.1 * ends[4] * abs(v)) / (0.035 + 0.015 * ends[5]), -limit, limit)
            q, v = q + 0.0005 * (v + change / 2), v + change
            if step % 160 == 23:
                least = np.min([safety.plant.safety([*own, 0, 0, 0, 0]) for own in q], axis=0)
                assert (least >= np.array(result.margins) - 1e-4).all()
        checked += result.mode != Mode.BACKUP
    assert checked


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_over_wide_ranges_of_the_joints(seed):
    """Errors this large make the curvature, and not the slopes, decide."""
    random, errors = np.random.default_rng(seed), np.array([0.5, 0.4, 0.1, 0.9])
    plant = {"urdf": Tree(random).urdf, "workspace": [-0.5] * 3 + [0.5] * 3, "obstacles": [0.2, 0.0, 0.1, 0.05]}
    for share in (0.1, 1.0):
        safety = load_filter("arm", plant=plant, state_error=[*errors * share, 0, 0, 0, 0])
        for q in random.uniform(-3, 3, (15, 4)) * [1, 1, 0.1, 1]:
            poses = q + share * errors * np.clip(random.uniform(-2, 2, (200, 4)), -1, 1)
            least = np.min([safety.plant.safety([*pose, 0, 0, 0, 0]) for pose in poses], axis=0)
            loose = least - safety.backup([*q, 0, 0, 0, 0]).margins
            assert loose.min() >= 0 and (share == 1 or loose[least < 0.05].max(initial=0) < 0.02)


def test_it_stops_near_a_wall_and_leaves_at_the_speed_asked_for():
    drive = Drive(safety := load_filter("arm", plant={"workspace": WALL}), UPRIGHT)
    results = drive.run(lambda q: LEAN - 20 * q * (LEAN == 0), 1.5)
    assert drive.least >= 0 and results[-1].active[0].name == "workspace.xmax"
    assert to_wall(safety, drive.positions) < 0.015
    assert all(result.mode == Mode.PASS for result in drive.run(-LEAN, 0.3))


def test_scale_keeps_the_direction_up_to_an_obstacle():
    safety, primary = (
        load_filter("arm", plant={"obstacles": POST}, intervention="scale"),
        np.array([0.1, 1, 1, 0, 3, 5]),
    )
    drive = Drive(safety, UPRIGHT, lags=np.linspace(0.02, 0.05, 6))
    commands = np.array([result.command for result in drive.run(primary, 1.5)])
    assert np.allclose(commands, np.outer(commands[:, 1], primary), atol=1e-8)
    assert commands[:, 5].max() == pytest.approx(3.0) and commands[-1, 1] < 0.01 and 0 <= drive.least < 0.015


def test_a_joint_stops_at_its_limit_while_the_others_go_on():
    drive = Drive(load_filter("arm"), [2.0, *UPRIGHT[1:]])
    last = drive.run([2.0, 0, 0, 0, 0, 3.0], 1.2)[-1]
    assert 2.895 < drive.positions[0] < 2.9 and last.command[5] == 3.0
    assert "shoulder_pan.max" in [constraint.name for constraint in last.active]


def test_it_does_not_fold_into_itself():
    drive = Drive(load_filter("arm"), UPRIGHT)
    last = drive.run([0, 0, 2.5, 0, 3.0, 0], 2.0)[-1]
    assert 0 <= drive.least < 0.01 and any(" | " in constraint.name for constraint in last.active)


@pytest.mark.parametrize("clearance", [-0.05, 0.0, 0.00125, 0.002])
@pytest.mark.parametrize("intervention", ["nearest", "scale"])
def test_it_leaves_from_contact_though_one_joint_leads_closer(clearance, intervention):
    start = [0.0, 0.6, 0.4, 0.0, 0.0, 0.0]
    reach = 0.5 - to_wall(load_filter("arm", plant={"workspace": WALL}), start)
    safety = load_filter("arm", plant={"workspace": [*WALL[:3], reach + clearance, 2, 2]}, intervention=intervention)
    drive = Drive(safety, start, lags=np.array([0.02, 0.05, 0.02, 0.02, 0.02, 0.02]))
    drive.run(LEAN, 0.2)
    drive.run([0, -1.0, 0.4, 0, 0, 0], 0.8)
    assert to_wall(safety, drive.positions) > 0.1 and drive.least > min(clearance - 0.006, 0)


def test_a_new_obstacle_counts_from_the_next_tick_and_the_memory_stays():
    drive = Drive(load_filter("arm"), UPRIGHT)
    assert drive.run(LEAN / 4, 0.5)[-1].mode == Mode.PASS
    tool = drive.safety.plant.linkage.centres(drive.positions)[-1][0]
    old, drive.safety = drive.safety, load_filter("arm", plant={"obstacles": [tool[0] + 0.11, 0, tool[2], 0.04]})
    drive.safety._inherit(old)
    results = drive.run(LEAN, 0.3)
    assert results[0].active[0].name == "obstacle_0" and drive.least >= 0
    assert drive.safety._library._name == old._library._name


def test_a_continuous_joint_may_report_its_angle_wrapped():
    urdf = robot(link("base"), link("rod", ball(0.05, (0.5, 0, 0))), joint("spin", "base", "rod", "continuous"))
    safety, times = arm(urdf, obstacles=[0, 0, 1, 0.1]), np.arange(100) * 0.004
    results = [safety.step([(6 + 2 * t) % (2 * np.pi), 2.0], [2.0], time=t) for t in times]
    assert all(result.mode == Mode.PASS and result._contradiction is None for result in results)
    assert safety.step([2.0, 2.0], [2.0], time=0.4)._contradiction[0] == "spin/position"


@pytest.mark.parametrize("size", [1e12, 1e308])
def test_an_absurd_state_gets_the_backup(size):
    for state in np.eye(12)[[1, 5, 7, 11]] * size:
        safety = load_filter("arm")
        results = [safety.step(state, LEAN, time=0.004 * tick) for tick in range(4)]
        assert all(result.mode == Mode.BACKUP and not result.command.any() for result in results)


def test_check_proves_the_shipped_arm_and_names_what_leaves_it_no_room():
    assert check(load_config("arm")).standing == "proved"
    cramped = check(load_config("arm", {"plant.obstacles": [0, 0, 0.2, 0.1]}))
    assert cramped.standing == "unknown" and "obstacle_0" in cramped.verdicts[-1].detail


def test_the_demo_comes_up_to_its_limits():
    summary = simulate(load_config("arm", {"simulation.duration": 2.5})).summary()
    assert 0 <= summary["min_h"] < 0.015 and summary["modes"]["PASS"] > 100 and not summary["modes"]["BACKUP"]


def test_stress_finds_nothing():
    found = stress(load_config("arm", {"plant.obstacles": POST}), 10, 0, 0.5, 1)
    assert not found.violations and found.min_h < 0.01


def test_a_link_that_spins_on_the_floor_is_free_though_pi_is_rounded():
    turret = link("turret", ball(0.05, (0.2, 0, 0)))
    safety = arm(robot(link("base"), turret, joint("pan", "base", "turret", rpy=(3.14, 0, 0))), workspace=WALL)
    assert [safety.step([0.0, 0.0], [speed]).mode for speed in (-2.0, 2.0)] == [Mode.PASS] * 2


@pytest.mark.parametrize("push", [LEAN, np.array([2.0, 0, 0, 0, 0, 0])])
def test_without_a_time_noise_does_not_hold_it_at_a_wall_or_a_limit(push):
    """Samples read far while it closes in, and near from then on."""
    safety = load_filter("arm", plant={"workspace": WALL}, state_error=[0.005, 0.02])
    way = np.array([1.0, 1, 1, 0, 0, 0])
    drive = Drive(safety, [2.5 * (push[0] > 0), *UPRIGHT[1:]])
    for sign, command, seconds in ((-1, push, 1.5), (1, -push, 0.3)):
        error, start = 0.999 * sign * np.r_[0.005 * way, 0.02 * way], drive.positions
        drive.safety = SimpleNamespace(plant=safety.plant, step=lambda x, u, time, e=error: safety.step(x + e, u))
        drive.run(lambda q, command=command: command - 20 * q * (push == 0), seconds)
    assert 0 <= drive.least < 0.04 and (start - drive.positions) @ push > 0.5
