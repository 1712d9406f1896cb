"""How long a sample is acted on, what the filter's memory is told, and when the filter falls silent."""

import copy
import math
from functools import cache

import numpy as np
import pytest
from places import DATA

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.result import Mode
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.machine import Runtime

TIMING = {"max_hold": 0.05, "max_delay": 0.02, "solver_time_limit": 10.0}
PARKED, AHEAD = [0.0] * 5, [0.25, 0.0]


@cache
def built(name):
    config = load_config(name, TIMING if name != "double_integrator" else {"solver_time_limit": 10.0})
    return config, build_filter(config)


def runtime_for(name="ground_robot", **changes):
    config, safety = built(name)
    return Runtime(config.updated(changes), safety)


def drive(runtime, now, state=PARKED, age=0.0, command=AHEAD):
    runtime.on_state(now, state, age=age)
    if command is not None:
        runtime.on_command(now, command)
    return runtime.tick(now)


@pytest.mark.parametrize(("age", "expiry"), [(0.0, 1.05), (0.02, 1.05), (0.03, 1.02)])
def test_the_backup_goes_out_in_time_to_act_within_the_timing_bounds(age, expiry):
    runtime = runtime_for()
    assert drive(runtime, 1.0, age=age).mode == Mode.PASS
    assert runtime.expiry == pytest.approx(expiry)
    runtime.on_command(expiry - 1e-4, AHEAD)
    assert runtime.tick(expiry - 1e-4).mode == Mode.PASS
    tick = runtime.tick(runtime.expiry)
    assert (tick.mode, tick.reason, runtime.expiry) == (Mode.BACKUP, reasons.STATE_EXPIRED, math.inf)


@pytest.mark.parametrize(
    ("age", "reason"), [(0.06, reasons.STATE_EXPIRED), (0.5, reasons.STATE_LATE), (4.0, reasons.STATE_LOST)]
)
def test_a_stream_that_has_fallen_behind_gets_no_command_through(age, reason):
    runtime = runtime_for()
    assert {drive(runtime, 10 + index * 0.02, age=age).reason for index in range(50)} == {reason}


def test_a_command_is_replaced_when_it_times_out_and_not_at_the_next_input():
    runtime = runtime_for()
    runtime.on_command(5.0, AHEAD, age=0.49)
    assert drive(runtime, 5.0, command=None).mode == Mode.PASS
    assert runtime.expiry == pytest.approx(5.01)
    assert (runtime.tick(runtime.expiry).reason, runtime.expiry) == (reasons.COMMAND_LATE, math.inf)


def test_a_command_is_as_old_as_its_stamp():
    runtime = runtime_for()
    runtime.on_command(5.0, AHEAD, age=0.45)
    assert drive(runtime, 5.0, command=None).mode == Mode.PASS
    assert drive(runtime, 5.06, command=None).reason == reasons.COMMAND_LATE


def test_a_late_sample_is_predicted_on_with_the_commands_sent_since():
    runtime = runtime_for("double_integrator")
    drive(runtime, 0.0, [-5.0, 0.0], command=[0.5])
    drive(runtime, 0.125, [-5.0, 0.0], command=[1.0])
    runtime.on_command(0.25, [-0.5])
    runtime.tick(0.25)
    tick = drive(runtime, 0.75, [-5.0, 1.0], age=0.5625, command=None)
    assert tick.predicted and tick.state[1] == pytest.approx(1.0 + 0.0625 * 1.0 - 0.5 * 0.5)


def test_the_proved_pendulum_stays_up_when_its_sensor_is_silent_for_less_than_the_timeout():
    config = load_config(DATA / "model-1" / "pendulum.yaml", {"solver_time_limit": 10.0})
    safety = build_filter(config)
    for lost_at in (10, 30, 50, 70):
        runtime, state = Runtime(config, safety), np.zeros(2)
        for index in range(250):
            if not lost_at <= index < lost_at + 58:
                runtime.on_state(index * 0.005, state, age=0.0)
            runtime.on_command(index * 0.005, [2.0])
            tick = runtime.tick(index * 0.005)
            assert tick.mode == Mode.BACKUP or not lost_at + 2 <= index < lost_at + 58
            state = safety.plant.advance(state, tick.command, 0.005)
            assert safety.plant.safety(state).min() >= 0.0


