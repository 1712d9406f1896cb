from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import Cart, Slider, config_of, filter_of, variant
from scipy.integrate import solve_ivp

from drbcbf_ros.api import Box, ConfigError, Model, ModelError
from drbcbf_ros.assembly.build import build_plant, settings_of
from drbcbf_ros.assembly.design import finished
from drbcbf_ros.proof.slack import input_slack


def plant_of(base, values=None, **members):
    return build_plant(config_of(variant(base, **members), **values or {}))


def limited(**ranges):
    return lambda self, x, p: {"position": (-1, 1), "force": (-2, 2)} | ranges


def test_states_go_by_name_by_index_and_as_a_vector():
    def drift(self, x, p):
        return [x.speed + x["position"] + x[-1], (np.array([[2.0, 3.0]]) @ x + x.T @ x + ca.sum1(x[:1]))[0]]

    np.testing.assert_allclose(plant_of(Cart, drift=drift).dynamics([0.5, 2.0])[0], [4.5, 11.75])


def test_ranges_become_safety_functions_beside_those_that_are_written():
    plant = plant_of(Cart, limits=limited(speed=(None, 3)), safety=lambda self, x, p: {"sum": 4 - x[0] - x[1]})
    heights = dict(zip(plant.safety_names, plant.safety([0.25, 1.0]), strict=True))
    assert heights == {"position.min": 1.25, "position.max": 0.75, "speed.max": 2.0, "sum": 2.75}
    assert (plant.input_set.lower, plant.input_set.upper) == (-2, 2)


def test_a_written_law_is_saturated_to_the_limits():
    plant = plant_of(Cart, backup=lambda self, x, p: {"force": -10 * x.position - x.speed})
    assert [plant.value(plant.u_b, [at, 0]).item() for at in (-1, 0.1, 1)] == [2, -1, -2]


@given(st.floats(-3, 2.5), st.floats(0.01, 0.5))
def test_a_disturbance_with_limits_covers_exactly_its_range(low, width):
    plant = plant_of(
        Cart, {"disturbance_bound": 3.0}, disturbances=("push",), limits=limited(push=(low, low + width), force=(-9, 9))
    )
    f, _, e = plant.dynamics([0, 0])
    assert (f[1] - 3 * e[1, 0], f[1] + 3 * e[1, 0]) == pytest.approx((low, low + width), abs=1e-12)


def test_a_one_sided_disturbance_reaches_its_bound_and_the_law_leans_against_it():
    plant = plant_of(Cart, {"disturbance_bound": 0.4}, disturbances=("push",), limits=limited(push=(0, None)))
    assert plant.advance([0, 0], [0], 1.0, [0.4])[1] == pytest.approx(0.4)
    assert plant.advance([0, 0], [0], 1.0, [-0.4])[1] == pytest.approx(0.0, abs=1e-12)
    assert plant.value(plant.u_b, [0, 0]) == pytest.approx(-0.2)


def test_the_simulated_actuator_obeys_a_limit_that_moves():
    plant = plant_of(Cart, limits=lambda self, x, p: limited(speed=(-1, 1), force=(-2, 2 - x.speed))(self, x, p))
    assert plant.advance([0, 0], [3], 0.5)[1] == pytest.approx(2 * (1 - np.exp(-0.5)))


