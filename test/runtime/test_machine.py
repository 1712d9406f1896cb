"""Freshness, fallback, prediction and timing flags, with time passed in."""

import copy
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.core.result import Mode
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.machine import Runtime

TIMES = {"state_timeout": 0.25, "command_timeout": 0.5, "prediction_time": 1.0, "solver_time_limit": 10.0}
FAR_FROM_THE_WALL = [-5.0, 0.0]


@cache
def built(name, twin=False):
    config = load_config(name, TIMES)
    return config, build_filter(config)


def runtime_for(name="double_integrator", parts=None, **changes):
    config, safety = built(name)
    return Runtime(config.updated(changes), safety, parts)


def fed(now=0.0, **changes):
    runtime = runtime_for(**changes)
    runtime.on_state(now, FAR_FROM_THE_WALL)
    runtime.on_command(now, [0.5])
    return runtime


def outcome(tick):
    return tick.mode, tick.reason, tick.command.tolist()


def test_stop_holds_before_the_first_state_whatever_is_commanded():
    runtime = runtime_for(stop_command=[-0.25])
    runtime.on_command(0.0, [1.0])
    assert outcome(runtime.tick(0.0)) == (Mode.STOP, reasons.NO_STATE, [-0.25])


def test_without_a_fresh_command_the_backup_law_acts_until_one_comes():
    runtime = runtime_for()
    runtime.on_state(0.0, FAR_FROM_THE_WALL)
    assert outcome(runtime.tick(0.0)) == (Mode.BACKUP, reasons.NO_COMMAND, [-1.0])
    runtime.on_command(0.0, [0.5])
    runtime.on_state(0.5, FAR_FROM_THE_WALL)
    assert runtime.tick(0.5).mode == Mode.PASS
    assert outcome(runtime.tick(0.51)) == (Mode.BACKUP, reasons.COMMAND_LATE, [-1.0])
    runtime.on_command(0.52, [0.25])
    assert runtime.tick(0.52).command.tolist() == [0.25]


def test_without_a_state_it_predicts_then_stops_then_recovers():
    runtime = fed(stop_command=[0.0])
    assert runtime.tick(0.0).mode == Mode.PASS
    runtime.on_command(0.3, [0.5])
    assert outcome(runtime.tick(0.3)) == (Mode.BACKUP, reasons.STATE_LATE, [-1.0])
    tick = runtime.tick(1.2)
    # 0.3 s at an acceleration of 0.5, then 0.9 s at -1.
    assert tick.predicted
    assert tick.state == pytest.approx([-5.0 + 0.25 * 0.3**2 + 0.15 * 0.9 - 0.5 * 0.9**2, 0.15 - 0.9])
    assert outcome(runtime.tick(1.26)) == (Mode.STOP, reasons.STATE_LOST, [0.0])
    runtime.on_state(9.0, FAR_FROM_THE_WALL)
    runtime.on_command(9.0, [0.5])
    assert runtime.tick(9.0).mode == Mode.PASS


def test_the_prediction_is_the_same_after_thousands_of_ticks():
    runtime = fed()
    for step in range(2501):
        runtime.tick(step * 1e-4)
    assert runtime.tick(0.2501).state == pytest.approx([-5.0 + 0.25 * 0.2501**2, 0.5 * 0.2501])


def test_a_state_in_parts_needs_them_all_and_predicts_only_the_missing_one():
    runtime = runtime_for(parts=[[1], [0]])
    runtime.on_command(0.0, [0.0])
    runtime.on_state(0.0, [0.5], part=0)
    assert runtime.tick(0.0).mode == Mode.STOP
    runtime.on_state(0.0, [-5.0], part=1)
    assert runtime.tick(0.0).state.tolist() == [-5.0, 0.5]
    runtime.on_state(0.2, [1.0], part=0)
    tick = runtime.tick(0.4)
    assert tick.reason == reasons.STATE_LATE
    assert tick.state == pytest.approx([-5.0 + 0.2 * 0.5 + 0.2 * 1.0, 1.0])
    runtime.on_state(1.3, [1.0], part=0)
    assert runtime.tick(1.3).mode == Mode.STOP


