"""The flow tube holds the true sampled loop, and little more."""

import casadi as ca
import numpy as np
import pytest
from plants import Slider, Swing, filter_of, variant

from benchmarks import flow
from benchmarks.flow.hostile import Truth, attack
from benchmarks.flow.share import share
from drbcbf_ros.api import Box, ConfigError

TIMING = {"tube": "flow", "max_hold": 0.02, "max_delay": 0.02, "horizon": 1.0}


class Relay(Slider):
    """A backup law that jumps, through two inputs that do the same, and a gain that is known only roughly."""

    inputs, parameters, ranges = ("u", "v"), ("gain",), ("gain",)

    def actuation(self, x, p):
        return [[p.gain, 0.5 * x[0]]]

    def backup(self, x, p):
        return [ca.if_else(x[0] > 0.6, -1, -0.8 * x[0]), 0]

    def input_set(self, p):
        return Box([-1, -1], [1, 1])


class Rooted(Slider):
    parameters = ("pull",)

    def drift(self, x, p):
        return [0.01 * ca.sqrt(x[0] + 0.6) - p.pull * x[0]]


def commanded(safety):
    """Any input while the first command is on its way, and then a corner of the input set."""
    inputs, settings = safety.plant.input_set, safety._settings
    return [(settings.max_delay, inputs.lower, inputs.upper), (settings.age, inputs.upper, inputs.upper)]


@pytest.mark.parametrize(
    ("build", "state"),
    [
        (lambda: flow.filter_of("cartpole", horizon=0.6, state_error=0.002), [0.3, -0.25, -1.5, 0.3]),  # saturates
        (lambda: flow.filter_of("arm", horizon=0.3, state_error=[0.001, 0.001, 0.01, 0.01]), [-1, 0.8, 1, -1]),
        (lambda: flow.filter_of("drone", horizon=1.0), [5, 0, 5, 5, 1, 0, 3, 0, 0]),
        (lambda: filter_of(Swing, **TIMING, disturbance_bound=[0.3, 0.1], state_error=0.01), [0.6, 0.3]),
        (lambda: filter_of(Relay, **TIMING, plant={"gain": [0.9, 1.1]}, state_error=0.01), [0.9]),
    ],
    ids=["cartpole", "arm", "drone", "swing", "relay"],
)
def test_no_hostile_run_leaves_the_tube_and_some_come_near_its_edge(build, state):
    safety = build()
    outcome = attack(safety, state, commanded(safety))
    assert safety.tube_at(state)[0][-1] == pytest.approx(safety._settings.horizon)
    assert outcome.escapes == 0
    assert outcome.fill > 0.3


@pytest.mark.parametrize(
    ("build", "state"),
    [
        (lambda: filter_of(Slider, **TIMING, state_error=0.01), [0.5]),
        (lambda: filter_of(Swing, **TIMING, disturbance_bound=[0.3, 0.1]), [0.3, -0.3]),
        (lambda: filter_of(Relay, **TIMING, plant={"gain": [0.9, 1.1]}), [0.65]),
    ],
    ids=["slider", "swing", "relay"],
)
@pytest.mark.parametrize("end", ["lower", "upper"])
def test_a_command_may_outlast_the_age_of_its_sample(build, state, end):
    safety = build()
    command = getattr(safety.plant.input_set, end)
    assert attack(safety, state, [(5 * safety._settings.age, command, command)]).escapes == 0


@pytest.mark.parametrize(
    "untold", [{"disturbance_bound": 0.08}, {"state_error": 0.008}, {"max_hold": 0.002, "max_delay": 0.002}]
)
def test_hostile_runs_do_leave_a_tube_that_is_told_too_little(untold):
    true = TIMING | {"disturbance_bound": 0.1, "state_error": 0.01}
    truth = Truth(filter_of(Slider, **true))
    assert attack(filter_of(Slider, **true), [0.9], truth=truth).escapes == 0
    assert attack(filter_of(Slider, **true | untold), [0.9], truth=truth).escapes > 0


