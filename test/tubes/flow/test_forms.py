"""Taylor forms and their derivatives, against CasADi's own evaluation."""

import casadi as ca
import numpy as np
import pytest

from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.proof import intervals
from drbcbf_ros.proof.forms import ranges
from drbcbf_ros.tubes.flow import reading
from drbcbf_ros.tubes.flow.graph import Graph, sampler
from drbcbf_ros.tubes.flow.program import LINEAR, Inputs, Program, Wanted

X = ca.SX.sym("x", 3)
A, B = X[0] + 0.3 * X[1] * X[2], X[1] - 0.5 * X[0]
SMOOTH = "sin cos tan asin acos atan exp expm1 log log1p sqrt sinh cosh tanh asinh acosh atanh erf"
EXPRESSIONS = {
    **{name: getattr(ca, name)(A) for name in f"{SMOOTH} fabs sign floor ceil logic_not".split()},
    **{name: getattr(ca, name)(A, B) for name in ["fmin", "fmax", "hypot", "atan2", "power", "lt", "le", "eq", "ne"]},
    **{f"power {exponent}": A**exponent for exponent in (-3, -1, -0.7, 0.5, 1.5, 2, 5, 4.5)},
    "quotient": A / B,
    "exponential": 2**A,
    "logic": ca.logic_or(ca.logic_and(A < 0.2, B > 0), X[2] > 1),
    "choice": ca.if_else(A > 0, ca.sin(B), B * B - A),
    "half a choice": ca.if_else(B, A, 0),
    "norm": ca.norm_2(X),
    "softened norm": ca.sqrt(A**2 + 0.01),
    "saturation": 2 - 3 * ca.fmin(ca.fmax(4 * A, -1), 1),
    "cancellation": (A * B + ca.sin(A)) / (2 + ca.cos(B)) * (2 + ca.cos(B)) - A * B,
}


def bounded(expression, degree, centres, radii):
    inputs = Inputs(Graph(), 3)
    variables = [inputs.add(terms={(LINEAR, axis): 1.0}) for axis in range(3)]
    program = Program(
        inputs, [Wanted(value, degree, flat=degree != 2) for value in reading.read(expression, X, variables)]
    )
    return ranges(program, centres, radii)[:, 0]


def at(expression, points):
    return ca.Function("at", [X], [expression]).map(len(points))(points.T).full()


def test_every_operation_that_the_prover_takes_has_a_rule():
    assert reading._RULES.keys() == intervals._RULES.keys()
    with pytest.raises(ModelError, match="no rule for the operation 'fmod'"):
        bounded(ca.fmod(A, B), 2, np.zeros((1, 3)), np.zeros((1, 3)))


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_form_holds_every_value_on_its_box_and_is_tight_on_a_small_one(name):
    random, expression = np.random.default_rng(0), EXPRESSIONS[name]
    centres = random.uniform(-2, 2, (400, 3)) * random.choice([1, 1, 1, 0], (400, 3))
    radii = 10 ** random.uniform(-3, 0.3, (400, 1)) * random.uniform(0.3, 1, (400, 3))
    shares = np.clip(random.uniform(-1.5, 1.5, (400, 24, 3)), -1, 1)
    values = at(expression, (centres[:, None] + radii[:, None] * shares).reshape(-1, 3)).reshape(400, 24)
    for degree in (1, 2, 3):
        found = bounded(expression, degree, centres, radii)
        low, high, centre, rest = found[:, :4].T[:, :, None]
        shape = centre + (shares * found[:, None, 4:7] + shares**2 * found[:, None, 7:]).sum(axis=2)
        known = np.isfinite(found).all(axis=1)
        assert np.all((low <= values) & (values <= high) & (np.abs(values - shape) <= rest), where=known[:, None])
        assert not (low > -np.inf)[np.isnan(values).any(axis=1)].any()
        small = (radii.max(axis=1) < 0.01) & np.isfinite(values).all(axis=1) & centres.all(axis=1)
        assert np.mean((high - low)[small, 0] < 1.3 * np.ptp(values[small], axis=1) + 1e-6) > 0.6


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_and_rates_agree_with_casadi(name):
    graph, points = Graph(), np.random.default_rng(1).uniform(-2, 2, (200, 3))
    variables, direction = [graph.given() for _ in range(3)], [0.3, -1.0, 2.0]
    value = reading.read(EXPRESSIONS[name], X, variables)
    found = sampler(graph, value + graph.rates(value, dict(zip(variables, direction, strict=True))), variables)(
        points.T
    )
    wanted = at(ca.vertcat(EXPRESSIONS[name], ca.jtimes(EXPRESSIONS[name], X, ca.DM(direction))), points)
    defined = np.isfinite(wanted).all(axis=0)
    assert defined.sum() > 20
    np.testing.assert_allclose(found[:, defined], wanted[:, defined], rtol=1e-7, atol=1e-9)


def test_rounding_is_covered_where_large_terms_cancel():
    low, high = bounded((X[0] + 1e15) - 1e15 + X[1] * 1e-3, 3, np.array([[0.06, 0, 0]]), np.zeros((1, 3)))[0, :2]
    assert low <= 0.06 <= high
