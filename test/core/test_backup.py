import casadi as ca
import numpy as np
import pytest
from plants import Cart, config_of, variant

from benchmarks.flow.plants.arm import Arm
from drbcbf_ros.api import Model, ModelError, Polytope
from drbcbf_ros.assembly.build import build_plant, settings_of
from drbcbf_ros.assembly.design import finished
from drbcbf_ros.core.ellipsoid import largest_ellipsoid
from drbcbf_ros.proof.backup_set import backup_set_verdicts


def plant_of(values=None, **members):
    return build_plant(config_of(variant(Cart, **members), **values or {}))


def gain_of(plant):
    return -plant.value(ca.jacobian(plant.u_b, plant.x), plant.design.rest.state)


def test_the_law_is_the_double_integrators_regulator_in_closed_form():
    plant = plant_of(weights=lambda self, p: {"position": 9, "speed": 2, "force": 0.25})
    np.testing.assert_allclose(gain_of(plant), [[6, np.sqrt(8 + 2 * 6)]])
    assert plant.value(plant.u_b, [-1, -1]) == 2


def test_by_default_a_move_to_the_limit_costs_one():
    assert gain_of(plant_of())[0] == pytest.approx([2, 2], rel=1e-4)


def test_a_default_gain_is_lowered_until_the_samples_can_follow_it():
    strong = {"limits": lambda self, x, p: {"position": (-1, 1), "force": (-1e4, 1e4)}}
    assert gain_of(plant_of(**strong))[0, 1] > 100
    assert 0.1 < 0.02 * gain_of(plant_of({"max_hold": 0.02}, **strong))[0, 1] <= 0.2


def test_what_the_equilibrium_leaves_out_is_solved_for():
    plant = plant_of(drift=lambda self, x, p: [x.speed, -ca.sin(x.position)], equilibrium=lambda *_: {"position": 0.5})
    assert (*plant.design.rest.state, *plant.design.rest.input) == pytest.approx((0.5, 0, np.sin(0.5)))


def test_a_state_that_nothing_depends_on_is_not_steered():
    plant = plant_of(
        limits=lambda self, x, p: {"speed": (0, 3), "force": (-2, 2)}, equilibrium=lambda self, p: {"speed": 1}
    )
    assert (plant.free, plant.design.rest.axes, gain_of(plant)[0, 0]) == ((0,), [1], 0)


def test_the_law_stays_in_a_polytope_of_inputs():
    plant = plant_of(
        inputs=("push", "pull"),
        actuation=lambda self, x, p: [[1, 0], [0, 1]],
        limits=lambda self, x, p: {"position": (-1, 1)},
        input_set=lambda self, p: Polytope([[1, 1], [-1, 0], [0, -1]], [1, 1, 1]),
    )
    states = np.random.default_rng(0).normal(size=(100, 2)) * 10
    assert all(plant.input_set.contains(plant.value(plant.u_b, state).ravel()) for state in states)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"equilibrium": Model.equilibrium}, "has no backup law: name an `equilibrium`"),
        ({"equilibrium": lambda self, p: {"speed": 1}}, "position still changes by 1 a second"),
        ({"equilibrium": lambda self, p: {"position": 1}}, "is on the limit 'position.max'"),
        ({"equilibrium": lambda self, p: {"position": "left"}}, "must be one finite number"),
        ({"drift": lambda self, x, p: [x.speed, 3]}, "is past the limit 'force.min'"),
        ({"drift": lambda self, x, p: [x.speed**3, 0]}, "no input steers 'position'"),
        ({"weights": lambda self, p: {"force": 0}}, "must be positive"),
        ({"backup": lambda self, x, p: [-x.speed]}, "does not bring 'position' back"),
        ({"angles": ("position",)}, "take 'position' out of `angles`"),
    ],
)
def test_a_backup_that_cannot_be_designed_says_why(members, words):
    with pytest.raises(ModelError, match=words):
        plant_of(**members)


