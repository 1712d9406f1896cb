import shlex

import pytest
from matplotlib.image import imread
from places import DATA, ROOT

from drbcbf_ros.api import load_filter

GATED = DATA / "model-1" / "pendulum.yaml"
PENDULUM = shlex.quote(str(GATED))


def test_the_disturbances_share_is_the_closed_form_tubes(drbcbf):
    """A Gronwall tube of rate 1 has the radius xi (e^t - 1), and at 2 m/s the mass is still moving at the horizon."""
    status, told = drbcbf("explain double_integrator --state -2 1.9 --set margin=lipschitz --json")
    found = told["explanation"]
    assert (status, found["finding"], found["constraint"]) == (1, "outside", "backup:velocity")
    assert found["ideal"] == pytest.approx(1.25 - 1.9)
    assert found["lost"]["disturbance"] == pytest.approx(0.08 * (2.718281828**1.25 - 1), rel=1e-4)
    assert found["lost"]["timing"] == found["lost"]["state_error"] == 0


def test_the_causes_add_up_and_the_remedy_works(drbcbf):
    status, told = drbcbf(f"explain {PENDULUM} --state angle=0.3 rate=0.1 --json --plot tube.png")
    found = told["explanation"]
    assert (status, max(found["lost"], key=found["lost"].get)) == (1, "timing")
    assert found["ideal"] - sum(found["lost"].values()) == pytest.approx(found["margin"])
    assert found["margin"] == pytest.approx(load_filter(GATED).backup([0.3, 0.1]).margin)
    assert load_filter(GATED, **found["remedies"][0]["settings"]).backup([0.3, 0.1]).in_invariant_set
    assert imread("tube.png").std() > 0.05


def test_a_state_inside_exits_0_with_any_tube(drbcbf):
    for line in (f"{PENDULUM} --state -1e-2,0", "ground_robot --state x=1 speed=0.2", "spacecraft_certified"):
        status, text = drbcbf(f"explain {line}")
        assert (status, text.startswith("The state is inside")) == (0, True)


@pytest.mark.parametrize("verb", ["simulate --duration 0.1", "check --effort 0.05"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("simulation.start=[0.45,0.9]", "The start is outside the invariant set: the backup flow crosses the limit"),
        ("simulation.start=[0.6,0]", "The start is outside the invariant set: it is already past the limit angle"),
        ("max_hold=0.1", "The invariant set seems empty"),
    ],
)  # fmt: skip
def test_simulate_and_check_lead_with_what_is_in_the_way(drbcbf, verb, settings, words):
    assert drbcbf(f"{verb} {PENDULUM} --set {settings}")[1].startswith(words)


@pytest.mark.parametrize(
    ("arguments", "words", "remedy"),
    [
        ("--state 0.7 0 0.5 0 --set flow_step=0.5", "the tube blows up", ["flow_step"]),
        ("--state 0.7 0 0.5 0 --set horizon=0.2", "the backup flow does not get inside backup:ellipsoid", ["horizon"]),
        ("--state 0.5 0.3 2 5", "the backup flow crosses the limit angle.max", None),
    ],
)
def test_the_flow_tube_is_explained_by_what_goes_wrong_first(drbcbf, arguments, words, remedy):
    found = drbcbf(f"explain {shlex.quote(str(ROOT / 'examples/cartpole.yaml'))} {arguments} --json")[1]["explanation"]
    assert words in found["headline"]
    assert next((list(each["settings"]) for each in found["remedies"] if each["margin"] >= 0), None) == remedy


def test_a_one_sided_disturbance_is_named_where_it_carries_the_flow_over_a_limit(drbcbf):
    config = shlex.quote(str(ROOT / "examples/cruise.yaml"))
    found = drbcbf(f"explain {config} --state speed=35 lead_speed=2 gap=66 --json")[1]["explanation"]
    assert "the backup flow crosses" in found["headline"]
    assert "a lower disturbance_bound may help" in found["advice"]


def test_a_backup_set_that_cannot_be_designed_is_a_finding(drbcbf, tmp_path):
    (tmp_path / "cart.yaml").write_text(
        "/**: {ros__parameters: {model: 'plants:Cart', disturbance_bound: 2.2, horizon: 1, flow_step: 0.1}}"
    )
    status, told = drbcbf("check cart.yaml --json")
    found = told["explanation"]
    assert (status, found["finding"], list(found["remedies"][0]["settings"])) == (1, "empty", ["disturbance_bound"])
    assert found["margin"] < 0 < found["remedies"][0]["margin"]


@pytest.mark.parametrize(
    ("state", "words"),
    [("0.1", "angle, rate"), ("angel=1", "did you mean 'angle'"), ("a b", "not a number"), ("1 rate=2", "in order"),
     ("nan 0", "finite")],
)  # fmt: skip
def test_a_bad_state_exits_2_with_one_line(drbcbf, state, words):
    status, text = drbcbf(f"explain {PENDULUM} --state {state}")
    assert (status, text.count("\n"), words in text) == (2, 1, True)