def test_a_helper_that_happens_to_be_called_limits_or_weights_is_left_alone():
    helpers = {"limits": lambda self, p: Box([-1], [1]), "weights": (1, 2), "equilibrium": 0.0, "anchor": [3]}
    assert plant_of(Slider, **helpers).fingerprint == plant_of(Slider).fingerprint


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"drift": lambda self, x, p: [x.sped, 0]}, r"Cart.drift: x has no 'sped'; did you mean 'speed'\? \(line"),
        ({"drift": lambda self, x, p: [x.speed, x.force]}, "'force' is an input, .* from `actuation`"),
        ({"drift": lambda self, x, u, p: [x.speed, u]}, r"drift must be written `def drift\(self, x, p\)`"),
        ({"equilibrium": lambda self: {}}, r"must be written `def equilibrium\(self, p\)`"),
        ({"drift": lambda self, x, p: self.actuation(x)}, r"drift: TypeError: .* \(line"),
        ({"inputs": "force"}, r"needs a comma, as in \('force',\)"),
        ({"drift": lambda self, x, p: {"position": x.speed}}, "leaves out 'speed'"),
        ({"actuation": lambda self, x, p: {"speed": [1, 2]}}, r"has shape \(1, 2\)"),
        ({"limits": limited(postion=(0, 1))}, "did you mean 'position'"),
        ({"limits": limited(speed=3)}, r"limits\['speed'\] must be a pair"),
        ({"limits": limited(speed=(1, -1))}, "low end below its high end"),
        ({"limits": limited(force=(0, None))}, "both ends for the input 'force'"),
        ({"limits": lambda self, x, p: {"force": (-1, 1)}}, "nothing to keep safe"),
        ({"input_set": lambda self, p: Box([-1], [1])}, "keep one"),
        ({"limits": lambda self, x, p: limited(force=(-2, 2 - x.speed))(self, x, p)}, "give that state a fixed limit"),
        ({"disturbances": ("a", "b")}, "names 2, but `disturbance_matrix` has 1"),
        ({"backup_set": lambda self, x, p: {"home": 0.1 - ca.sumsqr(x)}}, "domain must give 'speed' a range"),
    ],
)
def test_a_slip_in_the_short_form_is_named(members, words):
    with pytest.raises(ModelError, match=words):
        plant_of(Cart, **members)


def test_a_disturbance_range_past_its_bound_is_refused():
    with pytest.raises(ConfigError, match="raise the bound"):
        plant_of(Cart, disturbances=("push",), limits=limited(push=(0, 0.2)))


def test_a_tube_that_cannot_cover_a_moving_limit_refuses_it():
    model = variant(Cart, limits=lambda self, x, p: limited(speed=(-1, 1), force=(-2, 2 - x.speed))(self, x, p))
    with pytest.raises(ConfigError, match="does not cover an input limit that depends on the state"):
        filter_of(model)


def test_a_state_called_t_is_not_the_transpose():
    members = {"drift": lambda self, x, p: [x.speed, -x.T], "equilibrium": lambda self, p: {}}
    members["limits"] = lambda self, x, p: {"T": (-1, 1), "force": (-1, 1)}
    assert plant_of(Cart, states=("T", "speed"), **members).dynamics([0.5, 2])[0].tolist() == [2, -0.5]


def test_the_slack_of_a_moving_limit_is_its_speed_times_the_age_plus_the_error():
    """The upper limit 2 - speed falls at the acceleration, which is at most 3 + 0.1."""
    model = variant(Cart, limits=lambda self, x, p: limited(speed=(-1, 1), force=(-2, 2 - x.speed))(self, x, p))

    def slack(**values):
        config = config_of(model, state_error=[0.5, 0.01], **values)
        plant = build_plant(config)
        return input_slack(plant, settings_of(config, plant))

    low, high = slack(max_hold=0.08, max_delay=0.02)
    assert low == pytest.approx(0, abs=1e-6)
    assert 0.1 * 3.1 + 0.01 <= high < 0.335
    with pytest.raises(ModelError, match="closer together than that"):
        slack(max_hold=1.0)


class Belt(Model):
    """A motor that is weaker at speed, and a push that acts only in a band of speeds."""

    states, inputs = ("speed",), ("force",)

    def drift(self, x, p):
        return [ca.if_else(ca.fabs(x.speed - 0.6) < 0.2, 4, 0)]

    def actuation(self, x, p):
        return [1]

    def limits(self, x, p):
        return {"speed": (-2, 2), "force": (-8, 3 - x.speed)}

    def backup(self, x, p):
        return [-15 * x.speed]

    def backup_set(self, x, p):
        return {"home": 0.2**2 - x.speed**2}


