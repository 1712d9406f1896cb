"""`input_weights` and `intervention: scale`, under both kinds of filter."""

import numpy as np
import pytest
from plants import Swing, filter_of
from scipy.optimize import minimize

from drbcbf_ros.api import ConfigError, Mode, load_filter


def cases(safety, count, share=0.5):
    random, plant = np.random.default_rng(0), safety.plant
    for _ in range(count):
        state = share * random.uniform(plant.domain.lower, plant.domain.upper)
        primary = 1.3 * random.uniform(plant.input_set.lower, plant.input_set.upper)
        if (result := safety.step(state, primary)).mode == Mode.FILTERED:
            yield primary, result.command


def rows_of(safety):
    return safety._kernel.rows if hasattr(safety, "_kernel") else safety._arrays["rows"][: safety._loop.row_count]


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize(("name", "weights"), [("spacecraft", [1.0, 30.0, 0.2]), ("swing", [9.0, 1.0])])
def test_weights_give_the_weighted_optimum(name, weights, solver):
    values = {"input_weights": weights, "solver": solver, "solver_time_limit": 10.0}
    safety, seen = filter_of(Swing, **values) if name == "swing" else load_filter(name, **values), 0
    for primary, command in cases(safety, 60):
        rows, seen = rows_of(safety), seen + 1
        best = minimize(
            lambda u, primary=primary: weights @ (u - primary) ** 2,
            np.zeros(len(primary)),
            constraints={"type": "ineq", "fun": lambda u, rows=rows: rows @ np.append(u, 1)},
            tol=1e-12,
        )
        np.testing.assert_allclose(command, best.x, atol=1e-4)
    assert seen > 10


@pytest.mark.parametrize(("name", "share"), [("spacecraft", 0.5), ("ground_robot", 0.65)])
def test_scaling_keeps_the_direction_and_meets_every_row(name, share):
    safety, shares = load_filter(name, intervention="scale"), []
    for primary, command in cases(safety, 400, share):
        shares.append(command @ primary / (primary @ primary))
        np.testing.assert_allclose(command, shares[-1] * primary, atol=1e-9)
        assert (rows_of(safety) @ np.append(command, 1)).min() >= -1e-9
    assert 0 <= min(shares) < 0.5 < max(shares) < 1


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"input_weights": [1.0]}, "'input_weights' has 1 values; give one for each input: speed, turn_rate"),
        ({"input_weights": [1.0, 0.0]}, "at least"),
        ({"state_error": [0.1, 0.1]}, "one for each state"),
        ({"state_error": {"haeding": 0.1}}, "did you mean 'heading'"),
        ({"disturbance_bound": []}, "one for each column"),
        ({"tube": "componentwise", "plant.speed_lag": [0.1, 0.2]}, "does not cover a range for 'plant.speed_lag'"),
        ({"tube": "componentwise", "plant.max_acceleration": 1.0}, "does not cover an acceleration limit"),
    ],
)
def test_bounds_that_do_not_fit_are_refused(overrides, words):
    with pytest.raises(ConfigError, match=words):
        load_filter("ground_robot", **overrides)


def test_the_gate_takes_bounds_by_state_and_channel_as_the_ball_around_them():
    each = load_filter(
        "double_integrator", state_error={"position": 0.03, "velocity": 0.04}, disturbance_bound=[0.06, 0.08]
    )
    ball = load_filter("double_integrator", state_error=0.05, disturbance_bound=0.1)
    assert each.backup([-1, 0.2]).margins == pytest.approx(ball.backup([-1, 0.2]).margins)