@pytest.mark.parametrize("bad", [[math.nan, 0.0], [0.0, math.inf], [0.0, 0.0, 0.0], []])
def test_bad_values_feed_no_watchdog(bad):
    runtime = fed()
    for take in (runtime.on_state, runtime.on_command):
        with pytest.raises(InputError):
            take(0.2, bad)
    tick = runtime.tick(0.3)
    assert (tick.reason, tick.state_age, tick.command_age) == (reasons.STATE_LATE, 0.3, 0.3)


def test_a_clock_that_jumps_back_makes_it_forget_both_inputs():
    runtime = fed(100.0)
    assert runtime.tick(3.0).reason == reasons.CLOCK_JUMPED
    runtime.on_state(3.0, FAR_FROM_THE_WALL)
    assert runtime.tick(3.0).reason == reasons.NO_COMMAND


def test_an_exception_gives_the_backup_law_and_failing_that_the_stop_command():
    def broken(*arguments):
        raise ZeroDivisionError("on purpose")

    runtime = fed(stop_command=[0.25])
    runtime.safety = copy.copy(runtime.safety)
    runtime.safety.step = broken
    assert outcome(runtime.tick(0.0)) == (Mode.BACKUP, reasons.TICK_FAILED, [-1.0])
    runtime.safety.backup = broken
    tick = runtime.tick(0.0)
    assert outcome(tick) == (Mode.STOP, reasons.TICK_FAILED, [0.25])
    assert tick.error == "ZeroDivisionError: on purpose"


@pytest.mark.parametrize(("command", "words"), [([2.0], "outside the input set"), ([0.0, 0.0], "has 2 values")])
def test_a_bad_stop_command_is_refused_and_changes_nothing(command, words):
    runtime, (config, safety) = fed(), built("double_integrator")
    with pytest.raises(ConfigError, match=words):
        runtime.reconfigure(config.updated({"stop_command": command, "state_timeout": 0.01}), safety)
    assert runtime.tick(0.2).mode == Mode.PASS


@pytest.mark.parametrize(
    ("received", "age", "ticked", "flags"),
    [
        (0.02, 0.0, 0.02, (False, False)),
        (0.029, 0.009, 0.029, (False, False)),  # sampled in time, and delivered in time
        (0.021, None, 0.021, (True, False)),
        (0.031, 0.011, 0.031, (False, True)),
        (0.02, None, 0.031, (False, True)),
        (0.02, 500.0, 0.02, (False, True)),  # a stamp that cannot show the delay to be short
    ],
)
def test_a_tick_is_flagged_when_its_timing_is_over_the_limits(received, age, ticked, flags):
    runtime = fed(max_hold=0.02, max_delay=0.01)
    runtime.tick(0.0)
    runtime.on_state(received, FAR_FROM_THE_WALL, age=age)
    tick = runtime.tick(ticked)
    assert (tick.hold_exceeded, tick.delay_exceeded) == flags
    assert tick.command.tolist() == [0.5]


def test_an_overdue_sample_and_a_slow_tick_are_flagged_only_where_limits_are_set():
    for limit in (0.0, 0.02):
        runtime = fed(max_hold=limit, max_delay=limit)
        first = runtime.tick(0.0)
        runtime.add_delay(first, 0.03)
        assert first.delay_exceeded == runtime.tick(0.03).hold_exceeded == bool(limit)


def test_samples_that_came_while_it_was_not_ticking_add_no_delay():
    runtime = fed(max_delay=0.01)
    runtime.on_state(5.0, FAR_FROM_THE_WALL)
    assert runtime.tick(5.001).delay == pytest.approx(0.001)