def finished_of(model, **values):
    config = config_of(model, **values)
    plant = build_plant(config)
    return finished(plant, settings_of(config, plant))


@pytest.mark.parametrize(
    ("method", "band", "speed"),
    [
        ("drift", lambda v: ca.if_else(ca.fabs(v - 0.6) < 0.2, 4, 0), 2.6 + 4.1),
        ("drift", lambda v: 4 * (ca.floor(v / 8 + 0.95) - ca.floor(v / 8 + 0.9)), 2.6 + 4.1),
        ("drift", lambda v: 2 * (ca.sign(v - 0.4) - ca.sign(v - 0.8)), 2.6 + 4.1),
        ("actuation", lambda v: ca.if_else(ca.fabs(v - 0.6) < 0.2, 3, 1), 7.8 + 4.1),
        ("disturbance_matrix", lambda v: ca.if_else(ca.fabs(v - 0.6) < 0.2, 30, 1), 2.6 + 7.0),
    ],
)
def test_the_slack_of_a_moving_limit_covers_a_jump_of_the_dynamics(method, band, speed):
    """The limit falls fastest at the start of the band, where the force is up to 2.6."""
    plant = finished_of(variant(Belt, **{method: lambda self, x, p: [band(x.speed)]}), max_hold=0.01)
    assert 0.01 * speed <= 3 - plant.value(plant.usable, [0.0])[1, 0] < 0.013 * speed


def test_no_command_is_past_a_moving_limit_while_it_acts():
    safety = filter_of(Belt, tube="flow", max_hold=0.01, horizon=2.0, flow_step=0.002, alpha=[50], alpha_backup=[50])
    speed, rooms = 0.0, []
    for tick in range(60):
        (force,) = safety.step([speed], [9.0], 0.01 * tick).command
        run = solve_ivp(lambda t, y, u: 4 * (abs(y - 0.6) < 0.2) + u + 0.1, (0, 0.01), [speed], args=[force], rtol=1e-8)
        speed = run.y[0, -1]
        rooms.append(3 - run.y.max() - force)
    assert speed > 1
    assert 0 <= min(rooms) < 0.005


@pytest.mark.parametrize("side", [-1, 1])
def test_the_input_set_holds_a_peak_of_the_limits_that_lies_between_samples(side):
    def limits(self, x, p):
        middle = 3 * side * ca.exp(-(((x.speed - 0.71234) / 1e-5) ** 2))
        return {"speed": (-2, 2), "force": (middle - 1, middle + 1)}

    plant = finished_of(variant(Belt, limits=limits))
    ends = side * plant.input_set.lower[0], side * plant.input_set.upper[0]
    assert 4 <= max(ends) < 4.2
    assert min(ends) == pytest.approx(-1.02)


def ranged(value, **members):
    return config_of(variant(Cart, parameters=("size",), ranges=("size",), **members), plant={"size": value})


@pytest.mark.parametrize("name", ["force", "push"])
def test_a_range_in_the_limit_of_an_input_or_a_disturbance_is_refused(name):
    members = {"disturbances": ("push",), "limits": lambda self, x, p: limited(**{name: (-p.size, 0.1)})(self, x, p)}
    build_plant(ranged(0.05, **members))
    with pytest.raises(ModelError, match=rf"limits\['{name}'\] depends on 'plant.size', which is a range"):
        build_plant(ranged([0.02, 0.08], **members))


def test_the_slack_of_a_moving_limit_holds_over_a_whole_range():
    """The upper limit 2 - speed falls at the acceleration, which is at most 1.9 * 3 + 0.1."""
    config = ranged(
        [0.1, 1.9],
        actuation=lambda self, x, p: {"speed": p.size},
        limits=lambda self, x, p: limited(speed=(-1, 1), force=(-2, 2 - x.speed))(self, x, p),
    )
    plant = build_plant(config)
    _, high = input_slack(plant, replace(settings_of(config, plant), max_hold=0.1, max_delay=0.0, state_error=0.0))
    assert 0.58 <= high < 0.61


