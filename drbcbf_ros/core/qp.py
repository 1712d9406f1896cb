"""The QP: the command nearest the primary one that meets every row. No answer leaves here unchecked."""

from __future__ import annotations

import itertools
import time

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.sets import Box, Polytope
from drbcbf_ros.core.shortcuts import nearest_in_box, nearest_on_rows
from drbcbf_ros.core.solvers import Failure, Solver

TOLERANCE = 1e-10  # by which a row may be missed, in its own units; the input set is met exactly
_GUESSES = 4
_ROUNDS = 50
_SUBSETS = 64


class Qp:
    """Solves for the current contents of ``rows``, whose last rows are the faces of the input set.

    Each proposal is the optimum under some of the rows, so the first that meets them all is the optimum. After
    ``solve``, ``active`` indexes the rows that bind or, on failure, the row that could not be met.
    """

    def __init__(self, rows: Matrix, input_set: Polytope, solver: Solver, time_limit: float) -> None:
        self.solver, self.use_shortcuts = solver, True
        self.active: list[int] = []
        self._rows, self._input_set, self._time_limit = rows, input_set, time_limit
        self._first_face = len(rows) - len(input_set.limits)
        self._is_box = isinstance(input_set, Box)
        self._lower, self._upper = input_set.lower.tolist(), input_set.upper.tolist()
        self._point = np.ones(rows.shape[1])
        self._command, self._slack = self._point[:-1], np.zeros(len(rows))
        self._binding: list[int] = []  # the barrier rows of the last answer

    def solve(self, primary: Vector, worst: int) -> Vector | Failure:
        """``worst`` indexes the row that ``primary`` violates most."""
        tried = [worst]
        if self.use_shortcuts:
            if (len(self._binding) > 1 or not self._is_box) and self._accepts_binding(self.active, primary):
                return self._command.copy()
            if self._is_box:
                answer = self._try_single_rows(primary.tolist(), self._binding[0] if self._binding else worst, tried)
                if answer is not None:
                    return answer
        try:
            with np.errstate(all="ignore"):
                answer = self._call_solver(primary, tried)
        except Exception:  # whatever a solver raises, a command must still go out
            answer = Failure.SOLVER
        if isinstance(answer, Failure):
            self.active, self._binding = tried[-1:], []
            if answer is Failure.SOLVER:
                self.solver.reset()
        return answer

    def _violated(self, command: Vector | list[float]) -> int:
        """The check of every answer: the index of the row that it misses most, or -1 if it meets them all."""
        self._command[:] = command
        slack = self._rows.dot(self._point, self._slack)
        worst = int(slack.argmin())  # a NaN counts as the least
        return -1 if slack[worst] >= -TOLERANCE else worst

    def _try_single_rows(self, target: list[float], index: int, tried: list[int]) -> Vector | Failure | None:
        """Most interventions have one binding row beside the limits: try the last tick's, then the most violated."""
        lower, upper, face = self._lower, self._upper, self._first_face
        for _ in range(_GUESSES):
            row = self._rows[index].tolist()
            command = nearest_in_box(row, target, lower, upper)
            if command is None:
                self.active, self._binding = [index], []
                return Failure.INFEASIBLE
            worst = self._violated(command)
            if worst < 0:
                self._binding = [index] if index < face and self._slack[index] <= TOLERANCE else []
                self.active = active = self._binding.copy()
                for axis, value in enumerate(command):
                    if value != target[axis] or row[axis]:
                        if value == lower[axis]:
                            active.append(face + axis)
                        elif value == upper[axis]:
                            active.append(face + len(lower) + axis)
                return self._command.copy()
            tried += (index, worst)
            index = worst
        return None

    def _accepts_binding(self, indices: list[int], primary: Vector) -> bool:
        """Test a guess of the active set for optimality."""
        if not 0 < len(indices) <= len(primary):
            return False
        with np.errstate(all="ignore"):
            point = nearest_on_rows(self._rows[indices], primary)
            return point is not None and self._accepts(point, indices)

    def _accepts(self, point: Vector, active: list[int]) -> bool:
        if not np.isfinite(point).all():
            return False
        inside = self._input_set.project(point)
        if np.abs(inside - point).max() > 1e-9 * (1 + np.abs(inside).max()) or self._violated(inside) >= 0:
            return False
        self.active = sorted(active)
        self._binding = [index for index in self.active if index < self._first_face]
        return True

    def _call_solver(self, primary: Vector, tried: list[int]) -> Vector | Failure:
        """Solve under the rows known to matter, add the one that the answer misses most, and repeat.

        Neighbouring rows are nearly parallel and most never bind, so this is quicker and better conditioned than
        handing over all of them.
        """
        deadline = time.thread_time() + self._time_limit
        rows = self._rows
        lengths = np.sqrt(np.einsum("ij,ij->i", rows[:, :-1], rows[:, :-1]))
        middle, half = (
            (self._input_set.upper + self._input_set.lower) / 2,
            (self._input_set.upper - self._input_set.lower) / 2,
        )
        best = rows[:, :-1] @ middle + np.abs(rows[:, :-1]) @ half + rows[:, -1]
        if best.min() < 0:  # no input meets this row; one with no input in it never reaches the solver
            tried.append(int(best.argmin()))
            return Failure.INFEASIBLE
        lengths[lengths == 0] = np.inf
        working = sorted({*tried[-2:], *range(self._first_face, len(rows))})
        for _ in range(_ROUNDS):
            if time.thread_time() >= deadline:
                break
            scaled = rows[working] / lengths[working, None]
            answer = self.solver.solve(scaled[:, :-1], -scaled[:, -1], primary)
            if isinstance(answer, Failure):
                return answer
            if not (np.isfinite(answer[0]).all() and np.isfinite(answer[1]).all()):
                return Failure.NOT_FINITE
            refined = _refine(scaled, primary, *answer)
            if refined is None:
                return Failure.INACCURATE
            point, binding = refined
            if self._accepts(point, [working[index] for index in binding]):
                return self._command.copy()
            slack = rows[:, :-1] @ point + rows[:, -1]
            missed = int(np.where(slack < -TOLERANCE, slack / lengths, 0.0).argmin())
            if missed in working or not slack[missed] < -TOLERANCE:
                return Failure.INACCURATE
            tried.append(missed)
            working.append(missed)
        return Failure.TIME


def _refine(rows: Matrix, primary: Vector, point: Vector, multipliers: Vector) -> tuple[Vector, list[int]] | None:
    """Turn a solver's answer into the exact optimum under ``rows``, or None if it is near no optimum.

    The multipliers name the binding rows. Where nearly parallel rows blur them, subsets of the tight rows are tried.
    """
    slack = rows[:, :-1] @ point + rows[:, -1]
    ranked = np.argsort(-multipliers).tolist()
    tight = [index for index in ranked if multipliers[index] > 1e-9 or slack[index] < 1e-6]
    sizes = range(min(len(tight), len(primary)), 0, -1)
    subsets = (list(subset) for size in sizes for subset in itertools.combinations(tight, size))
    named = [index for index in ranked if multipliers[index] > 1e-9][: len(primary)]
    for binding in itertools.chain([named], itertools.islice(subsets, _SUBSETS)):
        exact = nearest_on_rows(rows[binding], primary) if binding else primary
        if exact is not None and (rows[:, :-1] @ exact + rows[:, -1]).min() >= -TOLERANCE:
            return exact, binding
    return None