def test_every_tick_on_one_sample_gives_the_filter_the_same_time():
    runtime, times = runtime_for(), []
    step, runtime.safety = runtime.safety.step, copy.copy(runtime.safety)
    runtime.safety.step = lambda state, primary, time: times.append(time) or step(state, primary, time)
    drive(runtime, 0.0123, age=0.0122)
    for now in np.linspace(0.013, 0.06, 100).tolist():
        runtime.tick(now)
    assert len(times) == 101 and set(times) == {times[0]} and times[0] == pytest.approx(1e-4)


def live_change(runtime):
    config = built("ground_robot")[0].updated({"plant.obstacles": [1.0, 1.0, 0.1]})
    runtime.reconfigure(config, build_filter(config))


@pytest.mark.parametrize(
    ("stop_command", "between", "remembers"),
    [
        ([0.0, 0.0], lambda runtime: runtime.tick(0.5), True),
        ([0.0, 0.0], lambda runtime: runtime.tick(2.0), True),
        ([0.0, 0.0], live_change, True),
        ([0.1, 0.0], lambda runtime: runtime.tick(2.0), False),
        ([0.0, 0.0], lambda runtime: runtime.stop(0.5, "deactivated"), False),
        ([0.0, 0.0], lambda runtime: runtime.tick(-1.0), False),
    ],
    ids=["predicted", "stopped as the backup does", "live change", "stopped otherwise", "deactivated", "clock jump"],
)
def test_the_memory_lasts_unless_the_plant_may_have_had_an_unknown_command(stop_command, between, remembers):
    runtime = runtime_for(stop_command=stop_command)
    drive(runtime, 0.0)
    between(runtime)
    tick = drive(runtime, 3.0, [0.0, -1.0, 0.0, 0.0, 0.0])
    assert tick.mode == Mode.PASS
    assert tick.result._contradiction == (("y", pytest.approx(0.98, abs=0.02)) if remembers else None)


def test_after_others_have_had_control_it_waits_for_a_new_sample():
    runtime = runtime_for()
    drive(runtime, 0.0)
    runtime.stop(0.01, "deactivated")
    assert runtime.tick(0.02).reason == reasons.STARTING_OVER
    assert drive(runtime, 0.03).mode == Mode.PASS


def silent_times(runtime, state_at, start=0.0, seconds=4.0):
    times = np.arange(start, start + seconds, 0.02).tolist()
    return [now for now in times if drive(runtime, now, state_at(now), command=None).silent]


def test_it_falls_silent_once_parked_and_stays_so_until_a_command_comes():
    assert not silent_times(runtime_for(), lambda now: PARKED)
    runtime = runtime_for(idle_after=1.0)
    drive(runtime, 0.0)
    assert silent_times(runtime, lambda now: PARKED)[0] == pytest.approx(0.5 + 1.0, abs=0.07)
    assert len(silent_times(runtime, lambda now: [0.3 * (now - 4), 0.0, 0.0, 0.3, 0.0], 4.0)) == 200
    assert runtime.tick(20.0).silent
    tick = drive(runtime, 21.0)
    assert (tick.silent, tick.mode, tick.result._contradiction) == (False, Mode.PASS, None)


def test_it_is_never_silent_over_a_plant_that_moves_is_unseen_or_needs_its_backup_law():
    assert not silent_times(runtime_for(idle_after=1.0), lambda now: [0.1 * now, 0.0, 0.0, 0.1, 0.0])
    assert not silent_times(runtime_for("double_integrator", idle_after=1.0, stop_command=[0.0]), lambda now: [-5, 0])
    blind = runtime_for(idle_after=1.0)
    assert not any(blind.tick(now).silent for now in range(5))
