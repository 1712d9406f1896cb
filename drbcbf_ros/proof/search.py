"""Interval branch and bound for the maximum of a quantity over a region.

The upper bound comes from intervals alone. Points are tried only to find violations and to know when to stop.
A box is dropped from the region only if it misses it altogether, so every bound also holds on a neighbourhood.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Buffered, Expression, function, nodes_of
from drbcbf_ros.proof.graph import first_break, jacobian
from drbcbf_ros.proof.intervals import Tape, Unboundable
from drbcbf_ros.proof.objectives import Objective

BUDGET = 150_000_000  # interval operations. Work is counted, not timed, so that every machine gets the same answer.
_ROUND_COST = 250_000
_BATCH_WORK = 2_000_000
_FEWEST_BOXES = 96
_SAMPLES = 512
_SLICES = 16
_ON_SURFACE = 1e-11


@dataclass
class Problem:
    """Maximise ``objective`` over the box, where ``region`` is at least 0 and ``surface`` is 0.

    ``source`` is what the objective was differentiated from, ``order`` times. It must be defined and continuous
    (smooth, for a higher order), or its derivatives say nothing about it. ``extra`` are variables after the state.
    """

    plant: Plant
    objective: Objective
    lower: Vector
    upper: Vector
    region: Expression = field(default_factory=lambda: ca.SX(0, 1))
    surface: Expression = field(default_factory=lambda: ca.SX(0, 1))
    extra: Expression = field(default_factory=lambda: ca.SX(0, 1))
    source: Expression = field(default_factory=lambda: ca.SX(0, 1))
    order: int = 0
    jumps_in: Expression | None = None  # the model's own part of the objective, if that is more than `source`
    use_slopes: bool = True

    def without_unrelated_limits(self) -> Problem:
        """The same maximum, for less work: the region keeps only what bears on the objective's variables."""
        variables, limits = ca.vertcat(self.plant.x, self.extra), ca.vertsplit(self.region)
        nodes, _ = nodes_of(self.objective.entries, variables, self.plant.p)
        used = {node.arguments[1] for node in nodes if node.op == ca.OP_INPUT and node.varies}
        reads = [set(np.flatnonzero(ca.which_depends(limit, variables, 1, False)).tolist()) for limit in limits]
        while more := set().union(*(axes for axes in reads if axes & used)) - used:
            used |= more
        kept = [limit for limit, axes in zip(limits, reads, strict=True) if axes & used]
        return replace(self, region=ca.vertcat(ca.SX(0, 1), *kept))


@dataclass
class Outcome:
    upper: float  # proved; -inf for an empty region
    value: float = -math.inf  # the best found at a point, in floating point
    point: Vector | None = None
    obstacle: str = ""  # why the search could not finish


def maximise(problem: Problem, goal: float | None = None, budget: int = BUDGET) -> Outcome:
    """Search until the bound is at most ``goal`` or a point exceeds it; with no goal, until it is fairly tight."""
    with np.errstate(all="ignore"):
        points = _Points(problem)
        try:
            upper, obstacle = _branch(_Boxes(problem), points, goal, budget)
        except Unboundable as error:
            upper, obstacle = math.inf, str(error)
    return Outcome(upper, points.best, points.where, obstacle)


def exceeds(value: float, goal: float) -> bool:
    """Whether a floating-point value is past ``goal`` by more than rounding could explain."""
    return value > goal + 1e-9 * (1 + abs(goal))


