import json

import numpy as np
import pytest
from places import DATA
from plants import Slider, config_of

from drbcbf_ros.api import ConfigError, InputError
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation import scenario
from drbcbf_ros.simulation.episode import Episodes
from drbcbf_ros.simulation.stress import stress


@pytest.mark.parametrize("name", ["spacecraft_certified", "ground_robot"])
def test_the_certified_configs_survive_a_seeded_share(name):
    found = stress(load_config(name), episodes=60, seed=0, duration=10, jobs=1)
    assert (found.episodes, found.violations) == (60, 0)
    assert found.modes["FILTERED"] > found.modes["PASS"] > 0


def test_the_papers_spacecraft_is_broken_and_the_findings_do_not_depend_on_the_cores():
    alone, together = (stress(load_config("spacecraft"), 20, seed=0, duration=25, jobs=jobs) for jobs in (1, 2))
    assert alone == together
    assert alone.violations > 0 > alone.min_h


@pytest.mark.parametrize("forgotten", ["disturbance_bound", "max_hold", "max_delay", "state_error"])
def test_each_margin_is_needed_against_the_world_that_it_covers(forgotten):
    """The same scenarios break a filter that is not told of one bound, and no filter that is."""
    world = {"disturbance_bound": 0.001, "max_hold": 0.001, "flow_step": 0.002, "tube": "contraction", "horizon": 1.2}
    world |= {"alpha": [200.0], "alpha_backup": [200.0], "max_hold": 0.004}
    world[forgotten] = {"disturbance_bound": 0.3, "max_hold": 0.1, "max_delay": 0.1, "state_error": 0.1}[forgotten]
    told = config_of(Slider, **world)
    untold = told.updated(
        {forgotten: 0.0} | ({"max_hold": 0.0, "alpha": [2.0]} if forgotten == "disturbance_bound" else {})
    )
    safety = build_filter(told)
    scenarios = [scenario.draw(told, safety, 0, number, duration=3) for number in range(12)]
    lowest = [
        min(episodes.run(one).lowest_safety for one in scenarios)
        for episodes in (Episodes(told, safety), Episodes(untold, build_filter(untold)))
    ]
    assert lowest[0] > 0 > lowest[1]


def test_scenarios_reach_the_bounds_without_passing_them_and_most_start_on_the_edge():
    config = load_config("spacecraft_certified", {"tube": "contraction"})
    safety = build_filter(config)
    drawn = [scenario.draw(config, safety, 3, number, 1.0) for number in range(40)]
    assert max(one.gaps.max() for one in drawn) == config["max_hold"]
    assert max(one.delays.max() for one in drawn) == 0.02
    for name, bound in (("disturbances", 0.05), ("errors", 0.005)):
        np.testing.assert_allclose(
            np.linalg.norm(np.vstack([getattr(one, name) for one in drawn])[:, :-1], axis=1), bound
        )
    margins = np.array([safety.backup(one.start).margin for one in drawn])
    assert margins.min() >= 0
    assert np.mean(margins < 1e-6) > 0.6


RANGED = {
    "plant": {"speed_lag": [0.15, 0.35], "turn_lag": [0.1, 0.3], "max_acceleration": [0.3, 2.0]},
    "state_error": [0.01, 0.02, 0.05, 0.02, 0.05],
    "disturbance_bound": [0.05, 0.1, 0.2, 0.1, 0.1],
}


@pytest.mark.parametrize(
    "understated",
    [{"plant.speed_lag": 0.15}, {"state_error": 0.005}, {"max_delay": 0.0}],
    ids=lambda values: next(iter(values)),
)
def test_lost_samples_and_lags_across_their_range_break_only_a_filter_that_is_told_less(understated):
    told = load_config("ground_robot", RANGED | {"max_delay": 0.15})
    untold, safety = told.updated(understated), build_filter(told)
    scenarios = [scenario.draw(told, safety, 0, number, duration=3) for number in range(30)]
    assert any((one.planner == scenario.LOST).any() for one in scenarios)
    assert {0.0, 1.0} < set(np.concatenate([one.shares[:, 0] for one in scenarios]))
    lowest = [
        min(episodes.run(one).lowest_safety for one in scenarios)
        for episodes in (Episodes(told, safety), Episodes(untold, build_filter(untold), safety.plant))
    ]
    assert max(RANGED["state_error"][:2]) > lowest[0] > 0 > lowest[1]


def test_once_samples_are_lost_the_backup_goes_out_when_the_command_expires(tmp_path):
    config = load_config("ground_robot", RANGED)
    safety = build_filter(config)
    drawn = scenario.draw(config, safety, 0, 0, duration=1)
    drawn.start[:], drawn.gaps[:], drawn.commands[:] = 0.0, 0.03, [0.5, 0.0]
    drawn.planner[:5], drawn.planner[5:] = scenario.FIXED, scenario.LOST
    (tmp_path / "run.json").write_text(scenario.to_json(drawn, config))
    run = Episodes(config, safety).run(scenario.load(tmp_path / "run.json", safety.plant))
    assert run.commands[:8, 0].tolist() == [0.5] * 5 + [0.0] * 3


def test_a_saved_run_of_format_1_opens_and_h_is_watched_between_samples():
    """Too fast to stop, the mass overshoots the wall by 0.4 and is back behind it before the second sample."""
    config = load_config("double_integrator")
    safety = build_filter(config)
    run = Episodes(config, safety).run(scenario.load(DATA / "stress-1.json", safety.plant))
    assert run.safety.min() > 0
    assert run.lowest_safety == pytest.approx(-0.4, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"drbcbf_stress_format": 3}, "does not know"),
        ({"drbcbf_stress_format": "1"}, "not a run saved"),
        ({"start": [0]}, "do not fit"),
        ({"gaps": [0, 1]}, "positive gaps"),
        ({"errors": "x"}, "not a run saved"),
    ],
)
def test_a_damaged_saved_run_is_refused(tmp_path, change, words):
    stored = json.loads((DATA / "stress-1.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=words):
        scenario.load(tmp_path / "run.json", build_filter(load_config("double_integrator")).plant)


def test_an_empty_invariant_set_is_no_clean_bill():
    with pytest.raises(ConfigError, match="no state of the invariant set"):
        stress(config_of(Slider, horizon=4, flow_step=0.002), 1, 0, 1.0, 1)
