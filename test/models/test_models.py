import math
import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from places import DATA, SUPPORT
from plants import Slider, config_of, variant

from drbcbf_ros.api import Bounds, Box, ConfigError, Mode, ModelError, load_filter
from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config

RELEASED = DATA / "model-1"  # a model and its config as users of the first release wrote them


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"states": ()}, "states needs at least one name"),
        ({"inputs": "u"}, "inputs needs at least one name"),
        ({"states": tuple(f"x{i}" for i in range(51))}, "the limit is 50"),
        ({"parameters": "limit"}, "parameters must be a tuple"),
        ({"angles": ("y",)}, "angles must be"),
        ({"angles": ("x",)}, "whole turn"),
        ({"drift": lambda self, x, p: [0, 0]}, r"drift has shape \(2, 1\), but must have \(1, 1\)"),
        ({"drift": lambda self, x, p: None}, "drift must return CasADi"),
        ({"drift": lambda self, x, p: [math.sin(x[0])]}, "drift"),
        ({"drift": lambda self, x, p: [ca.SX.sym("wind")]}, "symbols other than x and p: wind"),
        ({"backup": lambda self, x, p: [1 if x[0] < 0 else -1]}, r"Slider.backup: .*casadi.fmin.* \(line \d+\)"),
        ({"backup": lambda self, x, p: [p.gain]}, "p has no 'gain'"),
        ({"backup": lambda self, x, p: [-entry for entry in x]}, "cannot be unpacked"),
        ({"safety": lambda self, x, p: {"near": x[0] < 1}}, "is true or false"),
        ({"safety": lambda self, x, p: x[0]}, "safety must return a dict"),
        ({"backup_set": lambda self, x, p: {}}, "backup_set needs at least one name"),
        ({"input_set": lambda self, p: (-1, 1)}, "must return a Box or a Polytope"),
        ({"domain": lambda self, p: Box([0, 0], [1, 1])}, "has 2 dimensions, but must have 1"),
        ({"bounds": lambda self, p: Bounds(lipschitz={"far": 1})}, "choose from near, backup:home"),
        ({"bounds": lambda self, p: Bounds(backup_speed=-1)}, "not negative"),
    ],
)
def test_a_malformed_model_is_refused_with_the_place_and_cause(members, words):
    with pytest.raises(ModelError, match=words):
        build_plant(config_of(variant(Slider, **members)))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("spaceship", "use one of arm, double_integrator"),
        ("no_such_module:Thing", "cannot be imported"),
        ("json:JSONDecoder", "no subclass"),
        ("missing.py", "no such file"),
        ("drbcbf_ros.api:Model", "abstract"),
        (str(SUPPORT / "plants.py"), "name one of Slider, Swing"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_named(name, words):
    with pytest.raises(ModelError, match=words):
        load_filter("spacecraft", model=name)


def test_a_model_file_is_found_beside_its_config_and_read_afresh(tmp_path):
    folder = Path(shutil.copytree(RELEASED, tmp_path / "my robot: 1"))
    config = load_config(folder / "pendulum.yaml")
    assert build_plant(config).safety([0, 0]).tolist() == [0.25, 1]
    (folder / "pendulum.py").write_text((folder / "pendulum.py").read_text().replace("max_rate**2", "max_rate*22"))
    assert build_plant(config).safety([0, 0]).tolist() == [0.25, 22]


def test_the_spacecraft_obeys_eulers_equations():
    inertia, rate = np.array([3.0, 4.0, 5.0]), np.array([0.3, -0.2, 0.5])
    f, g, e = build_plant(load_config("spacecraft", {"plant.inertia": inertia, "plant.backup_energy": 1})).dynamics(
        rate
    )
    np.testing.assert_allclose(f, -np.cross(rate, inertia * rate) / inertia)
    np.testing.assert_allclose([g, e], [np.diag(1 / inertia), np.eye(3)])


@pytest.mark.parametrize("fence", [[0, 0, 4, 0, 0, 3], [0, 3, 4, 0, 0, 0]])
def test_ground_robot_clearances_are_distances_whichever_way_the_fence_runs(fence):
    plant = build_plant(
        load_config("ground_robot", {"plant": {"fence": fence, "obstacles": [4, 5, 2], "radius": 0.25}})
    )
    np.testing.assert_allclose(plant.safety([1, 1, 0, 0, 0]), [0.75, 0.75, 0.75, 2.75])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"fence": [0, 0, 2, 0, 1, 0.5, 2, 2, 0, 2]}, "convex"),
        ({"fence": [0, 0, 2, 2, 2, 0, 0, 2]}, "convex"),
        ({"fence": [0, 0, 1, 0, 2, 0]}, "convex"),
        ({"fence": [0, 0, 1, 0, 1, 0, 0, 1]}, "repeats a corner"),
        ({"fence": [0, 0, 1, 0]}, "3 to 50 corners"),
        ({"obstacles": [1, 1]}, "positive radius"),
        ({"obstacles": [1, 1, 0]}, "positive radius"),
        ({"obstacles": 1}, "positive radius"),
        ({"max_speed": -1}, "'plant.max_speed' must be one positive number"),
    ],
)
def test_a_ground_robot_that_makes_no_sense_is_refused(values, words):
    with pytest.raises(ModelError, match=words):
        load_filter("ground_robot", plant=values)


def test_a_parked_ground_robot_is_not_assumed_to_slide_and_can_leave_the_fence():
    safety = load_filter("ground_robot", plant={"obstacles": []})
    plant, state = safety.plant, np.zeros(5)
    assert not plant.dynamics(state)[2].any()
    for _ in range(1000):
        state = plant.advance(state, safety.step(state, [0.5, 0]).command, 0.02)
    assert 0 < plant.safety(state).min() < 0.4
    assert safety.step(state, [-0.3, 0]).mode == safety.step(state, [0, 1]).mode == Mode.PASS


def test_plant_values_have_no_default_and_no_unknown_names():
    with pytest.raises(ConfigError, match=r"unknown parameter 'plant\.max_rat'; did you mean 'max_rate'"):
        load_filter("spacecraft", plant={"max_rat": 1})
    with pytest.raises(ConfigError, match=r"'plant\.limit' must be set; there is no default"):
        build_plant(config_of(variant(Slider, parameters=("limit",))))
