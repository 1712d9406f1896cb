"""The largest ellipsoid that a backup law seems to hold. All here is sampled: the prover has the last word.

The ellipsoid is x_0 + L s with |s| <= 1. Each round finds the points at which the demands on it are worst, and then
makes log det L as large as those points, and earlier ones, allow.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import qr, solve_continuous_lyapunov
from scipy.optimize import minimize

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.backup import Design
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import Buffered, Expression, function

_CLEARANCE = 0.4  # times the spare pull: the share of each limit's value at the equilibrium that is left unused
_POOL, _CLIMBS, _ROUNDS = 1500, 25, 40
_TRUST = 0.5  # the most that one round changes L, relative to itself
_PRICE = 10.0  # of a shortfall in the rate, against log det L, for each state
_LAG_SCALE = 10.0  # a lag is a share of the input's range, and usually a small one
_WHOLE = 2.0  # no lag is longer than from one end of that range to the other
_FIRM = 1e-3  # how much the other demands give way, beside the rate


@dataclass
class Fit:
    """``shape`` is W of |W (x - x_0)| <= 1. At ``state``, on the edge, that norm falls most slowly.

    pull: how fast the law lowers it there [1/s].
    pushes: how fast each cause raises it.
    limit: the name of the limit that the ellipsoid comes nearest to.
    """

    shape: Matrix
    state: Vector
    pull: float
    pushes: dict[str, float]
    limit: str

    @property
    def margin(self) -> float:
        return self.pull - sum(self.pushes.values())


class _Cut(NamedTuple):
    """Where a demand is tested: the point of the edge with this normal, drawn in to ``depth``."""

    demand: int
    normal: Vector
    depth: float


def _norm(vector: Expression) -> Expression:
    return ca.sqrt(ca.sumsqr(vector) + 1e-24)


def _reach(row: Expression, norm: float, each: tuple[float, ...] | None) -> Expression:
    """The most that ``row @ d`` can be, for a d that is bounded in norm or entry by entry."""
    return norm * _norm(row) if each is None else sum(size * _norm(row[index]) for index, size in enumerate(each))


def _many(bound: ca.Function, *arguments: Any) -> list[Matrix]:
    """``bound`` on each row of its first argument. Another argument has as many rows, or is the same for all."""
    count = len(arguments[0])
    filled = [np.broadcast_to(argument, (count, np.shape(argument)[-1])).ravel() for argument in arguments]
    batch = Buffered(bound.map(count), [np.array(argument, dtype=np.float64) for argument in filled])
    batch.run()
    return [output.reshape(count, -1) for output in batch.outputs]


def _corners(plant: Plant) -> Iterator[Vector]:
    """The plant's values with each that lies in a range at one of its ends: all ways, or the first 16."""
    ranges = [(index, ends) for index, *ends in plant.ranges.values() if ends[0] < ends[1]]
    for ends in itertools.islice(itertools.product(*(ends for _, ends in ranges)), 16 * bool(ranges)):
        values = plant.p_values.copy()
        values[[index for index, _ in ranges]] = ends
        yield values


