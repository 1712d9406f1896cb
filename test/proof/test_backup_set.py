"""What `tube: flow` needs of a backup set is proved where it holds, and only there."""

import casadi as ca
import numpy as np
import pytest
from plants import Slider, Swing, config_of, variant

from benchmarks.flow import PLANTS
from drbcbf_ros.api import Box
from drbcbf_ros.assembly.build import build_plant, settings_of
from drbcbf_ros.assembly.check import check
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof.backup_set import backup_set_verdicts
from drbcbf_ros.tubes.flow.goal import Goal


def failing(config, effort=0.1, spoil=lambda goal: None):
    plant = build_plant(config)
    goal = Goal(plant, settings := settings_of(config, plant))
    spoil(goal)
    return {v.assumption: v for v in backup_set_verdicts(plant, settings, effort, goal) if v.verdict != "proved"}


def of(model, **values):
    return config_of(model, tube="flow", **values)


@pytest.mark.parametrize("name", ["cartpole", "arm", "bicycle", "cruise", "drone"])
def test_every_assumption_of_a_textbook_plant_is_proved(name):
    assert check(load_config(PLANTS / f"{name}.yaml")).standing == "proved"


def test_the_verdict_turns_where_the_closed_form_does():
    """At x = 0.5 the law pulls at 0.4, and a state error takes 0.8 of itself from that."""
    assert not failing(of(Slider, disturbance_bound=0.399))
    assert failing(of(Slider, disturbance_bound=0.401))["backup_set_invariant"].verdict == "refuted"
    assert not failing(of(Slider, disturbance_bound=0.3, state_error=0.12))
    assert failing(of(Slider, disturbance_bound=0.3, state_error=0.126))["backup_set_invariant"].verdict == "refuted"
    assert "max_hold" in failing(of(Slider, disturbance_bound=0.3, max_hold=0.4))["backup_set_invariant"].detail


def test_each_end_of_a_parameters_range_counts():
    weak = variant(Slider, parameters=("gain",), ranges=("gain",), actuation=lambda self, x, p: [p.gain])
    assert not failing(of(weak, plant={"gain": [0.26, 2]}))
    assert "backup_set_invariant" in failing(of(weak, plant={"gain": [0.24, 2]}))


def test_a_leak_of_an_ellipsoid_comes_with_a_state_at_which_it_leaks():
    config = load_config(PLANTS / "cartpole.yaml", {"disturbance_bound": 1.5, "max_hold": 0, "max_delay": 0})
    verdict, plant = failing(config)["backup_set_invariant"], build_plant(config)
    slope = ca.jacobian(plant.h_b, plant.x)
    rate = slope @ plant.f_cl - 1.5 * ca.fabs(slope @ plant.E)
    height, rise = ca.Function("edge", [plant.x, plant.p], [plant.h_b, rate])(verdict.state, plant.p_values)
    assert (verdict.verdict, float(height), float(rise) < 0) == ("refuted", pytest.approx(0, abs=1e-8), True)


def test_a_leak_too_narrow_for_samples_is_still_not_proved():
    def drift(self, x, p):
        return -3 * x + 9 * x * ca.exp(-1e8 * ca.sumsqr(x - 0.8**0.5 * np.array([0.6, 0.8])))

    ball = {"backup_set": lambda self, x, p: {"home": 0.8 - ca.sumsqr(x)}, "backup": lambda self, x, p: [0, 0]}
    assert "backup_set_invariant" not in failing(of(variant(Swing, drift=lambda self, x, p: -3 * x, **ball)))
    assert "backup_set_invariant" in failing(of(variant(Swing, drift=drift, **ball)))


def test_the_sampled_numbers_are_not_taken_on_trust():
    def understate(goal):
        goal.rate = goal.rate * 0.6

    def shrink(goal):
        goal.shape = goal.shape * 0.2

    config = load_config(PLANTS / "cartpole.yaml")
    assert failing(config, spoil=understate)["backup_calm"].verdict == "refuted"
    assert failing(config, spoil=shrink)["domain"].verdict == "refuted"


@pytest.mark.parametrize(
    ("change", "assumption", "verdict"),
    [
        ({"backup_set": lambda self, x, p: {"home": 1.01 - x[0] ** 2}}, "backup_set_safe", "refuted"),
        ({"input_set": lambda self, p: Box([-0.05], [0.05])}, "backup_set_invariant", "refuted"),
        ({"backup": lambda self, x, p: [-0.5 * ca.sign(x[0])]}, "backup_calm", "unknown"),
        (
            {"backup_set": lambda self, x, p: {"home": 0.25 - x[0] ** 2 - (x[0] > 0.2)}},
            "backup_set_invariant",
            "unknown",
        ),
        ({"drift": lambda self, x, p: [0.01 * ca.sqrt(x[0] + 0.4)]}, "backup_set_invariant", "unknown"),
    ],
)
def test_a_broken_assumption_is_named(change, assumption, verdict):
    assert failing(of(variant(Slider, **change), max_hold=0.01))[assumption].verdict == verdict


def test_a_backup_law_must_stay_in_an_input_set_that_is_no_box():
    assert "backup_input" not in failing(of(Swing))
    strong = variant(Swing, backup=lambda self, x, p: [-x[0], -2 * x[0] - 2 * x[1]])
    assert failing(of(strong))["backup_input"].verdict == "refuted"


def test_an_empty_backup_set_leaves_no_invariant_set():
    report = check(of(variant(Slider, backup_set=lambda self, x, p: {"home": -1 - x[0] ** 2})))
    assert [verdict.assumption for verdict in report.verdicts if verdict.verdict != "proved"] == ["invariant_set"]
