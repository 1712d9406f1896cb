"""The verified loop around `ground_robot`, on a base that is written apart from the model."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import doorway
from benchmarks.base import STYLES, Base, Room, drive, toward
from benchmarks.doorway import WIDE
from drbcbf_ros.api import ConfigError, InputError, Mode, load_filter


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("lags", "overrides"), [((0.25, 0.2), {}), ((0.35, 0.1), WIDE)])
def test_a_door_with_5_cm_to_spare_costs_little_time(style, lags, overrides):
    for angle in (0.0, 0.8, 4.0):
        slower, least = doorway.door(0.05, angle, style, lags=lags, **overrides)
        assert slower <= 1.15
        assert least > 0


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("target", doorway.TARGETS)
def test_it_stops_within_3_cm_and_stays_there(target, style):
    gap, least, speed = doorway.stop(target, style)
    assert 0 < least <= gap <= 0.03
    assert speed < 0.02


@pytest.mark.parametrize("clearance", [0.0, -0.05])
@pytest.mark.parametrize("target", doorway.TARGETS)
def test_it_leaves_from_contact_and_from_inside_at_any_heading(target, clearance):
    for index, heading in enumerate(np.arange(8) * math.tau / 8 + 0.05):
        seconds, least, floor = doorway.leave(target, clearance, heading, STYLES[index % 4], index)
        assert seconds <= 3.0
        assert least >= floor >= clearance - 0.025


def test_inside_an_obstacle_it_goes_no_deeper_and_says_that_it_recovers():
    room = Room(posts=((1.0, 0.0, 0.3),))
    base, safety = Base(room, [0.6, 0, 0, 0, 0], "hostile"), doorway.filter_in(room)
    pushing = drive(base, safety, lambda state: [0.5, 0.0], 3.0)
    assert base.least > -0.0501
    leaving = drive(base, safety, lambda state: [-0.3, 0.0], 2.0)
    assert all(result.reason.startswith("recovering") for result in (pushing[-1], leaving[0]))
    assert (leaving[0].mode, leaving[0].in_invariant_set) == (Mode.PASS, False)
    assert (leaving[-1].reason, leaving[-1].in_invariant_set) == ("the primary command is safe", True)


def test_a_call_without_a_time_never_recovers_and_allows_for_any_earlier_command():
    safety, near = load_filter("ground_robot"), [2.85 - 0.015, -1, 0, 0, 0]
    assert safety.step([2.9, -1, 0, 0, 0], [-0.3, 0]).mode == Mode.BACKUP
    assert safety.backup(near).in_invariant_set
    assert safety.step(near, [-0.3, 0]).mode == Mode.BACKUP
    assert [safety.step(near, [-0.3, 0], time=time).mode for time in (0.0, 0.05)] == [Mode.BACKUP, Mode.PASS]


@pytest.mark.parametrize(("axis", "jump"), [(0, 0.3), (1, -0.3), (2, 0.5), (3, 0.2), (4, -0.5)])
def test_a_sample_that_no_bound_explains_is_named_once_and_the_robot_goes_on(axis, jump):
    room = Room()
    base, safety = Base(room, [0, 0, 0, 0, 0], "random"), doorway.filter_in(room)
    before = drive(base, safety, lambda state: [0.2, 0.1], 2.0)
    base.state[axis] += jump
    first, *later = drive(base, safety, lambda state: [0.2, 0.1], 1.0)
    name, size = first._contradiction
    assert name == safety.state_names[axis]
    assert 0 < size <= abs(jump)
    assert all(result._contradiction is None for result in before + later)
    assert {result.mode for result in (first, *later)} == {Mode.PASS}


def test_a_contradiction_lowers_a_floor_by_no_more_than_the_reserve_and_twice_the_error():
    """The speed's error carries the base a quarter as far as the position's."""
    room, floors = Room(), []
    base, safety = Base(room, [2.87, 0, 0, 0, 0], "random"), doorway.filter_in(room)
    for _ in range(20):
        drive(base, safety, lambda state: [0.5, 0.0], 0.5)
        before, result = safety._floors[1], safety.step(base.sample() + np.eye(5)[4], [0.5, 0.0], time=base.time)
        floors.append((before, safety._floors[1]))
        base.send(result.command)
        assert result._contradiction[0] == "turn_rate"
    assert 0.002 < max(before - after for before, after in floors) <= 0.002 + 2 * 0.01 * 1.35
    assert base.least > -0.0201


def test_a_jump_into_the_wall_does_not_strand_the_robot():
    room = Room()
    base, safety = Base(room, [2.0, 0, 0, 0, 0], "random"), doorway.filter_in(room)
    drive(base, safety, lambda state: [0.5, 0.0], 4.0)
    base.state[0] += 0.1
    drive(base, safety, lambda state: [-0.3, 0.0], 2.0)
    assert base.state[0] < 2.6


def test_a_lag_beyond_its_range_shows_and_one_within_it_does_not():
    def run(lag, **overrides):
        base = Base(Room(), [1.0, 0, 0, 0, 0], "hostile", lags=(lag, 0.2))
        results = drive(base, doorway.filter_in(base.room, **overrides), lambda state: [0.5, 0.0], 6.0)
        return base.least > 0, any(result._contradiction for result in results)

    assert run(0.35) == (False, True)
    assert run(0.35, **WIDE) == run(0.15, **WIDE) == (True, False)


def test_an_acceleration_limit_is_braked_for_and_padding_is_kept():
    def least(**plant):
        base = Base(Room(), [0.0, 0, 0, 0, 0], "hostile", accelerations=(0.4, math.inf))
        drive(base, doorway.filter_in(base.room, plant=plant), lambda state: toward(state, 5, 0), 10.0)
        return base.least

    assert least() < -0.05
    assert 0 < least(max_acceleration=0.4) < 0.03
    assert 0.1 < least(max_acceleration=[0.3, 2.0], padding=0.1) < 0.13


def test_bounds_by_state_cost_only_along_their_own_axis():
    def margins(**errors):
        return np.array(load_filter("ground_robot", state_error=errors).backup([0, 0, 0, 0, 0]).margins[:2])

    np.testing.assert_allclose(margins(x=0.01, y=0.2) - margins(x=0.01, y=0.01), [-0.19, 0], atol=1e-9)


@pytest.mark.parametrize("time", [math.nan, math.inf, "1", [1, 2], True])
@pytest.mark.parametrize("name", ["ground_robot", "double_integrator"])
def test_a_bad_time_is_named(name, time):
    safety = load_filter(name)
    with pytest.raises(InputError, match="the time must be a finite number"):
        safety.step(np.zeros(len(safety.state_names)), np.zeros(len(safety.input_names)), time=time)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("intervention", ["nearest", "scale"])
def test_any_finite_calls_in_any_order_give_commands_inside_the_input_set(intervention):
    safety = load_filter("ground_robot", intervention=intervention)
    number = st.one_of(st.floats(-3, 3), st.floats(-0.5, 0.5), st.floats(allow_nan=False, allow_infinity=False))

    @given(st.lists(st.tuples(st.tuples(*[number] * 5), st.tuples(number, number), st.none() | number), max_size=6))
    def holds(calls):
        for state, primary, time in calls:
            result = safety.step(state, primary, time=time)
            assert safety.plant.input_set.contains(result.command)
            assert result.mode == Mode.BACKUP or result.in_invariant_set or result.reason.startswith("recovering")
            assert not result.in_invariant_set or result.safety >= 0

    holds()


def test_without_a_compiler_the_gate_stands_in_where_it_can(monkeypatch, caplog):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert load_filter("ground_robot").step([0, 0, 0, 0, 0], [0.5, 0]).mode == Mode.PASS
    assert "needs a C compiler" in caplog.text
    with pytest.raises(ConfigError, match="needs a C compiler"):
        load_filter("ground_robot", **WIDE)
