"""The QP: the command nearest the primary one that meets every row. No answer leaves here unchecked."""

from __future__ import annotations

import itertools
import time

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.kernel import TOLERANCE
from drbcbf_ros.core.sets import Polytope
from drbcbf_ros.core.solvers import Failure, Solver

_ROUNDS = 50
_SUBSETS = 64


class Qp:
    """Solves for the current contents of ``rows``, which are finite and end with the faces of the input set.

    Each proposal is the optimum under some of the rows, so the first that meets them all is the optimum. After
    ``solve``, ``active`` indexes the rows that bind or, on failure, a row that could not be met. ``error`` is what
    the solver raised, if it did.
    """

    def __init__(self, rows: Matrix, input_set: Polytope, solver: Solver, time_limit: float) -> None:
        self.solver, self.reuse_active_set = solver, True
        self.active: list[int] = []
        self.error = ""
        self._solved = False
        self._normals, self._offsets, self._rows = rows[:, :-1], rows[:, -1], rows
        self._input_set, self._time_limit = input_set, time_limit
        self._faces = list(range(len(rows) - len(input_set.limits), len(rows)))
        self._middle, self._half = (input_set.upper + input_set.lower) / 2, (input_set.upper - input_set.lower) / 2

    def solve(self, primary: Vector) -> Vector | Failure:
        self.error = ""
        try:
            with np.errstate(all="ignore"):
                answer = self._solve(primary)
        except Exception as error:  # whatever a solver raises, a command must still go out
            answer, self.error = Failure.SOLVER, f"{type(error).__name__}: {error}"[:200]
        self._solved = not isinstance(answer, Failure)
        if answer is Failure.SOLVER or answer is Failure.NOT_FINITE:
            self.solver.reset()
        return answer

    def _solve(self, primary: Vector) -> Vector | Failure:
        if self.solver.exact:
            if self._time_limit and (command := self._solve_at_once(primary)) is not None:
                return command
        elif self.reuse_active_set and self._solved and self.active:
            guess = nearest_on_rows(self._rows[self.active], primary)
            if guess is not None and (command := self._checked(guess)) is not None:
                return command
        best = self._normals @ self._middle + np.abs(self._normals) @ self._half + self._offsets
        self.active = [int(best.argmin())]
        if best.min() < 0:  # no input meets this row; so one with no input in it never reaches the solver
            return Failure.INFEASIBLE
        return self._call_solver(primary)

    def _solve_at_once(self, primary: Vector) -> Vector | None:
        """One call with every row. It is quicker than testing a guess; a failure is looked into the slow way."""
        answer = self.solver.solve(self._normals, -self._offsets, primary)
        if isinstance(answer, Failure):
            return None
        self.active = np.flatnonzero(answer[1]).tolist()
        return self._checked(answer[0])

    def _checked(self, point: Vector) -> Vector | None:
        """The check of every answer. One that misses the input set by rounding is moved inside first."""
        if not np.isfinite(point).all():
            return None
        command = self._input_set.project(point)
        near = np.abs(command - point).max() <= 1e-9 * (1 + np.abs(command).max())
        return command if near and (self._normals @ command + self._offsets).min() >= -TOLERANCE else None

    def _call_solver(self, primary: Vector) -> Vector | Failure:
        """Solve under the limits and the row that is missed most, add the one that the answer misses most, and so on.

        Neighbouring rows are nearly parallel and most cannot bind, so this is quicker and better conditioned than
        handing over all of them.
        """
        deadline = time.thread_time() + self._time_limit
        lengths = np.sqrt(np.einsum("ij,ij->i", self._normals, self._normals))
        lengths[lengths == 0] = np.inf
        working, point = self._faces.copy(), self._input_set.project(primary)
        for round_number in range(_ROUNDS):
            slack = self._normals @ point + self._offsets
            missed = int(np.where(slack < -TOLERANCE, slack / lengths, 0.0).argmin())
            if slack[missed] < -TOLERANCE and missed not in working:
                working.append(missed)
                self.active = [missed]
            elif round_number:
                return Failure.INACCURATE
            if time.thread_time() >= deadline:
                break
            scaled = self._rows[working] / lengths[working, None]
            answer = self.solver.solve(scaled[:, :-1], -scaled[:, -1], primary)
            if isinstance(answer, Failure):
                return answer
            if not (np.isfinite(answer[0]).all() and np.isfinite(answer[1]).all()):
                return Failure.NOT_FINITE
            refined = _refine(scaled, primary, *answer)
            if refined is None:
                return Failure.INACCURATE
            point, binding = refined
            if (command := self._checked(point)) is not None:
                self.active = sorted(working[index] for index in binding)
                return command
        return Failure.TIME


class WeightedQp(Qp):
    """Minimises the weighted sum of squared changes, as the plain QP in rescaled inputs."""

    def __init__(self, ease: Vector, rows: Matrix, input_set: Polytope, solver: Solver, time_limit: float) -> None:
        super().__init__(rows, input_set, solver, time_limit)
        self._ease = ease
        rescaled = Polytope(input_set.normals * self._ease, input_set.limits)
        self._plain = Qp(rows.copy(), rescaled, solver, time_limit)

    def _solve(self, primary: Vector) -> Vector | Failure:
        plain = self._plain
        plain._normals[:], plain._offsets[:] = self._normals * self._ease, self._offsets
        answer = plain.solve(primary / self._ease)
        self.active = plain.active
        if isinstance(answer, Failure):
            return answer
        command = self._checked(answer * self._ease)
        return Failure.INACCURATE if command is None else command


class ScalingQp(Qp):
    """Keeps the command's direction: the largest share of it, from 0 to 1, that meets every row."""

    def _solve(self, primary: Vector) -> Vector | Failure:
        rates = self._normals @ primary
        shares = np.where(rates < 0, self._offsets / -rates, np.inf)
        self.active = [int(shares.argmin())]
        command = self._checked(primary * min(max(shares.min(), 0.0), 1.0))
        return Failure.INFEASIBLE if command is None else command


def nearest_on_rows(rows: Matrix, target: Vector) -> Vector | None:
    """The point nearest ``target`` at which all ``rows`` bind, or None if a multiplier comes out negative.

    If that point meets every other row too, it is the QP's optimum: these are the Karush-Kuhn-Tucker conditions.
    """
    normals, offsets = rows[:, :-1], rows[:, -1]
    try:
        inverse = np.linalg.inv(normals @ normals.T)
    except np.linalg.LinAlgError:
        return None
    point, multipliers = target, np.zeros(len(rows))
    for _ in range(3):  # further passes make up for nearly parallel rows, or a target far away
        change = inverse @ -(offsets + normals @ point)
        point, multipliers = point + change @ normals, multipliers + change
        if (np.abs(normals @ point + offsets) <= 1e-13 * np.abs(rows).sum(axis=1)).all():
            return point if multipliers.min() >= 0 else None
    return None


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
