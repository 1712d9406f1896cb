import numpy as np
import oracle
import pytest

from drbcbf_ros.api import Box, Mode, ModelError, Polytope, load_filter
from drbcbf_ros.core.qp import Qp
from drbcbf_ros.core.solvers import SOLVERS, Failure

NEAR_THE_LIMIT, FULL = [0.1, 0.1, 0.9], [1.0, 1.0, 1.0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("spread", [1.0, 1e-3])
def test_answers_match_a_search_of_every_active_set(solver, spread):
    """A small spread makes the rows nearly parallel, as neighbours along a flow are."""
    random, outcomes = np.random.default_rng(2), set()
    box = Box([-1, -2], [1, 0.5])
    rows = np.vstack([np.zeros((5, 3)), np.column_stack([-box.normals, box.limits])])
    qp = Qp(rows, box, SOLVERS[solver](2), time_limit=10.0)
    for _ in range(120):
        rows[:5] = (random.normal(size=3) + spread * random.normal(size=(5, 3))) * 10.0 ** random.integers(
            -2, 3, (5, 1)
        )
        target = random.normal(size=2) * 2
        lengths = np.linalg.norm(rows[:, :-1], axis=1)
        expected = oracle.nearest_point(rows[:, :-1] / lengths[:, None], -rows[:, -1] / lengths, target)
        answer = qp.solve(target)
        outcomes.add(expected is None)
        if expected is None:
            assert isinstance(answer, Failure)
        else:
            np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-7)
    assert outcomes == {True, False}


class Faulty:
    """Wraps the real solver to spoil its answer, which no input makes it do on demand."""

    def __init__(self, solver, spoil):
        self.solver, self.spoil, self.calls, self.resets = solver, spoil, 0, 0
        self.exact = solver.exact

    def solve(self, *problem):
        self.calls += 1
        return self.spoil(*self.solver.solve(*problem))

    def reset(self):
        self.resets += 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_tells_an_optimum_from_an_infeasible_problem(solver):
    solve, normals = SOLVERS[solver](1).solve, np.array([[1.0], [-1.0]])
    point, multipliers = solve(normals, np.array([1.0, -2.0]), np.zeros(1))
    np.testing.assert_allclose([*point, *multipliers], [1.0, 1.0, 0.0], atol=1e-7)
    assert solve(normals, np.array([1.0, 2.0]), np.zeros(1)) is Failure.INFEASIBLE


def fail(point, multipliers):
    raise RuntimeError("broken")


@pytest.mark.parametrize(
    ("spoil", "reason", "resets"),
    [
        (lambda point, y: (np.array([5.0, 5.0, -9.0]), 0 * y), "the solver's answer failed the check", 0),
        (lambda point, y: (point * np.nan, y), "the QP is not finite", 1),
        (lambda point, y: Failure.SOLVER, "the solver failed", 1),
        (fail, "the solver failed (RuntimeError: broken)", 1),
    ],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_wrong_answer_is_never_used(solver, spoil, reason, resets):
    safety = load_filter("spacecraft", solver=solver)
    safety._always_call_solver()
    real, right = safety._qp.solver, safety.step(NEAR_THE_LIMIT, FULL)
    safety._qp.solver = faulty = Faulty(real, spoil)
    result = safety.step(NEAR_THE_LIMIT, FULL)
    assert (result.mode, result.reason, faulty.resets) == (Mode.BACKUP, reason, resets)
    assert result.command.tolist() == safety.backup(NEAR_THE_LIMIT).command.tolist()
    safety._qp.solver = real
    assert safety.step(NEAR_THE_LIMIT, FULL).command.tolist() == right.command.tolist()


@pytest.mark.parametrize("error", [1.5e-3, 2.14e9])
def test_a_loose_answer_is_made_exact_or_dropped(error):
    safety = load_filter("spacecraft")
    right = safety.step(NEAR_THE_LIMIT, FULL).command
    safety._always_call_solver()
    safety._qp.solver = Faulty(safety._qp.solver, lambda point, y: (point + error, y))
    result = safety.step(NEAR_THE_LIMIT, FULL)
    assert result.mode == Mode.BACKUP or np.abs(result.command - right).max() < 1e-9


def test_a_safe_command_calls_no_solver():
    safety = load_filter("spacecraft")
    safety._always_call_solver()
    safety._qp.solver = counted = Faulty(safety._qp.solver, lambda *answer: answer)
    assert (safety.step([0, 0, 0], FULL).mode, counted.calls) == (Mode.PASS, 0)
    assert (safety.step(NEAR_THE_LIMIT, FULL).mode, counted.calls > 0) == (Mode.FILTERED, True)


def test_the_backup_law_acts_when_the_solver_has_no_time():
    safety = load_filter("spacecraft", solver_time_limit=0)
    safety._always_call_solver()
    result = safety.step(NEAR_THE_LIMIT, FULL)
    assert (result.mode, result.reason) == (Mode.BACKUP, "the solver ran out of time")


def test_projection_onto_a_polytope_is_the_nearest_point_and_inside():
    triangle, random = Polytope([[-1, 0], [0, -1], [3, 7]], [0, 0, 1]), np.random.default_rng(0)
    for point in random.normal(size=(100, 2)):
        projected = triangle.project(point)
        assert triangle.contains(projected)
        np.testing.assert_allclose(
            projected, oracle.nearest_point(-triangle.normals, -triangle.limits, point), atol=1e-9
        )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Polytope([[1, 0], [0, 1]], [1, 1]), "unbounded"),
        (lambda: Polytope([[1], [-1]], [0, -1]), "empty or flat"),
        (lambda: Polytope([[1], [-1]], [1, -1]), "empty or flat"),
        (lambda: Polytope([[1], [-1]], [1]), "one limit per row"),
        (lambda: Box([1], [0]), "below its upper"),
        (lambda: Box([0], [np.inf]), "finite"),
    ],
)
def test_a_set_that_is_no_bounded_body_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        make()
