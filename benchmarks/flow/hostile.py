"""Runs of the true sampled loop that try to leave a tube. SciPy integrates them, and nothing here is the tube's code.

Each run aims at one linear function of the state at one time. At every moment it picks the disturbance, the parameters,
the sample, its error and the command that the linearised flow says push that function furthest.
"""

import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from drbcbf_ros.core.symbolic import Buffered, function


class Outcome(NamedTuple):
    runs: int
    escapes: int  # runs that left the tube's box, or fell below one of its bounds
    fill: float  # the median over the runs of the largest share of the box's half-width that each reached


class Truth:
    """A filter's plant and bounds, on arrays with a column for each run."""

    def __init__(self, safety):
        self.plant, self.settings = plant, settings = safety.plant, safety._settings
        x, u, d = plant.x, ca.SX.sym("u", len(plant.inputs)), ca.SX.sym("d", plant.E.size2())
        law = ca.fmin(ca.fmax(plant.u_b, plant.input_set.lower), plant.input_set.upper)
        self._parts = {
            "slope": function("slope", [x, plant.p, u, d], [plant.f + plant.g @ u + plant.E @ d]),
            "law": function("law", [x, plant.p], [law]),
            "safety": function("safety", [x, plant.p], [plant.h]),
            "backup_set": function("backup_set", [x, plant.p], [plant.h_b]),
        }
        closed = plant.f + plant.g @ law
        self.linear = function("linear", [x, plant.p], [ca.jacobian(closed, x), plant.g, plant.E, ca.jacobian(law, x)])
        self.corners = []
        for ends in itertools.product(*((low, high) for _, low, high in plant.ranges.values())):
            self.corners.append(plant.p_values.copy())
            self.corners[-1][[index for index, *_ in plant.ranges.values()]] = ends
        self.disturbance = settings.disturbance_bound, settings.disturbance_bounds
        self.error = settings.state_error, settings.state_errors
        self._maps = {}

    def __call__(self, part, states, values=None, *others):
        key = part, states.shape[1]
        if key not in self._maps:
            self._maps[key] = Buffered(self._parts[part].map(key[1]))
        batch, given = self._maps[key], (states, self.plant.p_values if values is None else values, *others)
        for buffer, columns in zip(batch.inputs, given, strict=True):
            buffer.reshape(key[1], -1)[:] = np.transpose(columns)
        batch.run()
        return batch.outputs[0].reshape(key[1], -1).T.copy()


def furthest(bound, directions):
    """The points of a ball or a box that go furthest along each column."""
    norm, each = bound
    if each is not None:
        return np.array(each)[:, None] * np.where(directions < 0, -1.0, 1.0)
    return norm * (directions + 1e-300) / np.linalg.norm(directions + 1e-150, axis=0)


def _best(options, scores):
    return np.array(options)[np.argmax(scores, axis=0), :, np.arange(len(scores[0]))].T


def attack(safety, state, phases=(), truth=None, random=None, aims=3):
    """Attack the tube from a sample, under ``phases`` of (until, low, high). ``truth`` may be worse than told."""
    truth, random = truth or Truth(safety), random or np.random.default_rng(0)
    tube = safety._tube.trace(safety._library, state, [[until, *low, *high] for until, low, high in phases])
    ends, centres, widths, floors = tube.ends, tube.centres, tube.half_widths, tube.bounds
    sane = np.flatnonzero((widths < np.subtract(truth.plant.domain.upper, truth.plant.domain.lower)).all(axis=1))
    last = sane[-1] if len(sane) else 0
    age, n, anchor = truth.settings.age, len(state), tube.anchor[:, None]
    times = np.unique(np.round([*np.arange(0, ends[last], age / 2.001 or 0.005), *ends[: last + 1]], 12))

    # Each run's aim, carried back along the tube's centre.
    targets = np.repeat([*random.integers(0, last + 1, aims - 1), last], 2 * n + 2)
    directions = np.hstack([np.hstack([np.eye(n), -np.eye(n), random.normal(size=(n, 2))]) for _ in range(aims)])
    path = np.array([np.interp(times, [0, *ends], [x, *column]) for x, column in zip(state, centres.T, strict=True)])
    parts = truth.linear.map(len(times))(path - anchor, truth.plant.p_values)
    linear = list(zip(*(np.hsplit(part.full(), len(times)) for part in parts), strict=True))
    aim, pulls = np.zeros_like(directions), []
    for k in range(len(times) - 1, 0, -1):
        aim = np.where(np.abs(ends[targets] - times[k]) < 1e-11, directions, aim)
        pulls.insert(0, aim)
        aim = expm(np.nan_to_num(linear[k][0]) * (times[k] - times[k - 1])).T @ aim

    x = np.array(state)[:, None] + furthest(truth.error, aim)
    samples, step, escaped, fill = [], 0, np.zeros(x.shape[1], bool), np.zeros(x.shape[1])
    for (start, end), pull, (_, gain, spread, slope) in zip(itertools.pairwise(times), pulls, linear, strict=False):
        lever = gain.T @ pull
        seen = x + furthest(truth.error, np.nan_to_num(slope).T @ lever)
        samples = [(t, u) for t, u in samples if end - t <= age] + [(start, truth("law", seen - anchor))]
        commands = [u for _, u in samples]
        commands += [np.where(lever > 0, np.c_[high], np.c_[low]) for until, low, high in phases if end <= until]
        command = _best(commands, [(lever * u).sum(axis=0) for u in commands])
        push = furthest(truth.disturbance, spread.T @ pull)
        corners = [np.tile(np.c_[values], x.shape[1]) for values in truth.corners]
        values = _best(corners, [(pull * truth("slope", x, p, command, push)).sum(axis=0) for p in corners])

        def slope_of(_, y, given=(values, command, push)):
            return truth("slope", y.reshape(n, -1), *given).ravel()

        solution = solve_ivp(slope_of, (start, end), x.ravel(), rtol=1e-9, atol=1e-11, first_step=end - start)
        x = solution.y[:, -1].reshape(n, -1)
        escaped |= (truth("safety", x, values) < floors[step][:, None] - 1e-8).any(axis=0)
        if abs(end - ends[step]) < 1e-11:
            offsets = np.abs(x - centres[step][:, None])
            escaped |= (offsets > widths[step][:, None] + 1e-8).any(axis=0)
            fill = np.where(targets == step, (offsets / (widths[step][:, None] + 1e-8)).max(axis=0), fill)
            step += 1
    return Outcome(len(escaped), int(escaped.sum()), float(np.median(fill)))
