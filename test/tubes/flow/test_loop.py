"""The verified loop on the flow tube: what it lets through, its deadline, its memory and its anchors."""

import numpy as np
import pytest
from plants import Slider, filter_of, variant

from benchmarks import flow
from benchmarks.flow.hostile import Truth
from benchmarks.flow.loop import Tally, drive, starts
from drbcbf_ros.api import ConfigError, Mode, ModelError, load_filter

SLIDER = {"tube": "flow", "max_hold": 0.02, "max_delay": 0.02, "horizon": 4.0}


def fly(safety, state, command, seconds, wind=(0, 0, 0), start=0.0):
    """The states and results of a loop with commands one tick late. With no command, the backup law is asked for."""
    hold, states, results = safety._settings.max_hold, [np.array(state, dtype=float)], []
    acting = safety.backup(state).command
    for now in start + hold * np.arange(round(seconds / hold)):
        results.append(safety.backup(states[-1], now) if command is None else safety.step(states[-1], command, now))
        states.append(safety.plant.advance(states[-1], acting, hold, wind))
        acting = results[-1].command
    return np.array(states), results


@pytest.mark.parametrize("name", ["cartpole", "arm"])
def test_a_hostile_planner_is_kept_safe_and_seldom_refused(name):
    safety, tally, random = flow.filter_of(name), Tally(), np.random.default_rng(0)
    for planner, start in zip(("greedy", "switching"), starts(safety, flow.BOXES[name], random), strict=False):
        drive(safety, start, planner, 300, random, tally)
    assert (tally.violations, tally.contradictions) == (0, 0)
    assert tally.refused <= 0.05 * tally.ticks


def test_the_loop_comes_near_the_limit_and_passes_it_if_told_too_little():
    truth, least = Truth(filter_of(Slider, **SLIDER, disturbance_bound=0.3)), []
    for bound in (0.3, 0.0):
        tally, safety = Tally(), filter_of(Slider, **SLIDER, disturbance_bound=bound, alpha=[10])
        drive(safety, [0.5], "greedy", 200, np.random.default_rng(0), tally, truth)
        least.append(tally.least)
    assert least[1] < 0 <= least[0] < 0.1


def test_a_command_that_would_outlast_the_room_is_refused_whatever_the_rows_say():
    safety = filter_of(Slider, **SLIDER | {"max_hold": 0.2, "max_delay": 0}, alpha=[1e6], alpha_backup=[1e6])
    assert safety.step([0.7], [1.0]).mode is Mode.PASS
    result = safety.step([0.9], [1.0])
    assert result.mode is not Mode.PASS
    assert 0.9 + 0.2 * (result.command[0] + 0.1) <= 1


def test_a_backup_command_in_flight_counts():
    """A sample that jumps across the origin finds the old command still pushing outward."""
    safety = filter_of(Slider, **SLIDER | {"max_hold": 0.1, "max_delay": 0}, disturbance_bound=0)
    assert safety.backup([0.97], 0.0).in_invariant_set
    assert safety.backup([-0.97]).in_invariant_set
    assert not safety.backup([-0.97], 0.01).in_invariant_set


def test_past_the_deadline_the_backup_goes_out_and_says_so():
    state, command = [0.5, 0.1, 0, 0], [0.5]
    assert flow.filter_of("cartpole").step(state, command, 0.0).mode is not Mode.BACKUP
    hurried = flow.filter_of("cartpole", solver_time_limit=5e-5)
    for now in (0.0, 0.005):
        result = hurried.step(state, command, now)
        assert (result.mode, result.reason) == (Mode.BACKUP, "no command could be verified before the deadline")
        assert hurried._tube._values["spent"] < 1e5
    assert result.command == hurried.backup(state).command
    assert hurried.backup(state).in_invariant_set


def test_a_run_repeats_bit_for_bit_whatever_else_the_filter_is_asked():
    safety, start, command = flow.filter_of("arm"), [1.0, -0.8, 1.0, 0], [50, -16]
    states, results = fly(safety, start, command, 0.5, wind=[0.2, 0])
    safety._forget()
    for tick, (state, result) in enumerate(zip(states, results, strict=False)):
        if tick % 10 == 0:
            safety.backup(-state), safety.tube_at(state / 2)
        assert np.array_equal(safety.step(state, command, 0.005 * tick).command, result.command)
    assert np.array_equal(safety.step(start, command).command, flow.filter_of("arm").step(start, command).command)


def test_a_sample_that_the_model_cannot_explain_is_reported_and_the_loop_goes_on():
    safety = flow.filter_of("cartpole")
    states, results = fly(safety, [0, 0, 0, 0], [0.1], 0.05, wind=[0.2])
    assert not any(result._contradiction for result in results)
    result = safety.step(np.add(states[-1], [0.3, 0, 0, 0]), [0.1], 0.05)
    assert result._contradiction == ("position", pytest.approx(0.3, abs=0.001))
    assert result.mode is not Mode.BACKUP


def test_a_command_does_not_chatter_at_the_edge_of_the_backup_set():
    near = variant(Slider, backup_set=lambda self, x, p: {"home": 0.81 - x[0] ** 2})
    _, results = fly(filter_of(near, **SLIDER, alpha=[0.5]), [0], [1.0], 6, wind=[0.1])
    assert np.abs(np.diff([result.command[0] for result in results[100:]])).max() < 0.02


def test_an_anchor_lets_a_drone_fly_fast_to_the_fence_and_holds_it_in_any_wind():
    safety = flow.filter_of("drone")
    states, _ = fly(safety, [-3, 0, 5, 0, 0, 0, 0, 0, 0], [6, 0, 0], 5)
    assert states[:, 3].max() > 5
    assert 9 < states[-1, 0] < 10
    held, results = fly(safety, states[-1], None, 8, wind=[1, 0, 0], start=5.0)
    assert held[:, 0].max() < 10
    assert np.abs(held[-1, 3:6]).max() < 0.02
    assert all(result.in_invariant_set for result in results[100:])
    assert safety.step(held[-1], [-3, 0, 0], 13.0).command[0] == -3


def test_an_anchor_must_be_a_state_that_can_be_shifted_and_needs_this_tube():
    anchored = variant(Slider, anchor=lambda self, x, p: {"x": x[0]})
    with pytest.raises(ConfigError, match="does not cover an anchor"):
        filter_of(anchored)
    with pytest.raises(ModelError, match="names 'x', which is an angle or a state that the dynamics read"):
        filter_of(variant(anchored, drift=lambda self, x, p: [-x[0]]), tube="flow")


def test_the_certified_spacecraft_gains_from_this_tube_and_does_without_a_compiler(monkeypatch, caplog):
    state, braking = [0, 0, 0.975], [0, 0, -1]
    assert load_filter("spacecraft_certified").step(state, braking).mode is Mode.PASS
    monkeypatch.setenv("CC", "no-such-compiler")
    assert load_filter("spacecraft_certified").step(state, braking).mode is Mode.BACKUP
    assert "'tube: contraction' stands in" in caplog.text