def test_the_ellipsoid_is_held_and_no_random_one_that_is_held_is_much_larger():
    config = config_of(Cart, disturbance_bound=0.3)
    plant = build_plant(config)
    gain, turn = gain_of(plant)[0], np.linspace(0, 2 * np.pi, 360)
    system, circle = np.array([[0, 1], -gain]), np.array([np.cos(turn), np.sin(turn)])

    def held(size, used=1.0, spare=0.0):
        edge, normals = size @ circle, np.linalg.inv(size).T @ circle
        rates = np.sum(normals * (system @ edge), axis=0) + 0.3 * np.abs(normals[1])
        return rates.max() < -spare and np.abs(edge[0]).max() < used and np.abs(gain @ edge).max() < 2 * used

    size = np.linalg.inv(largest_ellipsoid(plant, settings_of(config, plant), 0.1).shape)
    others = np.tril(np.random.default_rng(0).uniform(-1.2, 1.2, (4000, 2, 2)))
    areas = [abs(np.linalg.det(other)) for other in others if held(other, 0.96, 0.1)]
    assert held(size)
    assert len(areas) > 10
    assert np.linalg.det(size) > 0.98 * max(areas)


def test_a_state_with_no_limit_is_brought_back_about_as_fast_as_the_others():
    plant = plant_of(limits=lambda self, x, p: {"speed": (-1, 1), "force": (-2, 2)})
    assert np.roots([1, *gain_of(plant)[0, ::-1]]).real.max() < -0.3


def test_the_ellipsoid_holds_at_both_ends_of_a_range():
    members = {"parameters": ("gain",), "ranges": ("gain",), "actuation": lambda self, x, p: {"speed": p.gain}}
    config = config_of(variant(Cart, **members), plant={"gain": [0.4, 1.6]}, tube="flow")
    plant = build_plant(config)
    settings = settings_of(config, plant)
    fitted = plant.with_ellipsoid(largest_ellipsoid(plant, settings, 0.1).shape)
    assert {verdict.verdict for verdict in backup_set_verdicts(fitted, settings)} == {"proved"}


def test_the_ellipsoid_is_fitted_to_a_law_that_knows_only_the_middle_of_a_range():
    def fit(guess):
        members = {"parameters": ("load",), "ranges": ("load",), "drift": lambda self, x, p: [x.speed, p.load]}
        members["backup"] = lambda self, x, p: [-guess(p) - 2 * x.position - 2 * x.speed]
        config = config_of(variant(Cart, **members), plant={"load": [-0.1, 0.5]}, tube="flow")
        plant = build_plant(config)
        return largest_ellipsoid(plant, settings_of(config, plant), 0.1)

    assert fit(lambda p: p.load).margin == pytest.approx(fit(lambda p: 0.2).margin, abs=0.02)


def test_a_brisker_law_is_tried_where_the_default_one_holds_no_ellipsoid():
    """The arm's light forearm sets how low the gain must be, which leaves the whole arm too slow to return."""
    members = {"backup": Model.backup, "backup_set": Model.backup_set, "equilibrium": lambda *_: {"q1": 0, "q2": 0}}
    values = {"mass": [2, 1], "length": [0.5, 0.5], "max_torque": [50, 16], "max_angle": 1.5, "max_rate": 2.4}
    bounds = {"disturbance_bound": 0.2, "max_hold": 0.005, "max_delay": 0.002}
    config = config_of(variant(Arm, **members), plant=values | {"pole": 0, "reach": 0}, tube="flow", **bounds)
    first = build_plant(config)
    settings = settings_of(config, first)
    final = finished(first, settings)
    rates = [-np.linalg.eigvals(p.value(ca.jacobian(p.f_cl, p.x), np.zeros(4))).real.max() for p in (first, final)]
    assert rates[1] > 2 * rates[0]
    assert {verdict.verdict for verdict in backup_set_verdicts(final, settings)} == {"proved"}


def test_no_brisker_law_is_tried_against_given_weights_or_a_mode_that_no_input_steers():
    assert len(list(plant_of().design.brisker())) == 2
    assert not list(plant_of(weights=lambda self, p: {"position": 9}).design.brisker())
    drifting = {"drift": lambda self, x, p: [-0.1 * x.position, x.position]}
    drifting["limits"] = lambda self, x, p: {"speed": (-1, 1), "force": (-2, 2)}
    assert not list(plant_of(**drifting).design.brisker())
