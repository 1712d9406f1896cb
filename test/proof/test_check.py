import casadi as ca
import numpy as np
import pytest
from places import DATA, GATED_CRAFT, GATED_ROBOT
from plants import Slider, config_of, filter_of, variant

from drbcbf_ros.api import Bounds, Box
from drbcbf_ros.assembly.check import check
from drbcbf_ros.parameters.config import load_config


def verdicts(config, effort=0.1):
    report = check(config, effort)
    return report, {verdict.assumption: verdict for verdict in report.verdicts}


def stating(**bounds):
    return {"bounds": lambda self, p: Bounds(**bounds)}


def spike(x, at):
    """1 at ``at``, and below 1e-40 a millionth away."""
    return ca.exp(-(((x[0] - at) / 1e-7) ** 2))


@pytest.mark.parametrize(
    "name", ["spacecraft_certified", "ground_robot", GATED_CRAFT, GATED_ROBOT, DATA / "model-1/pendulum.yaml"]
)
def test_every_assumption_of_the_certified_configs_is_proved(name):
    report = check(load_config(name))
    assert {verdict.verdict for verdict in report.verdicts} == {"proved"}
    assert report.headline() == "every assumption is proved"


def test_the_papers_spacecraft_asks_for_more_torque_than_it_has():
    report, found = verdicts(load_config("spacecraft"), 0.02)
    rate, inertia = np.array(found["backup_input"].state), np.array([12, 12, 5])
    assert report.standing == found["backup_input"].verdict == "refuted"
    assert np.linalg.norm(rate) <= 1
    assert np.abs(np.cross(rate, inertia * rate) - 0.2683281573 * inertia * rate).max() > 1
    assert found["constant:log_norm"].verdict == "proved"


def test_the_double_integrators_backup_set_leaks_at_its_corner():
    leak = verdicts(load_config("double_integrator"))[1]["backup_set_invariant"]
    assert leak.verdict == "refuted"
    assert leak.state[0] == pytest.approx(0, abs=1e-9)
    assert -0.08 < leak.state[1] <= 0


def test_a_sound_model_is_proved_with_stated_or_derived_constants():
    roomy = stating(lipschitz={"near": 2.1}, curvature={"near": 2}, backup_speed=0.9, flow_lipschitz=0.8)
    for model in (Slider, variant(Slider, **roomy)):
        assert verdicts(config_of(model))[0].headline() == "every assumption is proved, for continuous feedback only"


BROKEN = {
    "strong law": ("backup_input", {"backup": lambda self, x, p: [-1.001 * x[0]]}, {}, lambda x: 0.999 < abs(x) <= 1),
    "narrow spike in the law": (
        "backup_input",
        {"backup": lambda self, x, p: [-0.8 * x[0] - spike(x, 0.7123456)]},
        {},
        lambda x: abs(x - 0.7123456) < 1e-7,
    ),
    "wide backup set": (
        "backup_set_safe",
        {"backup_set": lambda s, x, p: {"b": 1.001 - x[0] ** 2}},
        {},
        lambda x: abs(x) > 1,
    ),
    "narrow hole in the safe set": (
        "backup_set_safe",
        {"safety": lambda self, x, p: {"near": 1 - x[0] ** 2 - 2 * spike(x, 0.1234567)}},
        {},
        lambda x: abs(x - 0.1234567) < 1e-7,
    ),
    "large disturbance": (
        "backup_set_invariant",
        {},
        {"disturbance_bound": 0.401},
        lambda x: abs(x) == pytest.approx(0.5),
    ),
    "long hold": ("backup_set_invariant", {}, {"max_hold": 0.4}, lambda x: abs(x) == pytest.approx(0.5)),
    "small domain": ("domain", {"domain": lambda s, p: Box([0.3], [2])}, {}, lambda x: x == 0.3),
    "false angle": ("domain", {"angles": ("x",), "domain": lambda s, p: Box([-4], [4])}, {}, lambda x: True),
    "lipschitz": ("constant:lipschitz", stating(lipschitz={"near": 1.99}), {}, lambda x: abs(x) > 0.995),
    "curvature": ("constant:curvature", stating(curvature={"backup:home": 1.99}), {}, lambda x: True),
    "speed": ("constant:backup_speed", stating(backup_speed=0.79), {}, lambda x: abs(x) > 0.98),
    "flow lipschitz": ("constant:flow_lipschitz", stating(flow_lipschitz=0.79), {}, lambda x: True),
    "contraction": ("constant:log_norm", stating(contraction_rate=0.81), {"tube": "contraction"}, lambda x: True),
    "coarse step": ("integration", {}, {"horizon": 2, "flow_step": 2, "tube": "contraction"}, lambda x: abs(x) <= 1),
    "long horizon": ("invariant_set", {}, {"horizon": 4}, None),
}