def test_a_derived_vector_may_not_take_the_ends_of_a_range_for_its_entries():
    """With two states the shapes fit, and each state would be given one end."""

    def config(value, rate):
        members = {"derived_values": lambda self, p: {"rate": rate(p.size)}}
        return ranged(value, drift=lambda self, x, p: ca.vertcat(x.speed, 0) - p.rate * x, **members)

    for rate in (lambda size: 1 / size, lambda size: size * np.array([1.0, 2.0])):
        build_plant(config(2.0, rate))
        with pytest.raises(ModelError, match=r"derived_values takes the two ends of 'plant.size' .* in 'rate'"):
            build_plant(config([1.0, 2.0], rate))
    assert build_plant(config([1.0, 2.0], lambda size: size[0])).values.rate == 1
    assert build_plant(config([1.0, 2.0], lambda size: np.full(2, size.max()))).values.rate.tolist() == [2, 2]


def test_an_input_set_may_not_take_the_ends_of_a_range_for_two_inputs():
    def config(top):
        members = {"inputs": ("push", "pull"), "actuation": lambda self, x, p: {"speed": [1, -1]}}
        members["limits"] = lambda self, x, p: {"position": (-1, 1)}
        return ranged([1.0, 2.0], input_set=lambda self, p: Box([-1, -1], top(p.size) * np.ones(2)), **members)

    assert build_plant(config(np.min)).input_set.upper.tolist() == [1, 1]
    with pytest.raises(ModelError, match=r"input_set takes the two ends of 'plant.size'"):
        build_plant(config(np.abs))


@pytest.mark.parametrize("names", ["size", ("sise",), None])
def test_ranges_must_name_parameters(names):
    with pytest.raises(ModelError, match="ranges must be a tuple of names from its parameters"):
        plant_of(Cart, {"plant": {"size": [1, 2]}}, parameters=("size",), ranges=names)


def test_a_moving_limit_needs_dynamics_only_within_the_limits_and_the_error():
    """The root is undefined below -1.02, which the domain reaches."""
    model = variant(
        Cart,
        drift=lambda self, x, p: [x.speed, 0.1 * ca.sqrt(x.speed + 1.02)],
        limits=lambda self, x, p: limited(speed=(-1, 1), force=(-2, 2 - x.speed))(self, x, p),
    )

    def slack(error):
        config = config_of(model, state_error=error, max_hold=0.1)
        plant = build_plant(config)
        return input_slack(plant, settings_of(config, plant))[1]

    assert slack(0.01) == pytest.approx(0.1 * (3.1 + 0.142) + 0.01, rel=0.05)
    with pytest.raises(ModelError, match=r"with speed from -1.03 to 1.03, .* move that state's limit"):
        slack(0.03)


def test_a_list_in_the_place_of_a_number_points_to_ranges():
    with pytest.raises(ModelError, match=r"'plant.size' is a list, .* `ranges`"):
        plant_of(Cart, {"plant": {"size": [1, 2]}}, parameters=("size",), actuation=lambda s, x, p: {"speed": p.size})


def test_a_bound_of_the_wrong_length_is_told_the_disturbances_names():
    with pytest.raises(ConfigError, match="disturbance matrix: push"):
        filter_of(variant(Cart, disturbances=("push",)), disturbance_bound=[0.1, 0.1])


def test_derived_values_reach_the_methods_as_numbers_and_as_symbols_in_their_own_shape():
    table = [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]
    plant = plant_of(
        Cart, derived_values=lambda self, p: {"table": table}, safety=lambda self, x, p: {"far": p.table[2, 0] - x[0]}
    )
    assert plant.values.table.tolist() == table
    assert plant.safety([1.0, 0.0])[-1] == 4.0


@pytest.mark.parametrize("given", [[1.0], {"size": "large"}, {"size": np.nan}, {"size": np.ones((2, 2, 2))}, {1: 1.0}])
def test_derived_values_that_are_not_named_numbers_are_refused(given):
    with pytest.raises(ModelError, match="derived_values"):
        plant_of(Cart, derived_values=lambda self, p: given)
