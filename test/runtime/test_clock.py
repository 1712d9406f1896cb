"""The clock that timeouts run on under simulated time."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.runtime.clock import GRACE, TimeoutClock


def test_it_follows_a_slow_simulation_and_its_jumps():
    clock = TimeoutClock(50.0)
    readings = [(7.0, 50.0), (7.0, 50.1), (7.01, 50.2), (2.0, 50.3), (90.0, 50.4)]
    assert [clock.now(*reading) for reading in readings] == [7.0, 7.0, 7.01, 2.0, 90.0]
    assert not clock.stalled


def test_without_any_simulated_time_it_runs_in_real_time():
    clock = TimeoutClock(50.0)
    assert clock.now(0.0, 52.0) == 2.0
    assert clock.stalled


def test_a_pause_counts_after_the_grace_and_its_end_is_no_jump():
    clock = TimeoutClock(0.0)
    clock.now(7.0, 0.0)
    assert clock.now(7.0, GRACE + 2.0) == pytest.approx(9.0)
    assert clock.now(7.01, GRACE + 2.1) == pytest.approx(9.01)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0.0, 0.0, 1e-9, 0.1, 1e9]), st.floats(0.0, 1.0))))
def test_it_never_runs_backward_unless_simulated_time_does(steps):
    clock, simulated, steady, before = TimeoutClock(0.0), 0.0, 0.0, 0.0
    for simulated_step, steady_step in steps:
        simulated, steady = simulated + simulated_step, steady + steady_step
        now = clock.now(simulated, steady)
        assert now >= before
        before = now
