"""Where every tube must end: the backup set, a parallelotope around it, and how calm the backup law is there.

All of it is found by sampling, so nothing here is proved. A tube is checked against these numbers, and `drbcbf check`
proves that they suffice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import function
from drbcbf_ros.tubes.flow.dynamics import Dynamics, Frame, blurs, input_allowance, product, uncertain
from drbcbf_ros.tubes.flow.graph import Graph, Node, Value, dot, magnitude, sampler

_WALL_ROOM = 1.02  # the parallelotope's size over the sampled set's
_RAYS, _ROUNDS, _TRIALS, _BISECTIONS = 600, 10, 24, 12


class Change(NamedTuple):
    """How fast a function changes under the backup law: by the flow, by the disturbance at most, and per mismatch."""

    flow: Value
    disturbance: Value
    mismatch: list[Value]

    def spread(self, mismatch: Vector) -> Value:
        return self.disturbance + dot(mismatch.tolist(), self.mismatch)


class Changes:
    """The rates of change that the claims about the backup set are made of, at a state whose entries are nodes."""

    def __init__(self, plant: Plant, settings: Settings, frame: Frame, state: list[Node], ranged: list[Node]) -> None:
        self.dynamics, self._frame, self._graph = Dynamics(plant, state, ranged), frame, state[0].graph
        self._disturbance, self._error = blurs(plant, settings)

    def _along(self, values: Sequence[Value], state: list[Node], direction: Sequence[Value]) -> list[Value]:
        return self._graph.rates(values, dict(zip(state, direction, strict=True)))

    def of(self, values: Sequence[Value]) -> list[Change]:
        plant, state = self.dynamics, self.dynamics.state
        pushes = [product(zip(*plant.g, strict=True), column) for column in self._frame.inverse.T.tolist()]
        flows = self._along(values, state, plant.velocity(plant.u_b))
        disturbed, pushed = ([self._along(values, state, column) for column in part] for part in (plant.E, pushes))
        return [
            Change(flow, self._disturbance.reach([d[k] for d in disturbed]), [magnitude(m[k]) for m in pushed])
            for k, flow in enumerate(flows)
        ]

    def of_backup(self) -> list[Change]:
        """Of R0 u_b."""
        return self.of(product(self._frame.matrix, self.dynamics.u_b))

    def errors(self, sample: list[Node]) -> list[Value]:
        """The most that the state error changes R0 u_b, if it has the slope that it has at ``sample``."""
        commands = product(self._frame.matrix, self.dynamics.backup(sample))
        slopes = [self._along(commands, sample, unit) for unit in np.eye(len(sample)).tolist()]
        return [self._error.reach(row) for row in zip(*slopes, strict=True)]


def _rounded(values: Vector, digits: int = 3) -> Vector:
    """So that machines that round differently still get the same numbers."""
    return np.array([float(f"{value:.{digits - 1}e}") for value in np.ravel(values)]).reshape(np.shape(values))


class Goal:
    """The parallelotope is ``centre + shape @ y``, with each y from -1 to 1. An anchored state counts from its anchor.

    walled: the y whose limits count. The others are angles, or states that nothing reads.
    rate, error: in the frame R0, the most that the age and the error of a sample may change the backup command.
    speed: the fastest rate of the backup law's loop there [1/s].
    is_empty: whether no state of the backup set was found.
    """

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant, self._settings = plant, settings
        n = len(plant.states)
        everything = ca.vertcat(plant.f, ca.vec(plant.g), ca.vec(plant.E), plant.u_b, plant.constraints)
        read = ca.which_depends(everything, plant.x, 1, False)
        self.walled = [axis for axis in range(n) if read[axis] and axis not in (*plant.angles, *plant.free)]
        self._lower, self._upper = plant.domain.lower.copy(), plant.domain.upper.copy()
        for axis in plant.anchor:
            self._upper[axis] -= self._lower[axis]
            self._lower[axis] = -self._upper[axis]
        self._graph, self._random = Graph(), np.random.default_rng(0)
        self._state, self._ranged = (
            [self._graph.given() for _ in range(n)],
            [self._graph.given() for _ in uncertain(plant)],
        )
        self._heights = sampler(self._graph, Dynamics(plant, self._state, self._ranged).h_b, self._state)
        with np.errstate(all="ignore"):
            self._inside, curvature = self._interior()
            self.is_empty = not self._heights(self._inside[:, None]).min() > 0
            self.frame = Frame.at(plant, self._inside)
            self._measure(self._axes(curvature))
        slope = function("slope", [plant.x, plant.p], [ca.jacobian(plant.f_cl, plant.x)])(self._inside, plant.p_values)
        rates = np.linalg.eigvals(np.nan_to_num(slope.full(), posinf=0.0, neginf=0.0))
        self.speed = float(_rounded(np.abs(rates).max() + 1e-9))

    def walls(self, state: Sequence[Value]) -> list[Value]:
        """For each walled axis its two faces, as functions that are positive inside."""
        rows = np.linalg.inv(self.shape)[self.walled]
        rows[np.abs(rows * np.abs(self.shape).sum(axis=1)) < 1e-13] = 0.0
        offsets = product(rows, [x - centre for x, centre in zip(state, self.centre.tolist(), strict=True)])
        return [1 - side * offset for offset in offsets for side in (-1, 1)]

    @property
    def mismatch(self) -> Vector:
        """mu_B: in the frame R0, how far the sampled backup law may be from the continuous one."""
        return (self.rate + self.error) * (1 + 1e-9) + input_allowance(self.plant, self.frame.matrix)

    def _interior(self) -> tuple[Vector, Matrix]:
        """A state well inside the backup set, and the curvature there of the set's functions over their heights."""
        plant, middle, n = self.plant, (self._lower + self._upper) / 2, len(self._lower)
        weights = ca.SX.sym("weights", plant.h_b.numel())
        derivatives = plant.numeric(list(ca.hessian(ca.dot(weights, plant.h_b), plant.x)), weights)

        def at(state: Vector, weights: Vector | float) -> tuple[Matrix, Vector]:
            derivatives.inputs[0][:], derivatives.inputs[1][:] = state, weights
            derivatives.run()
            hessian, gradient = (np.nan_to_num(output, posinf=0.0, neginf=0.0) for output in derivatives.outputs)
            return -hessian.reshape(n, n), gradient

        def best(states: Matrix) -> tuple[Vector, float]:
            heights = np.nan_to_num(self._heights(states).min(axis=0), nan=-np.inf)
            return states[:, heights.argmax()], heights.max()

        tops = [middle]
        for _ in range(8):
            tops.append(
                np.clip(tops[-1] + np.linalg.lstsq(*at(tops[-1], 1.0), rcond=None)[0], self._lower, self._upper)
            )
        inside, height = best(np.array(tops).T)
        for scale in 0.7 ** np.arange(30 * (not height > 0)):
            steps = scale * (self._upper - middle)[:, None] * self._random.uniform(-1, 1, (n, _RAYS))
            steps[:, 0] = 0.0
            inside, height = best(np.clip(inside[:, None] + steps, self._lower[:, None], self._upper[:, None]))
            if height > 0:
                break
        return inside, at(inside, 0.5 / self._heights(inside[:, None])[:, 0])[0]

    def _axes(self, curvature: Matrix) -> Matrix:
        """Axes in which the set is round where it is an ellipsoid inside the domain, and else those of the states."""
        axes = np.diag((self._upper - self._lower) / 2)
        curved = [axis for axis in self.walled if curvature[axis, axis] > 0]
        block = np.ix_(curved, curved)
        scaled = axes[block] @ curvature[block] @ axes[block]
        if curved and np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0.1:
            axes[block] = np.linalg.cholesky(np.linalg.inv(curvature[block]))
            axes[np.abs(axes) < 1e-12 * np.abs(axes).max(axis=1, keepdims=True)] = 0.0
        return axes

    def _edge(self, axes: Matrix, rays: Matrix) -> Matrix:
        """Where rays from the inner state leave the backup set or, along a state's own axis, the domain."""
        steps, own = axes @ rays, np.diag(axes) == (self._upper - self._lower) / 2
        room = np.where(steps > 0, (self._upper - self._inside)[:, None], (self._inside - self._lower)[:, None])
        far = np.minimum(np.fmin.reduce(room[own] / np.abs(steps[own]), initial=np.inf), 4 / np.abs(rays).max(axis=0))
        near = np.where(self._heights(self._inside[:, None] + far * steps).min(axis=0) >= 0, far, 0.0)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            inside = self._heights(self._inside[:, None] + middle * steps).min(axis=0) >= 0
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        return rays * near

    def _search(self, axes: Matrix, scores: Callable[[Matrix], Matrix]) -> Matrix:
        """Points of the set's edge, each followed by ranged parameters, gathered where each score is highest."""
        n, size = len(axes), len(axes) + len(self._ranged)
        points, units = np.zeros((size, 0)), np.eye(size)[:, :n] + 1e-9
        trials = np.hstack([units, -units, self._random.normal(size=(size, _RAYS))])
        for spread in 0.4 * 0.7 ** np.arange(_ROUNDS):
            points = np.hstack([points, np.vstack([self._edge(axes, trials[:n]), np.where(trials[n:] > 0, 1.0, -1.0)])])
            best = points[:, np.unique(np.nan_to_num(scores(points), nan=-np.inf).argmax(axis=1))]
            sizes = np.vstack([np.tile(np.linalg.norm(best[:n], axis=0) + 1e-9, (n, 1)), 3 * np.abs(best[n:])])
            trials = np.repeat(best, _TRIALS, axis=1)
            trials += spread * np.repeat(sizes, _TRIALS, axis=1) * self._random.normal(size=trials.shape)
        return points

    def _measure(self, axes: Matrix) -> None:
        plant, settings, n, m = self.plant, self._settings, len(axes), len(self.plant.inputs)
        changes = Changes(plant, settings, self.frame, self._state, self._ranged)
        heights = changes.dynamics.h_b
        rows = [
            (change.flow, change.disturbance, *change.mismatch) for change in changes.of_backup() + changes.of(heights)
        ]
        wanted = [*changes.errors(self._state), *heights, *(value for row in rows for value in row)]
        sample = sampler(self._graph, wanted, self._state + self._ranged)
        middles, halves = np.array(list(uncertain(plant).values())).reshape(-1, 2).T[:, :, None]

        def needs(points: Matrix) -> tuple[Matrix, Matrix, Matrix]:
            """At each point: the rates and errors of the backup law, and how many times those the set can stand."""
            found = sample(np.vstack([self._inside[:, None] + axes @ points[:n], middles + halves * points[n:]]))
            errors, levels, rest = np.split(np.nan_to_num(found, posinf=0.0, neginf=0.0), [m, m + len(heights)])
            law, own = np.split(rest.reshape(len(rows), m + 2, -1), [m])
            rates, cap = 0 * errors, np.abs(self.frame.matrix) @ (plant.input_set.upper - plant.input_set.lower)
            for _ in range(12):
                mismatch = np.minimum(rates.max(axis=1), cap) + errors.max(axis=1)
                rates = settings.age * (np.abs(law[:, 0]) + law[:, 1] + mismatch @ law[:, 2:])
            binds = levels <= np.maximum(levels.min(axis=0), 0) + 0.01 * self._heights(self._inside[:, None])
            binds &= levels <= 0.02 * self._heights(self._inside[:, None])
            stands = (own[:, 0] - own[:, 1]) / (mismatch @ own[:, 2:] + 1e-300)
            return np.minimum(rates, cap[:, None]), errors, np.where(binds, stands, np.inf)

        def scores(points: Matrix) -> Matrix:
            rates, errors, stands = needs(points)
            return np.vstack([points[:n], -points[:n], rates, errors, -stands])

        points = self._search(axes, scores)
        self._wall_in(axes, points[:n])
        inner = points[:, -_RAYS:].copy()
        inner[:n] *= self._random.random(inner.shape[1])
        rates, errors, stands = needs(np.hstack([points, inner]))
        # The room between what the law needs and what the set can stand is shared, so that both can be proved.
        share = np.clip(0.65 + 0.35 * stands.min(), 1.03, 1.5)
        self.rate, self.error = (_rounded(share * part.max(axis=1) + 1e-12) for part in (rates, errors))

    def _wall_in(self, axes: Matrix, points: Matrix) -> None:
        low, high = points.min(axis=1), points.max(axis=1)
        middle, half = (low + high) / 2, (high - low) / 2 * _WALL_ROOM + 1e-6
        centre, shape = self._inside + axes @ middle, axes * half
        for axis in range(len(axes)):
            alone = np.count_nonzero(axes[axis]) == np.count_nonzero(axes[:, axis]) == 1
            lower, upper = self._lower[axis], self._upper[axis]
            if alone and axis in self.walled and not self.is_empty:
                lower, upper = (
                    max(lower, centre[axis] - shape[axis, axis]),
                    min(upper, centre[axis] + shape[axis, axis]),
                )
            if alone:
                centre[axis], shape[axis, axis] = (lower + upper) / 2, (upper - lower) / 2
        size = np.abs(shape).sum(axis=1)
        self.centre, self.shape = _rounded(np.where(np.abs(centre) < 1e-6 * size, 0.0, centre), 9), _rounded(shape, 9)