def test_a_linear_loop_gets_its_reachable_set():
    times, centres, widths = filter_of(Slider, tube="flow", horizon=8, flow_step=0.02).tube_at([0.9])
    np.testing.assert_allclose(centres[:, 0], 0.9 * np.exp(-0.8 * times), atol=1e-6)
    exact = 0.1 / 0.8 * -np.expm1(-0.8 * times)
    assert np.all((exact <= widths[:, 0]) & (widths[:, 0] <= 1.01 * exact))


def test_the_bound_on_an_ellipsoid_is_that_of_the_worst_state_in_the_tube():
    """With no feedback and no disturbance, the tube is the state error for ever."""
    shape = np.array([[2.0, 0.8], [0.8, 1.0]])
    still = variant(
        Swing,
        drift=lambda self, x, p: [0, 0],
        backup=lambda self, x, p: [0, 0],
        backup_set=lambda self, x, p: {"home": 1 - x.T @ shape @ x},
    )
    safety = filter_of(still, tube="flow", horizon=0.05, disturbance_bound=0, state_error=0.2)
    turn = np.linspace(0, 2 * np.pi, 2000)
    for state in np.random.default_rng(0).uniform(-0.6, 0.6, (30, 2)):
        edge = state + 0.2 * np.column_stack([np.cos(turn), np.sin(turn)])
        least = 1 - np.einsum("ki,ij,kj->k", edge, shape, edge).max()
        assert least - 0.005 <= safety.backup(state).margins[-1] <= least


@pytest.mark.parametrize(
    ("name", "target"), [("cartpole", 0.95), ("quadrotor", 0.55), ("arm", 0.75), ("bicycle", 0.92), ("cruise", 0.85)]
)
def test_the_textbook_plants_keep_their_share_of_what_the_backup_law_can_save(name, target):
    assert share(flow.filter_of(name), flow.BOXES[name], 300, seed=1)[0] >= target


def test_a_stiff_loop_takes_shorter_steps_than_it_is_given():
    safety = filter_of(Rooted, tube="flow", max_hold=0.001, horizon=0.1, plant={"pull": 150})
    assert safety.backup([0.9]).in_invariant_set
    assert attack(safety, [0.9]).escapes == 0


@pytest.mark.parametrize("state", [[-0.7], [1e200], [-1e308]])
def test_where_the_model_is_undefined_or_overflows_nothing_is_verified(state):
    safety = filter_of(Rooted, **TIMING, plant={"pull": 0})
    assert safety.step([0.2], [0.1]).mode.name == "PASS"
    result = safety.step(state, [0.1])
    assert (result.mode.name, result.in_invariant_set, abs(result.command[0]) <= 1) == ("BACKUP", False, True)
    assert np.isfinite(result.margins).all()


def test_a_model_past_the_limits_is_refused_with_the_limit():
    wide = variant(
        Slider,
        states=tuple(f"x{index}" for index in range(25)),
        drift=lambda self, x, p: -x,
        actuation=lambda self, x, p: [1] * 25,
        domain=lambda self, p: Box([-2] * 25, [2] * 25),
    )
    with pytest.raises(ConfigError, match="25 states; the limit of 'tube: flow' is 24"):
        filter_of(wide, tube="flow")


def test_the_backup_law_may_change_on_one_side_of_its_jump_while_a_command_from_the_other_acts():
    """u_b is 1.5 or 0.5 times the angle, whose rate is u - 2. So from 1, u_b can fall at 1.5 (0.5 - 2)."""
    scheduled = variant(
        Swing,
        drift=lambda self, x, p: [-2, 0],
        actuation=lambda self, x, p: [[1, 0], [0, 1]],
        backup=lambda self, x, p: [(1 + 0.5 * ca.sign(x[1])) * x[0], 0],
        input_set=lambda self, p: Box([-3, -3], [3, 3]),
    )
    timing = {"max_hold": 1e-4, "max_delay": 1e-4, "horizon": 1e-3, "flow_step": 1e-3}
    safety = filter_of(scheduled, tube="flow", **timing, disturbance_bound=0, state_error=[0, 0.01])
    safety.tube_at([1.0, 0.0])
    least_rate = safety._tube._notes["spans"][:, 0, 4].min()  # after the frame's four entries
    assert -2.3 < least_rate <= -2.25
