"""Verifying ahead: a tube from the last sample stands for this one's only while its plan holds all that is sent."""

import numpy as np
import pytest
from plants import Slider, filter_of

from benchmarks import flow
from benchmarks.flow.loop import Tally, drive
from drbcbf_ros.api import Mode, load_filter

HOLD = 0.02
SLIDER = {"tube": "flow", "max_hold": HOLD, "max_delay": 0.02, "horizon": 4.0, "verify_ahead": 0.1}
NO_ROWS = {"alpha": [1e6], "alpha_backup": [1e6]}


def step(safety, state, command, time):
    """The result, and whether it came without a tube of its own."""
    safety._prepare()
    before = safety._tube.grown
    return safety.step(state, command, time), safety._tube.grown == before


def under_way():
    safety = filter_of(Slider, **SLIDER | NO_ROWS)
    for tick in range(5):
        safety.step([0.7], [0.0], HOLD * (tick - 4))
    return safety


def test_a_like_command_at_the_next_sample_needs_no_tube():
    result, was_ready = step(under_way(), [0.701], [0.19], HOLD)
    assert (result.mode, was_ready) == (Mode.PASS, True)


@pytest.mark.parametrize(
    ("state", "command", "time"),
    [([0.701], [0.21], HOLD), ([0.701], [0.0], 1.1 * HOLD), ([0.75], [0.0], HOLD), ([0.701], [0.0], None)],
    ids=["another command", "a late sample", "a contradiction", "no time"],
)
def test_all_else_is_verified_from_its_own_sample(state, command, time):
    result, was_ready = step(under_way(), state, command, time)
    assert (result.mode, was_ready) == (Mode.PASS, False)


def test_a_command_that_went_out_in_between_counts():
    safety = under_way()
    assert abs(safety.backup([0.7], 0.0).command[0]) > 0.2
    assert not step(safety, [0.701], [0.0], HOLD)[1]


def test_a_jump_past_the_limit_gets_the_backup_at_once():
    assert under_way().step([1.01], [0.0], HOLD).mode is Mode.BACKUP


@pytest.mark.parametrize("leeway", [0.05, 1.0])
def test_each_margin_holds_when_every_command_acts_for_as_long_as_it_may(leeway):
    """dx/dt = u + d, by hand, with no rows to keep it from the wall. The last command acts on until it expires."""
    random, age, ready, least = np.random.default_rng(0), 2 * HOLD, 0, 1.0
    safety = filter_of(Slider, **SLIDER | NO_ROWS | {"verify_ahead": leeway})
    x, now, sent = 0.0, 0.0, []
    for tick in range(400):
        result, was_ready = step(safety, [x], [1.0 if tick % 100 < 80 else random.uniform(-1, 1)], now)
        sent = [(until, u) for until, u in sent if until > now] + [(now + age, result.command[0])]
        times = np.linspace(now, now + age, 401)
        speeds = [max(u for until, u in sent if until > time) + 0.1 for time in times[:-1] + age / 400 - 1e-12]
        path = x + np.cumsum(speeds) * age / 400
        assert safety.plant.safety([path.max()]).min() >= result.margins[0] - 1e-9
        steps = random.choice([50, 200])
        x, now, ready, least = path[steps - 1], times[steps], ready + was_ready, min(least, 1 - path.max())
    assert 0 <= least < 0.02
    assert ready > 40


@pytest.mark.parametrize("name", ["cartpole", "drone"])
def test_a_hostile_planner_is_kept_safe(name):
    safety, tally = flow.filter_of(name, verify_ahead=0.1), Tally()
    start = {"cartpole": [0.7, 0, 0.5, 0], "drone": [7, 0, 5, 2, 0, 0, 0, 0, 0]}[name]
    drive(safety, start, "greedy", 200, np.random.default_rng(0), tally)
    assert (tally.violations, tally.contradictions) == (0, 0)
    assert tally.backups < 20


def test_the_drone_is_mostly_ready_and_its_commands_do_not_depend_on_when_it_prepares():
    eager, lazy, random = load_filter("quadrotor"), load_filter("quadrotor"), np.random.default_rng(0)
    state, ready = np.array([6, 0, 5, 2, 0, 0, 0, 0.0]), []
    for tick in range(120):
        for _ in range(1 + tick % 2):
            primary = np.array([6 if tick < 80 else -6, 0, 0]) + random.uniform(-0.1, 0.1, 3)
            result, was_ready = step(eager, state, primary, tick / 100)
            assert np.array_equal(lazy.step(state, primary, tick / 100).command, result.command)
            ready.append(was_ready)
        if tick % 25 == 0:
            lazy.tube_at(state / 2), lazy.backup(state / 2)
        if tick == 100:
            eager._prepare(), eager._forget(), lazy._forget()
        state = eager.plant.advance(state, result.command, 0.01, [1, 0, 0])
    assert np.mean(ready) > 0.85


@pytest.mark.parametrize("has_prepared", [False, True])
def test_a_filter_that_comes_back_into_use_keeps_nothing_of_its_earlier_turn(has_prepared):
    """As in the replay of a live change that was undone. Its old tube is from a place far from the wall."""
    used, fresh, between = (filter_of(Slider, **SLIDER | NO_ROWS) for _ in range(3))
    for tick in range(5):
        used.step([0.0], [0.0], HOLD * tick)
        between.step([0.95], [0.0], HOLD * tick)
    if has_prepared:
        used._prepare()
    for safety in (used, fresh):
        safety._forget(), safety._inherit(between)
    ours, theirs = (safety.step([0.95], [0.1], HOLD * 5) for safety in (used, fresh))
    assert ours.margins[0] <= 1 - 0.95**2
    assert np.array_equal(ours.margins, theirs.margins)
