"""Stored configs give the commands of the release that they were written for."""

import json

import numpy as np
import pytest
from places import DATA
from plants import Slider, filter_of, variant

from drbcbf_ros.api import Model, load_filter

RELEASED = json.loads((DATA / "commands-1.json").read_text())


@pytest.mark.parametrize(
    "config", [*sorted((DATA / "configs-1").iterdir()), "spacecraft", "double_integrator"], ids=lambda c: str(c)[-25:]
)
def test_a_stored_config_and_the_papers_keep_their_commands(config):
    safety = load_filter(config)
    for index, (state, primary, mode, command) in enumerate(RELEASED[getattr(config, "stem", config)]):
        for result in (safety.step(state, primary), safety.step(state, primary, time=0.02 * index)):
            assert result.mode.name == mode
            np.testing.assert_allclose(result.command, command, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "overrides",
    [
        {"tube": "componentwise"},
        {"margin": "lipschitz", "solver": "daqp", "alpha": [1.0, 2.0], "alpha_backup": [1.0], "flow_tolerance": 1e-3},
        {"horizon": 2.0, "flow_step": 0.001},
        {"horizon": 0.1, "flow_step": 0.1, "solver_time_limit": 0.0},
        {"max_hold": 0.0, "max_delay": 0.0, "state_error": 0.0},
        {"state_error": 0.0},
        {"max_delay": 0.0, "disturbance_bound": 0.0, "plant": {"radius": 0.0, "obstacles": []}},
    ],
    ids=lambda overrides: next(iter(overrides)),
)
def test_the_shipped_ground_robot_takes_the_overrides_that_it_took(overrides):
    safety = load_filter("ground_robot", **overrides)
    assert safety.step([0, 0, 0, 0, 0], [0.5, 0.0]).command.tolist() == [0.5, 0.0]
    assert safety.step([2.95, -1, 0, 0.5, 0], [0.5, 0.0]).command[0] <= 0.0


@pytest.mark.parametrize(
    "overrides",
    [{"flow_step": 1e-4}, {"flow_step": 1e-5, "horizon": 0.1}, {"horizon": 0.001}, {"solver_time_limit": 1e-4}],
    ids=str,
)
def test_the_shipped_certified_spacecraft_lets_through_what_it_did_under_an_override(overrides):
    stored = load_filter(DATA / "configs-1" / "spacecraft_certified.yaml", **overrides)
    shipped, random = load_filter("spacecraft_certified", **overrides), np.random.default_rng(0)
    for state, primary in zip(random.uniform(-0.5, 0.5, (20, 3)), random.uniform(-1, 1, (20, 3)), strict=True):
        assert shipped.step(state, primary).mode.name == stored.step(state, primary).mode.name == "PASS"


@pytest.mark.parametrize(
    "own", [1.5, "text", [1, 2], {"gain": (0, 1)}, lambda self: 0], ids=lambda own: type(own).__name__
)
def test_a_released_model_may_use_the_newer_names_for_itself(own):
    newer = set(vars(Model)) - {"states", "inputs", "parameters", "angles", "disturbance_matrix", "bounds", "validate"}
    names = [name for name in newer - set(vars(Slider)) if not name.startswith(("_", "demo_"))]
    assert {"defaults", "limits"} <= set(names)
    ours, plain = (filter_of(model) for model in (variant(Slider, **dict.fromkeys(names, own)), Slider))
    assert ours.step([0.7], [1.0]).command == plain.step([0.7], [1.0]).command < 1
