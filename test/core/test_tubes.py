import numpy as np
import pytest
from plants import Swing, filter_of, variant
from scipy.integrate import solve_ivp

from drbcbf_ros.api import Bounds, ConfigError, load_filter
from drbcbf_ros.simulation.regions import invariant_edge, recovered_share, robust_edge, wide_filter


def test_the_papers_radii():
    taus, _, widths = load_filter("double_integrator").tube_at([-1, 0])
    assert len(taus) == 64
    np.testing.assert_allclose(widths[:, 0], 0.08 * np.expm1(taus), atol=1e-9)
    taus, _, widths = load_filter("spacecraft").tube_at([0, 0, 0])
    np.testing.assert_allclose(widths[:, 0], -0.1 / 0.2683281573 * np.expm1(-0.2683281573 * taus), atol=1e-9)


@pytest.mark.parametrize(("horizon", "step", "count"), [(1.75, 0.05, 35), (0.3, 0.1, 3), (0.07, 0.01, 7), (0.01, 1, 1)])
def test_the_number_of_steps_is_safe_against_rounding(horizon, step, count):
    assert len(load_filter("spacecraft", horizon=horizon, flow_step=step).tube_at([0, 0, 0])[0]) == count + 1


def test_the_exact_tube_is_the_closed_form_and_never_less():
    taus, _, widths = load_filter("double_integrator", tube="exact").tube_at([-1, 0])
    position = 0.08 * (taus * np.hypot(1, taus) + np.arcsinh(taus)) / 2
    assert (widths[:, 0] >= position).all()
    np.testing.assert_allclose(widths, np.column_stack([position, 0.08 * taus]), atol=1e-7)


def test_the_exact_tube_takes_a_law_that_cancels_the_nonlinearity_and_no_other():
    ball, exact = (load_filter("spacecraft", tube=tube).tube_at([0, 0, 0])[2] for tube in ("contraction", "exact"))
    np.testing.assert_allclose(exact, ball, atol=1e-7)
    with pytest.raises(ConfigError, match="needs linear backup dynamics"):
        load_filter("spacecraft_certified", tube="exact")


def test_the_exact_tube_recovers_nine_tenths_of_the_analytic_set_and_stays_inside_it():
    assert recovered_share("gronwall", 2.0) < 0.9 < recovered_share("exact", 2.0)
    velocities = np.linspace(0, 1.8, 19)
    assert (invariant_edge(wide_filter("exact", 2.0), velocities) <= robust_edge(velocities, 0.08)).all()


@pytest.mark.parametrize("tube", ["gronwall", "contraction", "componentwise"])
def test_disturbed_flows_from_within_the_state_error_stay_in_the_tube(tube):
    safety = filter_of(variant(Swing, bounds=lambda self, p: Bounds()), tube=tube, horizon=0.3, state_error=0.01)
    random = np.random.default_rng(0)
    for _ in range(20):
        state = random.uniform(-0.5, 0.5, 2)
        error, push = (
            size * v / np.linalg.norm(v) for size, v in zip((0.01, 0.1), random.normal(size=(2, 2)), strict=True)
        )

        def velocity(_, y, push=push):
            f, g, e = safety.plant.dynamics(y)
            return f + g @ [-0.2 * np.tanh(y[0]), -1.2 * np.tanh(2 * y[0] + 1.5 * y[1])] + e @ push

        taus, flow, widths = safety.tube_at(state)
        disturbed = solve_ivp(velocity, (0, 0.3), state + error, t_eval=taus, rtol=1e-9, atol=1e-12).y.T
        assert (np.abs(disturbed - flow) <= widths).all()


def test_the_sampled_margins_are_those_of_the_method_page():
    tube = load_filter("double_integrator", max_hold=0.03, max_delay=0.02, state_error=0.01)._margins.tube
    assert tube.start[0] == pytest.approx(0.01 + 0.05 * (5**0.5 + 0.08), rel=0.01)
    assert tube.start[0] >= 0.01 + 0.05 * (5**0.5 + 0.08)
    assert tube.mismatch == 0  # a constant law does not mind being sampled
    tube = load_filter("spacecraft_certified", tube="contraction")._margins.tube
    assert tube.mismatch == pytest.approx(2.5 * tube.start[0], rel=0.01)
    assert tube.push[0] == pytest.approx(0.05 + tube.mismatch / 5, rel=0.01)


def test_a_tube_that_overflows_is_refused():
    with pytest.raises(ConfigError, match="tube overflows"):
        filter_of(Swing, horizon=1000, flow_step=1)