class _Points:
    """The best point found so far, by CasADi's own floating-point evaluation."""

    def __init__(self, problem: Problem) -> None:
        self._problem, plant = problem, problem.plant
        variables = ca.vertcat(plant.x, problem.extra)
        surface = ca.vertcat(problem.surface, ca.SX(1 - problem.surface.numel(), 1))
        outputs = [
            problem.objective.entries,
            ca.vertcat(problem.region, 0),
            surface,
            ca.gradient(surface, variables),
        ]
        self._function = function("points", [variables, plant.p], outputs)
        self.best, self.scale, self.undefined = -math.inf, 0.0, False
        self.where: Vector | None = None
        fractions = np.random.default_rng(0).random((len(problem.lower), _SAMPLES))
        self.consider(problem.lower[:, None] + fractions * (problem.upper - problem.lower)[:, None])

    def _evaluate(self, points: Matrix) -> list[Matrix]:
        count = points.shape[1]
        batch = Buffered(self._function.map(count), [points.T.ravel(), np.tile(self._problem.plant.p_values, count)])
        batch.run()
        return [output.reshape(count, -1).T for output in batch.outputs]

    def consider(self, points: Matrix) -> None:
        problem = self._problem
        entries, region, surface, gradient = self._evaluate(points)
        for _ in range(8 if problem.surface.numel() else 0):  # Newton steps onto the surface
            moved = points - np.nan_to_num(gradient * surface / np.sum(gradient**2, axis=0), posinf=0.0, neginf=0.0)
            points = np.clip(moved, problem.lower[:, None], problem.upper[:, None])
            entries, region, surface, gradient = self._evaluate(points)
        inside = (region >= 0).all(axis=0) & (np.abs(surface[0]) <= _ON_SURFACE * np.linalg.norm(gradient, axis=0))
        values = problem.objective.value(entries)
        if not problem.surface.numel():
            self.undefined |= bool((np.isnan(values) & ~(region < 0).any(axis=0)).any())
        values = np.where(inside & np.isfinite(values), values, -np.inf)
        self.scale = max(self.scale, problem.objective.scale(entries[:, inside]))
        if values.max() > self.best:
            self.best, self.where = float(values.max()), points[:, values.argmax()].copy()


class _Boxes:
    """Bounds on boxes, and the choice of where to cut them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, plant = problem, problem.plant
        variables, entries = ca.vertcat(plant.x, problem.extra), problem.objective.entries
        if problem.order and (name := first_break(problem.source, variables, plant.p, smooth=problem.order > 1)):
            raise Unboundable(
                f"the operation {name!r} may leave it without {'smoothness' if problem.order > 1 else 'continuity'}"
            )
        own = problem.jumps_in if problem.jumps_in is not None else problem.source if problem.order else entries
        continuous = not first_break(own, variables, plant.p, smooth=False)

        def tape(expression: Expression, kinks: bool = continuous) -> Tape:
            return Tape(expression, variables, plant.p, plant.p_values, kinks)

        limits = ca.vertcat(problem.region, problem.surface, -problem.surface)
        self._limit_count = limits.numel()
        self._limits = tape(ca.vertcat(limits, ca.vec(problem.source), 0), kinks=False)
        self._values = tape(entries)
        self._slopes = tape(jacobian(entries, variables, plant.p)) if continuous and problem.use_slopes else None
        self.cost = self._limits.size + (
            3 * self._values.size + self._slopes.size if self._slopes else self._values.size
        )
        self.cost += 4 * entries.numel() * variables.numel() * bool(self._slopes)
        self.lower, self.upper = self._trimmed(problem.lower, problem.upper)
        self._span = np.where(self.upper > self.lower, self.upper - self.lower, np.inf)[:, None]
        self._matters, self._source_reads = (
            np.array(ca.which_depends(ca.vertcat(ca.vec(part), 0), variables, 1, False))[:, None]
            for part in (entries, problem.source)
        )
        self._reads = np.array(ca.DM(ca.jacobian(ca.vertcat(limits, 0), variables).sparsity(), 1))[:-1].T

    def _trimmed(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The box without the slices at its ends that miss the region: a small region sets the scale of the cuts."""
        size = len(lower)
        for _ in range(3 if self._limit_count else 0):
            cuts = np.clip(np.linspace(lower, upper, _SLICES + 1, axis=1), lower[:, None], upper[:, None])
            own = np.repeat(np.eye(size, dtype=bool), _SLICES, axis=1)
            lo, hi = (
                np.where(own, cuts[:, :-1].ravel(), lower[:, None]),
                np.where(own, cuts[:, 1:].ravel(), upper[:, None]),
            )
            kept = ~(self._limits(lo, hi)[0].hi[: self._limit_count] < 0).any(axis=0).reshape(size, _SLICES)
            if kept.all() or not kept.any(axis=1).all():
                break
            lower = np.where(kept, cuts[:, :-1], np.inf).min(axis=1)
            upper = np.where(kept, cuts[:, 1:], -np.inf).max(axis=1)
        return lower, upper

    def bound(self, lo: Matrix, hi: Matrix) -> tuple[Matrix, Matrix]:
        """Those boxes that may meet the region, a column each (lo, hi, two kinds of weight, the bound), and points."""
        limits, _ = self._limits(lo, hi)
        count = self._limit_count
        keep = ~(limits.hi[:count] < 0).any(axis=0)
        lo, hi = lo[:, keep], hi[:, keep]
        if not keep.any():
            return np.zeros((4 * len(lo) + 1, 0)), lo
        upper, steepness, points = self.problem.objective.bound(self._values, self._slopes, lo, hi)
        upper = np.where(np.isnan(upper) | np.isnan(limits.hi[count:, keep]).any(axis=0), np.inf, upper)
        matters = self._matters | (self._reads @ ~(limits.lo[:count, keep] >= 0) > 0)
        matters |= self._source_reads & np.isinf(upper)
        evenly = matters / self._span
        steepness = np.where(np.isfinite(steepness).all(axis=0) & steepness.any(axis=0), steepness, evenly)
        if self._slopes is None:
            steepness = evenly
        return np.vstack([lo, hi, steepness, evenly, upper]), np.hstack([points, (lo + hi) / 2])


