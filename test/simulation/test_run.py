import numpy as np
import pytest
from scipy.integrate import solve_ivp

from drbcbf_ros.api import ConfigError, Mode
from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.plant import SimulatedPlant
from drbcbf_ros.simulation.run import simulate


@pytest.mark.parametrize(
    ("overrides", "peak", "unsafe"),
    [({}, 0.9745, 0), ({"margin": "lipschitz"}, 0.566, 0), ({"disturbance_bound": 0}, 1.028, 100)],
)
def test_the_spacecraft_reproduces_the_paper(overrides, peak, unsafe):
    summary = simulate(load_config("spacecraft", overrides)).summary()
    assert summary["peak_state_norm"] == pytest.approx(peak, abs=0.005)
    assert summary["unsafe_ticks"] == pytest.approx(unsafe, rel=0.05)
    assert (summary["ticks"], summary["modes"]["BACKUP"]) == (500, 0)


@pytest.mark.parametrize(("horizon", "top_speed"), [(0.5, 0.446), (1.0, 0.860), (1.25, 1.037)])
def test_the_double_integrator_reproduces_the_paper(horizon, top_speed):
    states = simulate(load_config("double_integrator", {"horizon": horizon})).states
    assert (states[:, 1].max(), states[-1, 0]) == pytest.approx((top_speed, -0.025), abs=0.005)


def test_the_standard_filter_lets_the_double_integrator_cross_the_wall():
    assert simulate(load_config("double_integrator").standard()).states[:, 0].max() == pytest.approx(0.078, abs=0.005)


def test_the_papers_spacecraft_is_unsafe_for_a_disturbance_within_its_bound():
    config = load_config("spacecraft", {"simulation": {"disturbance": "worst", "duration": 60}})
    assert simulate(config).summary()["peak_state_norm"] == pytest.approx(1.39, abs=0.02)


@pytest.mark.parametrize("disturbance", ["paper", "worst"])
def test_the_certified_spacecraft_is_safe_and_still_quick(disturbance):
    summary = simulate(load_config("spacecraft_certified", {"simulation.disturbance": disturbance})).summary()
    assert summary["safe"]
    assert 0.88 <= summary["peak_state_norm"] < 1


def test_the_ground_robot_is_driven_at_a_post_through_a_door_and_at_the_fence_and_never_touches():
    config = load_config("ground_robot")
    run, plant = simulate(config), build_plant(config)
    nearest = dict(zip(plant.safety_names, np.min([plant.safety(state) for state in run.states], axis=0), strict=True))
    assert all(0 < nearest[name] < 0.05 for name in ("obstacle_0", "fence_3"))
    assert all(0 < nearest[name] < 0.1 for name in ("obstacle_1", "obstacle_2"))
    crossing = np.flatnonzero(run.states[:, 0] < -1.5)[0]
    assert 2.45 < run.states[crossing, 1] < 2.55
    clear = run.safety > 1.2
    assert (run.modes[clear] == Mode.PASS).all()
    assert np.array_equal(run.commands[clear], run.primaries[clear])


def world(name, **simulation):
    config = load_config(name, {"simulation": simulation})
    return SimulatedPlant(config, build_plant(config))


def test_the_plant_saturates_and_follows_scipy():
    def euler(t, rate, inertia=(12, 12, 5)):
        push = np.sin([t / 2 + np.pi / 2, t / 2, t / 2 - np.pi / 2])
        return ([1, -0.5, -1] - np.cross(rate, rate * inertia)) / inertia + 0.1 * push / np.linalg.norm(push)

    expected = solve_ivp(euler, (0, 3), [0.1, 0.2, 0.3], rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(
        world("spacecraft", start=[0.1, 0.2, 0.3]).advance([9, -0.5, -9], 3), expected, atol=1e-6
    )


@pytest.mark.parametrize(("kind", "change"), [("none", [0, 0]), ("worst", [0.08, 0]), ("constant", [0, -0.08])])
def test_each_disturbance_pushes_as_it_says(kind, change):
    plant = world("double_integrator", disturbance=kind, disturbance_direction=[0, -5])
    np.testing.assert_allclose((plant.advance([0], 1e-5) - [-1.5, 0]) / 1e-5, change, atol=1e-6)


def test_the_random_disturbance_is_seeded_and_at_the_bound():
    moves = [world("spacecraft", disturbance="random", seed=seed).advance([0, 0, 0], 1e-3) for seed in (1, 1, 2)]
    assert moves[0].tolist() == moves[1].tolist() != moves[2].tolist()
    assert np.linalg.norm(moves, axis=1) == pytest.approx(1e-4)


@pytest.mark.parametrize(
    ("simulation", "words"),
    [
        ({"start": [0]}, "must be 5 numbers"),
        ({"disturbance": "paper"}, "no 'paper'"),
        ({"duration": 1e6}, "the limit is"),
    ],
)
def test_a_scenario_that_cannot_run_is_refused(simulation, words):
    with pytest.raises(ConfigError, match=words):
        simulate(load_config("ground_robot", {"simulation": simulation}))
