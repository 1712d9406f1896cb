import casadi as ca
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import Swing, config_of

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.proof.graph import cancelled_difference, jacobian, repeats_every_turn
from drbcbf_ros.proof.intervals import Tape, Unboundable
from drbcbf_ros.proof.objectives import Eigenvalue, Norm, Sum
from drbcbf_ros.proof.quantities import over_domain
from drbcbf_ros.proof.search import BUDGET, maximise

X, NONE = ca.SX.sym("x", 2), ca.SX(0, 1)
UNARY = ["exp", "expm1", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
UNARY += ["sqrt", "log", "log1p", "erf", "floor", "ceil", "fabs", "sign"]
OTHERS = [
    lambda m, a, b: a * b - a / b + 1 / a,
    lambda m, a, b: a**2 + a**3 - 2 * b**-2,
    lambda m, a, b: a**b + b**0.5,
    lambda m, a, b: m.hypot(a, b),
    lambda m, a, b: m.atan2(a, b),
]


def enclose(expression, lo, hi):
    result, _ = Tape(expression, X, NONE, np.zeros(0), signs_are_kinks=False)(np.c_[lo] * 1.0, np.c_[hi] * 1.0)
    return result.lo[0, 0], result.hi[0, 0]


@pytest.mark.parametrize("formula", [*(lambda m, a, b, name=name: getattr(m, name)(a) for name in UNARY), *OTHERS])
def test_enclosures_hold_the_value_to_fifty_digits(formula):
    random = np.random.default_rng(0)
    lo = random.uniform(-3, 3, (2, 200))
    hi = lo + random.choice([0, 1e-9, 0.1, 2], (2, 200))
    result, _ = Tape(formula(ca, X[0], X[1]), X, NONE, np.zeros(0), signs_are_kinks=False)(lo, hi)
    defined = np.flatnonzero(~np.isnan(result.lo[0]))
    assert len(defined) > 20
    with mpmath.workdps(50):
        for box in defined:
            for point in (lo[:, box], hi[:, box], random.uniform(lo[:, box], hi[:, box])):
                assert result.lo[0, box] <= formula(mpmath, *map(mpmath.mpf, point.tolist())) <= result.hi[0, box]


@pytest.mark.parametrize(
    "expression",
    [ca.sqrt(X[0]), ca.log(X[0]), X[1] / X[0], X[0] ** 0.5, ca.fmin(ca.sqrt(X[0]), 1), ca.atan2(X[0], -X[1])],
)
def test_an_expression_that_is_undefined_or_jumps_in_the_box_has_no_enclosure(expression):
    assert np.isnan(enclose(expression, [-1, 1], [1, 2])).all()


def test_branches_are_enclosed_and_an_unknown_operation_is_named():
    branches = ca.if_else(ca.logic_and(X[0] < 0, X[1] >= 1), -5, ca.sqrt(X[0]))
    assert enclose(branches, [-2, 1], [-1, 2]) == (-5, -5)
    assert enclose(branches, [0, 0], [4, 2]) == (0, 2)
    with pytest.raises(Unboundable, match="fmod"):
        enclose(ca.fmod(X[0], 2), [0, 0], [1, 1])


def test_the_slope_of_a_saturation_is_bounded_across_its_kinks():
    assert enclose(jacobian(ca.fmin(ca.fmax(3 * X[0], -1), 1), X, NONE)[0], [0, 0], [1, 0]) == (0, 3)


def test_shared_terms_cancel_and_periodicity_is_read_from_the_structure():
    h = ca.sin(X[0]) - 2
    assert str(cancelled_difference(h - ca.fabs(X[1]), h)) == "(-fabs(x_1))"
    assert cancelled_difference(X[0] - 2, X[1] - 2) is None
    assert repeats_every_turn(ca.sin(3 * X[0] - X[1]) * X[1], X, NONE, 0)
    assert not any(repeats_every_turn(e, X, NONE, 0) for e in (ca.sin(X[0] / 2), ca.sin(X[0] * X[1]), X[0] + 1))


@settings(max_examples=25)
@given(st.lists(st.floats(-2, 2), min_size=6, max_size=6), st.sampled_from(["sum", "norm", "eigenvalue", "kink"]))
def test_a_derived_bound_is_above_a_fine_grid_and_close_to_it(c, kind):
    plant = build_plant(config_of(Swing))
    a, r = ca.vertsplit(plant.x)
    p, q, s = c[0] * ca.sin(2 * a + r) + c[1] * a * r, c[2] * a**2 + c[3] * ca.tanh(r), c[4] * a + c[5] * ca.cos(r)
    objective, formula = {
        "sum": (Sum(p, [(0.5, ca.vertcat(q, s))]), p + 0.5 * ca.hypot(q, s)),
        "norm": (Norm(ca.vertcat(p, q)), ca.hypot(p, q)),
        "eigenvalue": (Eigenvalue(ca.blockcat(p, q, q, s)), (p + s) / 2 + ca.hypot((p - s) / 2, q)),
        "kink": (Sum(ca.fmin(p, q) - ca.fabs(s)), ca.fmin(p, q) - ca.fabs(s)),
    }[kind]
    grid = np.array(np.meshgrid(np.linspace(-1, 1, 101), np.linspace(-3, 3, 101))).reshape(2, -1)
    highest = np.max(ca.Function("f", [plant.x], [formula])(grid).full())
    outcome = maximise(over_domain(plant, objective, region=1 - a**2), budget=BUDGET // 30)
    assert highest - 1e-12 <= outcome.upper <= highest + 0.1 * (1 + abs(highest) + 4 * max(map(abs, c)))