def _split(boxes: Matrix, turn: int) -> Matrix:
    """Halve each box where the objective changes most or, every third turn, where the box is widest.

    Kinks and standstill lie at 0, so that is where a box across it is cut. A claim that is tight there looks the same
    at every scale, so a box that ends at 0 is rather cut along another axis.
    """
    lo, hi, steepness, evenly = np.split(boxes[:-1], 4)
    weights = steepness * np.where((lo == 0) | (hi == 0), 0.1, 1.0) if turn % 3 else evenly
    axis, column = (weights * (hi - lo)).argmax(axis=0), np.arange(boxes.shape[1])
    low, high = lo[axis, column], hi[axis, column]
    cut = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
    left, right = boxes.copy(), boxes.copy()
    left[len(lo) + axis, column] = right[axis, column] = cut
    return np.hstack([left, right])


def _branch(boxes: _Boxes, points: _Points, goal: float | None, budget: int) -> tuple[float, str]:
    size = len(boxes.lower)
    fresh = np.concatenate([boxes.lower, boxes.upper])[:, None]
    waiting, settled, work, seen, turn = np.zeros((4 * size + 1, 0)), -math.inf, 0, 0, 0
    batch = int(np.clip(_BATCH_WORK // boxes.cost, 8, 2048))
    while True:
        bounded, candidates = boxes.bound(fresh[:size], fresh[size : 2 * size])
        work, seen = work + fresh.shape[1] * boxes.cost + _ROUND_COST, seen + fresh.shape[1]
        if candidates.size:
            points.consider(candidates)
        waiting = np.hstack([waiting, bounded])
        enough = goal
        if enough is None:  # ask for less as the search drags on
            slack = (abs(points.best) + points.scale) * (0.005 + seen / 200_000) + 1e-9
            enough = points.best + slack if points.where is not None else -math.inf
        done = waiting[-1] <= enough
        settled, waiting = waiting[-1, done].max(initial=settled), waiting[:, ~done]
        upper = float(waiting[-1].max(initial=settled))
        if not waiting.size or (goal is not None and exceeds(points.best, goal)):
            return upper, ""
        order = np.argsort(-waiting[-1], kind="stable")
        fresh, waiting = waiting[:, order[:batch]], waiting[:, order[batch:]]
        widths = (fresh[size : 2 * size] - fresh[:size]) * fresh[3 * size : 4 * size]
        if work >= budget or widths.max() < 1e-15 or (points.undefined and upper == math.inf):
            return upper, "the budget is spent" if upper < math.inf else "it is undefined or unbounded somewhere"
        while True:
            fresh, turn = _split(fresh, turn), turn + 1
            if fresh.shape[1] >= min(_FEWEST_BOXES, batch):
                break