@pytest.mark.parametrize("silent", ["state", "command"])
def test_a_ground_robot_that_loses_an_input_on_its_way_to_the_fence_stops_inside(silent):
    config = load_config("ground_robot", {"solver_time_limit": 10.0})
    safety = build_filter(config)
    for lost_at in np.arange(0.1, 2.0, 0.1):
        runtime, state = Runtime(config, safety), np.array([2.0, 0.0, 0.0, 0.5, 0.0])
        for now in np.arange(0.0, lost_at + 2.0, 0.02):
            if now < lost_at or silent != "state":
                runtime.on_state(now, state)
            if now < lost_at or silent != "command":
                runtime.on_command(now, [0.5, 0.0])
            state = safety.plant.advance(state, runtime.tick(now).command, 0.02)
            assert safety.plant.safety(state).min() >= 0.0
        assert state[0] > 2.1 and abs(state[3]) < 0.01


NUMBERS = st.one_of(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.floats())
STEPS = st.one_of(st.floats(0.0, 0.05), st.floats(0.0, 0.6), st.sampled_from([0.0, 0.0, 2.0, 1e9, -1e-3, -1e9]))


def events(states, inputs):
    def vectors(size):
        right = st.lists(NUMBERS, min_size=size, max_size=size)
        return st.one_of(st.lists(st.floats(-1.0, 1.0), min_size=size, max_size=size), right, st.lists(NUMBERS))

    one = st.one_of(
        st.tuples(st.just("state"), STEPS, vectors(states)),
        st.tuples(st.just("command"), STEPS, vectors(inputs)),
        st.tuples(st.just("watchdog"), STEPS, st.just([])),
    )
    return st.lists(one, min_size=10, max_size=40)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["spacecraft", "double_integrator", "ground_robot"])
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(data=st.data())
def test_no_sequence_of_messages_gaps_and_clock_jumps_lets_an_unchecked_command_out(name, data):
    config, safety = built(name)
    runtime, twin, plant = Runtime(config, safety), Runtime(config, built(name, twin=True)[1]), safety.plant
    sizes = {"state": len(plant.states), "command": len(plant.inputs)}
    takers = {"state": runtime.on_state, "command": runtime.on_command}
    now, valid = 0.0, {}
    for kind, step, values in data.draw(events(*sizes.values())):
        jumped = now + step < now
        valid = {} if jumped else valid
        now += step
        if len(values) == sizes.get(kind) and np.isfinite(values).all():
            takers[kind](now, values)
            valid[kind] = now, values
        elif kind in takers:
            with pytest.raises(InputError):
                takers[kind](now, values)
        tick = runtime.tick(now)

        assert np.isfinite(tick.command).all()
        assert (plant.input_set.normals @ tick.command <= plant.input_set.limits).all()
        state_age, command_age = (now - valid.get(kind, [-math.inf])[0] for kind in sizes)
        if state_age > 1.25:
            assert tick.mode == Mode.STOP
        elif state_age > min(0.25, config["max_hold"] + config["max_delay"] + 1e-6 if config["max_hold"] else 1):
            assert tick.mode >= Mode.BACKUP
            assert tick.mode == Mode.STOP or tick.command.tolist() == safety.backup(tick.state).command.tolist()
        elif runtime.has_memory:
            assert tick.mode == Mode.BACKUP or (state_age < config["max_hold"] + 1e-9 and command_age <= 0.5)
        else:
            state = valid["state"][1]
            checked = safety.backup(state) if command_age > 0.5 else safety.step(state, valid["command"][1])
            assert tick.mode == checked.mode
            assert tick.command == pytest.approx(checked.command, abs=1e-6)
        assert tick.mode != Mode.STOP or tick.command.tolist() == list(config["stop_command"])
        if jumped:
            twin.forget()
        again = twin.decide(tick.state, tick.state_age, tick.primary, tick.command_age, tick.time, tick.new_state)
        assert again.command == pytest.approx(tick.command, abs=1e-6)