@pytest.mark.parametrize(("assumption", "members", "values", "shows"), BROKEN.values(), ids=BROKEN)
def test_a_model_broken_on_purpose_is_refuted_with_a_state_that_shows_it(assumption, members, values, shows):
    report, found = verdicts(config_of(variant(Slider, **members), **values))
    assert report.standing == found[assumption].verdict == "refuted"
    assert found[assumption].state is None if shows is None else shows(found[assumption].state[0])


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"backup": lambda self, x, p: [-0.5 * ca.sign(x[0])]}, "'sign'"),
        ({"backup": lambda self, x, p: [-0.8 * x[0] + 0.01 * ca.fmod(x[0], 0.3)]}, "'fmod'"),
        ({"safety": lambda self, x, p: {"near": ca.if_else(x[0] > 0.9, -1, 1 - x[0] ** 2)}}, "continuity"),
        ({"backup": lambda self, x, p: [-0.8 * x[0] + 1e-3 * ca.sqrt(x[0] + 1.5) ** 3]}, "undefined"),
    ],
)
def test_what_cannot_be_bounded_is_unknown_and_the_filter_says_that_it_estimates(members, words, caplog):
    model = variant(Slider, **members)
    report, _ = verdicts(config_of(model))
    assert report.standing != "proved"
    assert any(verdict.verdict == "unknown" and words in verdict.detail for verdict in report.verdicts)
    filter_of(model)
    assert "estimated from samples" in caplog.text


def test_with_a_kink_in_the_backup_law_only_the_integration_error_is_an_estimate():
    model = variant(Slider, backup=lambda self, x, p: [ca.fmax(ca.fmin(-2 * x[0], 1), -1)])
    report, found = verdicts(config_of(model, flow_step=0.01, tube="contraction"))
    assert (report.standing, found["integration"].verdict) == ("proved", "estimated")
    assert "estimated" in report.headline()


def test_the_integration_bound_is_above_the_true_error():
    config = config_of(Slider, flow_step=0.25)
    bound = float(verdicts(config)[1]["integration"].detail.split()[-1])
    assert abs(filter_of(Slider, flow_step=0.25).tube_at([1])[1][-1, 0] - np.exp(-0.4)) < bound < 1e-4


def test_cached_verdicts_do_not_outlive_a_change():
    assert check(load_config("spacecraft_certified")) == check(load_config("spacecraft_certified"))
    assert check(load_config("spacecraft_certified", {"disturbance_bound": 0.09})).standing == "refuted"


def test_without_the_gate_a_safe_set_that_reaches_past_the_domain_is_not_proved():
    model = variant(
        Slider,
        drift=lambda self, x, p: [x[0]],
        backup=lambda self, x, p: [-2 * x[0]],
        backup_set=lambda self, x, p: {"home": 0.09 - x[0] ** 2},
        domain=lambda self, p: Box([-0.45], [0.45]),
    )
    assert verdicts(config_of(model, tube="contraction"))[1]["domain"].verdict == "unknown"
    assert verdicts(config_of(model, tube="contraction", max_hold=0.001))[0].standing == "proved"


def test_a_flow_that_only_the_coarse_integrator_keeps_safe_is_refuted():
    """The ripple is too fine for the steps to follow, and the kink rules out a bound."""
    ripple = variant(Slider, backup=lambda self, x, p: [-0.5 * x[0] + 0.45 * ca.fabs(ca.sin(300 * x[0])) - 0.2])
    assert (
        verdicts(config_of(ripple, horizon=0.02, flow_step=0.02, disturbance_bound=0))[1]["integration"].verdict
        == "refuted"
    )


def test_a_raised_tolerance_widens_the_tube():
    usual, raised = (filter_of(Slider, flow_tolerance=size).tube_at([0])[2] for size in (1e-4, 0.1))
    np.testing.assert_allclose(raised - usual, 0.1)


@pytest.mark.parametrize(
    ("timing", "scope"),
    [({"state_error": 1e-6}, "continuous feedback only"), ({"max_hold": 0.01}, "a loop with no delay")],
)
def test_the_headline_names_what_the_timing_leaves_out(timing, scope):
    assert verdicts(config_of(Slider, **timing))[0].headline() == f"every assumption is proved, for {scope}"


def test_a_state_where_h_is_undefined_refutes_nothing():
    model = variant(Slider, safety=lambda self, x, p: {"near": ca.sqrt(1 - x[0] ** 2) - 0.6})
    assert verdicts(config_of(model), 0.01)[1]["backup_input"].verdict == "unknown"


@pytest.mark.parametrize(("name", "size"), [(GATED_ROBOT, 10), ("ground_robot", 10**4)])
def test_a_large_fence_is_proved_too(name, size):
    fence = [size * value for value in (-5, -3, 5, -3, 5, 3, -5, 3)]
    assert check(load_config(name, {"plant": {"fence": fence, "obstacles": [20, 7, 0.1]}})).standing == "proved"


def test_a_robot_that_fits_nowhere_is_not_proved():
    assert verdicts(load_config("ground_robot", {"plant.radius": 3.0}))[1]["invariant_set"].verdict == "unknown"
