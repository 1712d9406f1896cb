import json

import casadi as ca
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import DATA, GATED_ROBOT
from plants import Slider, Swing, filter_of, variant

from drbcbf_ros.api import Constraint, InputError, Mode, load_filter


@pytest.fixture(scope="module")
def spacecraft():
    return load_filter("spacecraft")


@pytest.mark.parametrize("path", ["default", "solver only", "interpreted"])
@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("name", ["double_integrator", "spacecraft"])
def test_commands_match_the_closed_form_reference(name, solver, path, monkeypatch):
    reference = json.loads((DATA / f"{name}.json").read_text())
    if path == "interpreted":
        monkeypatch.setenv("CC", "no-such-compiler")
    safety = load_filter(reference["config"], solver=solver, **reference["overrides"])
    if path == "solver only":
        safety._always_call_solver()
    for case in reference["cases"]:
        result = safety.step(case["state"], case["primary"])
        assert result.mode.name == case["mode"]
        np.testing.assert_allclose(result.command, case["command"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("margin", ["local", "lipschitz"])
def test_a_scipy_oracle_agrees_on_a_nonlinear_backup_flow(margin):
    settings = {"margin": margin, "horizon": 0.2, "flow_step": 0.0125, "alpha": [2, 1]}
    filters = [filter_of(Swing, solver=solver, **settings) for solver in ("osqp", "daqp")]
    random, modes = np.random.default_rng(1), set()
    for _ in range(25):
        state, primary = random.uniform([-0.85, -1.3], [0.85, 1.3]), random.uniform([-0.6, -2], [0.6, 2])
        mode, command, smallest = oracle.step(state, primary, margin, 0.1, 0.2, 16)
        modes.add(mode)
        for safety in filters:
            result = safety.step(state, primary)
            assert result.mode.name == mode
            np.testing.assert_allclose(result.command, command, rtol=0, atol=1e-5)
            assert result.margin == pytest.approx(smallest, abs=1e-6)
            assert result.in_invariant_set == (smallest >= 0)
    assert modes == {"PASS", "FILTERED", "BACKUP"}


def test_a_safe_command_passes_bit_for_bit_and_results_keep_their_own_arrays(spacecraft):
    first = spacecraft.step([0, 0, 0], [0.1, -1, 1 / 3])
    spacecraft.step([0.1, 0.1, 0.9], [1, 1, 1])
    assert (first.mode, first.active, first.clipped) == (Mode.PASS, (), False)
    assert first.command.dtype == np.float64
    assert first.command.tolist() == [0.1, -1, 1 / 3]
    assert first.in_invariant_set
    assert first.safety == 1.0


def test_binding_constraints_are_named_with_their_time():
    safety = load_filter("double_integrator", horizon=1.0)
    # The terminal velocity row in closed form: -u - xi + 10 (1 - v - xi (e - 1)) >= 0.
    result = safety.step([-5, 0.85], [1])
    assert result.active == (Constraint("backup:velocity", 1.0),)
    assert result.command[0] == pytest.approx(-0.08 + 10 * (0.15 - 0.08 * (np.e - 1)), abs=1e-9)
    result = safety.step([-5, 0], [7])
    assert (result.mode, result.active, result.command[0]) == (Mode.FILTERED, (Constraint("acceleration.max", 0),), 1)


def test_a_violated_row_with_no_input_in_it_is_infeasible():
    result = load_filter("double_integrator").step([0.5, -0.01], [-1])
    assert (result.mode, result.reason, result.command[0]) == (Mode.BACKUP, "the QP is infeasible", -1)
    assert result.active[0].name == "wall"


def test_outside_the_safe_set_h_must_climb_or_the_backup_law_acts(spacecraft):
    near = load_filter("spacecraft", disturbance_bound=0).step([0, 0, 1.01], [0, 0, 1])
    assert (near.mode, near.in_invariant_set) == (Mode.FILTERED, False)
    assert near.safety < 0
    assert near.command[2] < 0
    far = spacecraft.step([3, 0, 0], [1, 1, 1])
    assert (far.mode, far.clipped, far.command.tolist()) == (Mode.BACKUP, True, [-1, 0, 0])


def test_on_a_sampled_loop_only_the_backup_law_acts_outside_the_invariant_set():
    state, braking = [0, 0, 0.975], [0, 0, -1]
    result = load_filter("spacecraft_certified", tube="contraction").step(state, braking)
    assert (result.mode, result.reason) == (Mode.BACKUP, "the state is outside the invariant set")
    assert result.command[2] == pytest.approx(-np.tanh(2.5 * 0.975))
    assert "rate" in [constraint.name for constraint in result.active]


def test_a_tube_that_leaves_the_domain_is_not_in_the_invariant_set():
    safety = load_filter("double_integrator", max_hold=0.01)
    assert safety.step([-5, 0], [0]).in_invariant_set
    result = safety.step([-5, -1], [0])
    assert result.margin > 0
    assert (result.mode, result.in_invariant_set, result.active[0].name) == (Mode.BACKUP, False, "domain")


def test_a_model_that_is_undefined_at_the_state_falls_back_to_a_finite_command():
    safety = filter_of(variant(Slider, backup=lambda self, x, p: [-0.1 * ca.log(x[0] + 3)]))
    result = safety.step([-4], [0.5])
    assert (result.mode, result.reason, result.clipped) == (Mode.BACKUP, "the QP is not finite", True)
    assert (result.command.tolist(), result.in_invariant_set) == ([0], False)


@pytest.mark.parametrize(
    ("state", "primary", "words"),
    [
        ([0.0, 0.0], [0.0] * 3, r"state must be 3 numbers \(rate_x, rate_y, rate_z\), but has shape \(2,\)"),
        ([0.0] * 3, 0.5, "command must be 3 numbers"),
        ([0.0, np.nan, 0.0], [0.0] * 3, "'rate_y' is nan"),
        ([0.0] * 3, [0.0, 0.0, -np.inf], "'torque_z' is -inf"),
        ("123", [0.0] * 3, "state must be 3 numbers"),
        ([0, [1, 2], 0], [0.0] * 3, "state must be 3 numbers"),
        (np.zeros(3, complex), [0.0] * 3, "state must be 3 numbers"),
        (None, [0.0] * 3, "state must be 3 numbers"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_no_trace(spacecraft, state, primary, words):
    with pytest.raises(InputError, match=words):
        spacecraft.step(state, primary)
    assert spacecraft.step(np.zeros((3, 1), int), (0, 0, np.float32(1))).command.tolist() == [0, 0, 1]


any_number = st.one_of(st.floats(-2, 2), st.floats(allow_nan=False, allow_infinity=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["spacecraft", GATED_ROBOT, "swing"])
def test_any_finite_input_gives_a_checked_command_inside_the_input_set(name):
    safety = filter_of(Swing) if name == "swing" else load_filter(name)
    plant = safety.plant

    @given(*(st.lists(any_number, min_size=len(names), max_size=len(names)) for names in (plant.states, plant.inputs)))
    def holds(state, primary):
        result = safety.step(state, primary)
        assert np.isfinite(result.command).all()
        assert (plant.input_set.normals @ result.command <= plant.input_set.limits).all()
        if result.mode != Mode.BACKUP:
            assert (safety._kernel.rows @ np.append(result.command, 1)).min() >= -1e-9

    holds()