class _Demands:
    """What must be at most 0: the rate on the edge, then a row for each lag and for each limit, on the whole set.

    A lag bounds how far the input in force is from the law's, along one of m independent rows of g.
    """

    def __init__(self, plant: Plant, design: Design, settings: Settings, spare: float) -> None:
        axes, rest, m = design.rest.axes, design.rest.state, len(plant.inputs)
        self.lags, k = m, len(axes)
        rate = plant.f + plant.g @ design.law
        self.system = plant.value(ca.jacobian(rate, plant.x), rest)[np.ix_(axes, axes)]
        self.slowest = -float(np.linalg.eigvals(self.system).real.max())
        gains = plant.value(plant.g, rest)
        halves = (plant.input_set.upper - plant.input_set.lower) / 2
        self.channels = plant.value(plant.E, rest)[axes] * (settings.disturbance_bounds or 1.0), gains[axes] * halves
        rows = gains[qr(gains.T, pivoting=True)[2][:m]]
        rows = rows if np.linalg.matrix_rank(rows) == m else np.eye(m)
        rows = rows / (np.abs(rows) @ halves)[:, None]
        lagging, slopes = plant.g @ np.linalg.inv(rows), rows @ ca.jacobian(design.law, plant.x)
        normal, lags, offset = ca.SX.sym("normal", k), ca.SX.sym("lags", m), ca.SX.sym("offset", k)
        spread = np.eye(len(rest))[:, axes]
        outward = (ca.sparsify(spread) @ normal).T

        def pushes(row: Expression, sizes: Expression) -> tuple[Expression, Expression]:
            disturbed = _reach(row @ plant.E, settings.disturbance_bound, settings.disturbance_bounds)
            return disturbed, sum(_norm(entry) * sizes[j] for j, entry in enumerate(ca.horzsplit(row @ lagging)))

        errors = ca.vertcat(*(_reach(row, settings.state_error, settings.state_errors) for row in ca.vertsplit(slopes)))
        drifts = ca.vertcat(*(_norm(row @ rate) + sum(pushes(row, lags)) for row in ca.vertsplit(slopes)))
        limits = ca.vertcat(*design.room.values())
        limits = limits / plant.value(limits, rest)
        values = ca.vertcat(
            (outward @ rate + sum(pushes(outward, lags))) / self.slowest + spare,
            _LAG_SCALE * (ca.fmin(1.05 * (settings.age * drifts + errors), _WHOLE) - lags),
            _CLEARANCE * spare - limits,
        )
        parts = ca.vertcat(-outward @ rate, *pushes(outward, lags), pushes(outward, errors)[1])
        self.count, steepness = values.numel(), plant.value(ca.jacobian(limits, plant.x), rest)[:, axes]
        curving = -plant.value(ca.hessian(ca.sum1(limits), plant.x)[0], rest)[np.ix_(axes, axes)] / 2
        self.nearness = steepness.T @ steepness + np.diag(np.maximum(np.diag(curving), 0.0))
        state = rest + ca.sparsify(spread) @ offset
        whole = function("whole", [plant.x, plant.p, normal, lags], [values, parts])
        values, parts = whole(state, plant.p_values, normal, lags)
        for corner in _corners(plant):
            others, their_parts = whole(state, corner, normal, lags)
            values, parts = ca.fmax(values, others), ca.if_else(others[0] > values[0], their_parts, parts)
        self.at = function("at", [offset, normal, lags], [values, parts])

        s, which = ca.SX.sym("s", k), ca.SX.sym("which", self.count)
        size, inverse = ca.SX.sym("size", k, k), ca.SX.sym("inverse", k, k)  # by column, so transposed
        one = ca.dot(which, self.at(size.T @ s, inverse @ s, lags)[0])
        self.climb = function("climb", [s, which, size, inverse, lags], [one, ca.gradient(one, s)])

        entries, depth = ca.SX.sym("entries", k * (k + 1) // 2), ca.SX.sym("depth")
        change = ca.SX(ca.Sparsity.upper(k), entries).T  # row by row, as NumPy's tril_indices
        change = change - ca.diag(ca.diag(change)) + ca.diag(ca.exp(ca.diag(change)))
        length = ca.norm_2(change.T @ s)
        moved = size.T @ (change @ (change.T @ s)) * (depth / length)
        one = ca.dot(which, self.at(moved, inverse @ s / length, lags)[0])
        free = ca.vertcat(entries, lags)
        self.cut = function("cut", [s, depth, which, size, inverse, free], [one, ca.gradient(one, free)])

    def start(self, random: np.random.Generator) -> tuple[Matrix, Vector]:
        """The best L, with its lags, of some that the linearised loop holds, in several sizes."""
        identity = np.eye(len(self.system))
        nearness = self.nearness + 1e-6 * (np.diag(self.nearness).max() or 1.0) * identity
        pool = random.normal(size=(_POOL // 3, len(identity)))
        pool /= np.linalg.norm(pool, axis=1, keepdims=True)

        def within(form: Matrix) -> Matrix:
            return (form + form.T) / 2 / (np.linalg.eigvals(form @ nearness).real.max() or 1.0)

        def scored(size: Matrix) -> tuple[float, Matrix, Vector]:
            points = pool @ size.T, pool @ np.linalg.inv(size)
            lags = np.zeros(self.lags)
            for _ in range(8):  # a lag feeds itself
                values = np.nan_to_num(_many(self.at, *points, lags)[0], nan=1e3).max(axis=0)
                lags = np.clip(lags + 1.3 * values[1 : 1 + self.lags] / _LAG_SCALE, 0.0, _WHOLE)
            return values[0] + max(0.0, values[1 + self.lags :].max()) / _FIRM, size, lags

        system = self.system + self.slowest / 2 * identity
        plain = within(np.linalg.inv(solve_continuous_lyapunov(system.T, -nearness)))
        pushed, driven = (within(solve_continuous_lyapunov(system, -part @ part.T)) for part in self.channels)
        forms = plain, *(within(pushed + share * driven + 0.01 * plain) for share in (0.1, 1.0))
        sizes = (scale * np.linalg.cholesky(form) for form in forms for scale in (0.9, 0.6, 0.4, 0.2, 0.1, 0.03))
        return min(map(scored, sizes), key=lambda tried: tried[0])[1:]

    def worst(self, size: Matrix, lags: Vector, random: np.random.Generator) -> tuple[Vector, Matrix, Vector]:
        """Local maxima of the demands: which demand, its s, and its value."""
        inverse = np.linalg.inv(size)
        pool = random.normal(size=(_POOL, len(size)))
        pool /= np.linalg.norm(pool, axis=1, keepdims=True)
        pool[_POOL * 2 // 3 :] *= random.random((_POOL - _POOL * 2 // 3, 1))
        values = np.nan_to_num(_many(self.at, pool @ size.T, pool @ inverse, lags)[0], nan=1e3)
        values[_POOL * 2 // 3 :, 0] = -np.inf
        ranks = np.argsort(-values, axis=0, kind="stable")
        near = [demand for demand in range(1, self.count) if values[:, demand].max() > -0.9]
        edge = np.concatenate([ranks[: 4 * len(size), 0], np.arange(4 * len(size))])
        demands = np.concatenate([np.zeros(len(edge), int), np.repeat(near, 3)]).astype(int)
        s = pool[np.concatenate([edge, ranks[:3, near].T.ravel()])]
        fixed = np.eye(self.count)[demands], size.ravel(), inverse.ravel(), lags
        (value, slope), stride = _many(self.climb, s, *fixed), np.full((len(s), 1), 0.3)
        for _ in range(_CLIMBS):
            outward = np.sum(slope * s, axis=1, keepdims=True)
            held = (demands == 0)[:, None] | ((outward > 0) & (np.sum(s * s, axis=1, keepdims=True) > 1 - 1e-9))
            along = np.nan_to_num(slope - held * outward * s)
            trial = s + stride * along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-300)
            length = np.linalg.norm(trial, axis=1, keepdims=True)
            trial /= np.where(held | (length > 1), length, 1.0)
            tried, tilt = _many(self.climb, trial, *fixed)
            better = tried > value
            s, value, slope = np.where(better, trial, s), np.where(better, tried, value), np.where(better, tilt, slope)
            stride *= np.where(better, 1.3, 0.4)
        return demands, s, np.nan_to_num(value.ravel(), nan=1e3)

    def grown(self, size: Matrix, lags: Vector, cuts: list[_Cut], trust: float) -> tuple[Matrix, Vector, float, Vector]:
        """The best L and lags within ``trust`` that the cuts allow, the rate's shortfall, and each cut's value."""
        k, lower = len(size), np.tril_indices(len(size))
        demands, normals, depths = (np.array(column) for column in zip(*cuts, strict=True))
        s = normals @ size
        s /= np.linalg.norm(s, axis=1, keepdims=True)
        fixed = s, depths[:, None], np.eye(self.count)[demands], size.ravel(), np.linalg.inv(size).ravel()
        soft = np.where(demands == 0, 1.0, _FIRM)
        last: dict[bytes, list[Matrix]] = {}

        def tested(z: Vector) -> list[Matrix]:
            if z.tobytes() not in last:
                last.clear()
                last[z.tobytes()] = _many(self.cut, *fixed, z[:-1])
            return last[z.tobytes()]

        def slack(z: Vector) -> Vector:
            return soft * z[-1] / _PRICE - np.nan_to_num(tested(z)[0].ravel(), nan=1e3)

        def slopes(z: Vector) -> Matrix:
            return np.column_stack([-np.nan_to_num(tested(z)[1]), soft / _PRICE])

        cost = np.concatenate([np.where(lower[0] == lower[1], -1.0, 0.0), np.full(self.lags, 1e-3), [k]])
        start = np.concatenate([np.zeros(len(lower[0])), lags, [0.0]])
        start[-1] = max(0.0, -(slack(start) / soft).min() * _PRICE)
        bounds = [(-trust, trust)] * len(lower[0]) + [(lag * (1 - trust), _WHOLE) for lag in lags] + [(0.0, None)]
        found = minimize(
            lambda z: (cost @ z, cost), start, jac=True, method="SLSQP", bounds=bounds,
            constraints={"type": "ineq", "fun": slack, "jac": slopes}, options={"maxiter": 30, "ftol": 1e-5},
        ).x  # fmt: skip
        found = found if np.isfinite(found).all() else start
        change = np.zeros((k, k))
        change[lower] = found[: len(lower[0])]
        np.fill_diagonal(change, np.exp(np.diag(change)))
        return size @ change, found[len(lower[0]) : -1], found[-1] / _PRICE, -slack(found)


def _tightest(cuts: list[_Cut], values: Vector, quotas: list[int]) -> list[_Cut]:
    """For each demand, its quota of the cuts with the highest values."""
    kept = []
    for index in np.argsort(-values, kind="stable"):
        quotas[cuts[index].demand] -= 1
        if quotas[cuts[index].demand] >= 0:
            kept.append(cuts[index])
    return kept


def largest_ellipsoid(plant: Plant, settings: Settings, spare: float) -> Fit:
    """``spare`` is how fast the edge must still be pulled in, as a share of the closed loop's slowest rate."""
    design = plant.design
    assert design
    demands, random = _Demands(plant, design, settings, spare), np.random.default_rng(0)
    (size, lags), k, cuts, trust = demands.start(random), len(design.rest.axes), list[_Cut](), _TRUST
    shortfall, growth, tried = 0.0, np.inf, []
    for round_ in range(_ROUNDS):
        which, points, values = demands.worst(size, lags, random)
        gives, allowed = np.where(which == 0, 1.0, _FIRM), np.where(which == 0, spare / 5, _CLEARANCE * spare / 4)
        fault = max(0.0, ((values - allowed) / gives).max())
        tried.append((fault, -np.linalg.slogdet(size)[1], size, lags, which, points, values))
        if fault <= shortfall and abs(growth) < 0.01 * k:
            break
        _, distinct = np.unique(np.column_stack([which, np.round(points * 8)]), axis=0, return_index=True)
        normals, depths = points @ np.linalg.inv(size), np.linalg.norm(points, axis=1)
        cuts += [_Cut(which[index], normals[index], depths[index]) for index in distinct if depths[index] > 1e-6]
        before = np.linalg.slogdet(size)[1]
        size, lags, shortfall, left = demands.grown(size, lags, cuts, trust)
        growth, trust = np.linalg.slogdet(size)[1] - before, trust * (0.85 if round_ > 10 else 1.0)
        cuts = _tightest(cuts, left, [4 * k * k + 20] + [4 * k + 10] * demands.lags + [6] * demands.count)
    _, _, size, lags, which, points, values = min(tried, key=lambda entry: entry[:2])
    inverse, s = np.linalg.inv(size), points[np.where(which == 0, values, -np.inf).argmax()]
    pull, disturbed, lagged, misled = _many(demands.at, (size @ s)[None], s @ inverse, lags)[1][0].tolist()
    state = design.rest.state.copy()
    state[design.rest.axes] += size @ s
    nearest = which[np.where(which > demands.lags, values, -np.inf).argmax()] - demands.lags - 1
    pushes = {"disturbance": disturbed, "timing": max(0.0, lagged - misled), "state_error": misled}
    return Fit(np.tril(inverse), state, pull, pushes, list(design.room)[max(0, nearest)])
