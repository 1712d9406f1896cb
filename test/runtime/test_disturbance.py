"""The disturbance estimate, against plants that are driven with a known disturbance."""

from collections import deque
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator

STEP = 0.005


@cache
def plant_of(name):
    return build_plant(load_config(name))


def unit(random, size):
    vector = random.normal(size=size)
    return vector / np.linalg.norm(vector)


def estimates(name, size, *, bound=0.1, seed=0, every=4, delay=0, error=0.0, switching=0.0, start=None, command=None):
    """The estimator after each step of 2 s under a disturbance of norm ``size``. Times count steps."""
    plant, random = plant_of(name), np.random.default_rng(seed)
    limits = {"disturbance_bound": bound, "state_error": error, "max_delay": delay * STEP}
    estimator = DisturbanceEstimator(load_config(name, limits), plant)
    state = random.uniform(-0.5, 0.5, len(plant.states)) if start is None else np.array(start)
    disturbance = size * unit(random, plant.dynamics(state)[2].shape[1])
    command = np.zeros(len(plant.inputs)) if command is None else np.array(command)
    on_the_way, seen = deque([command] * delay), []
    for step in range(400):
        if step % every == 0:
            measured = state + error * unit(random, len(state))
            for index in plant.angles:
                measured[index] = np.angle(np.exp(1j * measured[index]))
            estimator.add_state(step * STEP, measured)
            if random.random() < switching:
                command = random.uniform(plant.input_set.lower, plant.input_set.upper)
            estimator.add_command(step * STEP, command)
        on_the_way.append(command)
        state = plant.advance(state, on_the_way.popleft(), STEP, disturbance)
        seen.append((estimator.estimate, estimator.exceeded))
    return seen


@pytest.mark.parametrize("name", ["spacecraft", "double_integrator"])
def test_a_steady_disturbance_is_measured_closely_and_from_below(name):
    estimate, exceeded = estimates(name, 0.2)[-1]
    assert 0.18 < estimate <= 0.2 + 1e-9
    assert exceeded


def test_a_driving_ground_robot_that_is_pushed_is_noticed():
    assert estimates("ground_robot", 0.5, bound=0.05, start=[0.0, 0.0, 0.0, 0.4, 0.0], command=[0.4, 0.0])[-1][1]


@pytest.mark.parametrize("name", ["spacecraft", "double_integrator", "ground_robot"])
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    size=st.sampled_from([0.0, 0.1]),
    seed=st.integers(0, 1000),
    every=st.sampled_from([1, 4, 10, 20]),
    delay=st.sampled_from([0, 2, 8]),
    error=st.sampled_from([0.0, 0.005, 0.05]),
    switching=st.sampled_from([0.0, 0.03, 1.0]),
)
def test_it_never_cries_wolf_within_the_stated_delay_and_error(name, size, **conditions):
    assert not any(exceeded for _, exceeded in estimates(name, size, bound=size, **conditions))


def test_a_heading_that_wraps_is_no_disturbance():
    seen = estimates("ground_robot", 0.0, start=[0.0, 0.0, 2.5, 0.0, 1.0], command=[0.0, 1.0])
    assert max(seen)[0] < 1e-6


def test_a_parked_robot_has_a_finite_estimate():
    estimator = DisturbanceEstimator(load_config("ground_robot"), plant_of("ground_robot"))
    for step in range(100):
        estimator.add_command(step * 0.02, np.zeros(2))
        estimator.add_state(step * 0.02, np.array([1e-4 * (step % 3), 0.0, 0.0, 0.0, 0.0]))
        assert estimator.estimate < 0.01


@pytest.mark.parametrize("jump", [5.0, -5.0])
def test_nothing_is_inferred_across_a_gap_or_a_clock_jump(jump):
    estimator = DisturbanceEstimator(load_config("double_integrator"), plant_of("double_integrator"))
    for step in range(100):
        time, position = (step * 0.02, -9.0) if step < 50 else (step * 0.02 + jump, -1.0)
        estimator.add_command(time, np.zeros(1))
        estimator.add_state(time, np.array([position, 0.0]))
        assert estimator.estimate == 0.0


def robot_is_exceeded(truth, stated, disturbance=None, errors=0.0):
    """Whether a robot with these true values, under steps of command, is ever found beyond the stated ones."""
    plant, random = build_plant(load_config("ground_robot", truth)), np.random.default_rng(0)
    config = load_config("ground_robot", {"disturbance_bound": 0.01, "state_error": 0.0, "max_delay": 0.0} | stated)
    estimator, state, found = DisturbanceEstimator(config, build_plant(config)), np.zeros(5), False
    for step in range(400):
        command = np.array([0.5, 1.0]) * (-1) ** (step // 70)
        estimator.add_state(step * 0.02, state + np.multiply(errors, random.choice([-1.0, 1.0], 5)))
        estimator.add_command(step * 0.02, command)
        state, found = plant.advance(state, command, 0.02, disturbance), found or estimator.exceeded
    return found


@pytest.mark.parametrize(
    ("name", "truth", "covering", "short"),
    [("speed_lag", 0.6, [0.1, 0.6], [0.1, 0.3]), ("turn_lag", 0.1, [0.1, 0.6], [0.4, 0.6]),
     ("max_acceleration", 0.5, [0.5, 2.0], [1.5, 2.0]), ("max_acceleration", 0.5, 0.5, [])],
)  # fmt: skip
def test_a_range_or_a_limit_that_holds_the_truth_is_no_disturbance(name, truth, covering, short):
    found = [robot_is_exceeded({f"plant.{name}": truth}, {f"plant.{name}": stated}) for stated in (covering, short)]
    assert found == [False, True]


def test_each_channel_is_held_to_its_own_bound():
    bounds = {"disturbance_bound": [0.3, 0.3, 0.02, 0.3, 0.3]}
    assert not robot_is_exceeded({}, bounds, [0.3, -0.3, 0.02, 0.3, -0.3])
    assert robot_is_exceeded({}, bounds, [0.0, 0.0, 0.2, 0.0, 0.0])


def test_a_coarse_state_hides_no_disturbance_in_a_fine_one():
    errors = [0.001, 0.001, 0.001, 0.001, 0.3]
    assert not robot_is_exceeded({}, {"state_error": errors}, errors=errors)
    assert robot_is_exceeded({}, {"state_error": errors}, [0.3, 0.0, 0.0, 0.0, 0.0], errors)
