"""A lower bound on the disturbance, from consecutive states and the commands sent between them.

Over a window, R = x(end) - x(start) - integral of (f + g u) equals the integral of E d. So along any unit direction n,
max |d| >= (n.R - slack) / integral of |E^T n|. The slack is what state error, uncertain timing, the quadrature and the
plant's ranges can account for, so that the estimate errs low.
"""

import math
from array import array
from bisect import bisect_right
from itertools import accumulate, pairwise, product
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from drbcbf_ros.assembly.build import settings_of
from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.runtime.tick import Tick, Vector

if TYPE_CHECKING:
    from drbcbf_ros.core.plant import Plant
    from drbcbf_ros.parameters.config import Config

WINDOW = 0.4  # [s]
_SHORTEST_GAP = 0.009  # [s]; faster samples are thinned
_MOST_COMMANDS = 4000
# Where E vanishes, as for a parked robot, the least noise would give an infinite estimate. A larger divisor keeps
# the bound a lower one.
_LEAST_GAIN = 0.1
_ROUNDING = 1e-6
_UNLIMITED = 1e300
_MOST_RANGES = 6  # the work doubles with each


class _Corners:
    """The dynamics at each corner of the plant's ranges; a plant with none has one. With too many it has none."""

    def __init__(self, plant: "Plant") -> None:
        ranges = [(plant.p[index], ends) for index, *ends in plant.ranges.values() if ends[0] < ends[1]]
        n, m = len(plant.states), len(plant.inputs)
        limits = [plant.rate_limits.get(axis, _UNLIMITED) for axis in range(n)]
        ends = plant.input_ends or ([-_UNLIMITED] * m, [_UNLIMITED] * m)
        parts = (plant.f, plant.g.T, plant.E.T, *limits, *ends)
        whole = ca.vertcat(*(ca.vec(ca.SX(part)) for part in parts))
        symbols = ca.vertcat(ca.SX(0, 1), *(symbol for symbol, _ in ranges))
        corners = list(product(*(ends for _, ends in ranges))) if len(ranges) <= _MOST_RANGES else []
        copies = (ca.substitute(whole, symbols, ca.SX(ca.DM(corner))) if corner else whole for corner in corners)
        self._function = plant.numeric([ca.densify(ca.vertcat(ca.SX(0, 1), *copies))])
        edges = accumulate([n, n * m, plant.E.numel(), n, m, m], initial=0)
        self._parts, self.count = [slice(*ends) for ends in pairwise(edges)], len(corners)

    def at(self, state: Vector) -> Vector:
        """All that depends on the state, for ``unpack``."""
        self._function.inputs[0][:] = state
        self._function.run()
        return self._function.outputs[0].copy()

    def unpack(self, rows: Matrix, commands: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """By sample and corner: dx/dt with no disturbance under that sample's command, g and E."""
        rows = rows.reshape(len(rows), self.count, -1)
        f, g, e, limits, lower, upper = (rows[..., part] for part in self._parts)
        g, e = g.reshape(*f.shape, -1), e.reshape(*f.shape, -1)
        rates = f + np.einsum("kcij,kcj->kci", g, np.minimum(np.maximum(commands[:, None], lower), upper))
        return np.minimum(np.maximum(rates, -limits), limits), g, e


class DisturbanceEstimator:
    """``estimate`` is the bound from the last whole window, and ``exceeded`` whether it is over the config's.

    Where that is given by channel, it may be exceeded though the norm is within that of the whole.
    """

    def __init__(self, config: "Config", plant: "Plant", before: "DisturbanceEstimator | None" = None) -> None:
        """``before`` lends its dynamics if they are the same: an arm's take longer to make than a command may hold."""
        self._plant, self._settings = plant, settings_of(config, plant)
        self._dynamics: _Corners = (
            before._dynamics if before and before._plant.p_values is plant.p_values else _Corners(plant)
        )
        self._max_delay, self._longest_gap = config["max_delay"], config["state_timeout"]
        self._sent, self._commands = array("d"), array("d")  # flat, as joining many small arrays holds up a fast loop
        self._samples: list[tuple[float, float, Vector, Vector]] = []
        self.estimate, self.exceeded = 0.0, False

    def update(self, tick: Tick) -> None:
        """Take a tick whose command went out."""
        if tick.state is None or tick.predicted:
            self._restart()
        elif tick.new_state:
            self.add_state(tick.sample_time, tick.state, tick.sample_blur)
        self.add_command(tick.time, tick.command)

    def add_command(self, time: float, command: Vector) -> None:
        """Take a command that went to the plant."""
        if self._sent and time < self._sent[-1]:
            self._drop_commands(len(self._sent))
            self._restart()
        elif len(self._sent) == _MOST_COMMANDS:
            self._drop_commands(1)
        self._sent.append(time)
        self._commands.fromlist(command.tolist())

    def add_state(self, time: float, state: Vector, blur: float = 0.0) -> None:
        """Take a state that was measured within ``blur`` seconds of ``time``."""
        if self._samples:
            gap = time - self._samples[-1][0]
            if 0.0 <= gap < _SHORTEST_GAP:
                return
            if not 0.0 < gap <= self._longest_gap:
                self._restart()
        if not self._sent or time < self._sent[0] or not self._dynamics.count:
            return  # what drove the plant then is not known
        self._samples.append((time, blur, state, self._dynamics.at(state)))
        if time - self._samples[0][0] >= WINDOW:
            with np.errstate(all="ignore"):
                estimate, exceeds_a_channel = self._lower_bound()
            self.estimate = estimate if 0.0 < estimate < math.inf else 0.0
            self.exceeded = exceeds_a_channel or self.estimate > self._settings.disturbance_bound + _ROUNDING
            del self._samples[:-1]

    def _restart(self) -> None:
        self._samples.clear()
        self.estimate, self.exceeded = 0.0, False

    def _lower_bound(self) -> tuple[float, bool]:
        """The bound on the norm, and whether a channel's own bound is exceeded."""
        times, blurs, states, dynamics = map(np.array, zip(*self._samples, strict=True))
        gaps, span, blur = np.diff(times), times[-1] - times[0], blurs.max()
        lag = max(self._max_delay, gaps.max()) + blur
        sent, commands = self._commands_since(times[0] - lag)
        if sent[0] > times[0]:
            return 0.0, False
        held, count = _mean_commands(sent, commands, times), len(gaps)
        rates, gains, entries = self._dynamics.unpack(np.vstack([dynamics[:-1], dynamics[1:]]), np.vstack([held, held]))
        moves = np.diff(states, axis=0)
        for index in self._plant.angles:
            moves[:, index] = (moves[:, index] + math.pi) % math.tau - math.pi
        moved, weights = moves.sum(axis=0), np.tile(gaps, 2) / 2
        residual = moved - np.clip(moved, weights @ rates.min(axis=1), weights @ rates.max(axis=1))
        if not np.isfinite(residual).all() or not np.isfinite(entries).all() or not residual.any():
            return 0.0, False

        # The first direction makes the bound exact for a constant disturbance and a constant E.
        usual, channels = entries[:, 0], self._settings.disturbance_bounds
        gram = np.einsum("kij,klj->il", usual, usual) / len(usual) + _LEAST_GAIN**2 * np.eye(len(residual))
        best = np.linalg.solve(gram, residual)
        directions = np.vstack([best / np.linalg.norm(best), *(np.diag(np.sign(residual)) if channels else ())])

        along = rates @ directions.T
        quadrature = gaps @ np.abs(along[count:] - along[:count]).max(axis=1) / 2
        switches = np.abs(np.diff(commands, axis=0)).sum(axis=0)
        command_timing = lag * np.abs(directions @ gains).max(axis=(0, 1)) @ switches
        sample_timing = blur * np.abs(directions) @ np.abs(rates[[0, -1]]).max(axis=1).sum(axis=0)
        unexplained = directions @ moved - weights @ along.max(axis=1) - quadrature - command_timing - sample_timing
        if self._settings.state_error > 0.0 and unexplained.max() > 0.0:
            unexplained -= self._noise(states[count // 2], held[count // 2], directions, span)

        def integral(reach: Matrix) -> Vector:
            reach = reach.max(axis=1)
            return gaps @ np.maximum(reach[:count], reach[count:]) + 2.0 * blur * reach.max(axis=0)

        pushes = directions @ entries
        estimates = unexplained / np.maximum(integral(np.linalg.norm(pushes, axis=3)), _LEAST_GAIN * span)
        if not channels:
            return float(estimates[0]), False
        allowed = np.maximum(integral(np.abs(pushes) @ channels), _LEAST_GAIN * span * min(channels))
        return float(estimates.max()), bool((unexplained > allowed + _ROUNDING).any())

    def _commands_since(self, start: float) -> tuple[Vector, Vector]:
        """The times and values of the commands from the one in force at ``start``; earlier ones are let go."""
        self._drop_commands(max(bisect_right(self._sent, start) - 1, 0))
        return np.array(self._sent), np.array(self._commands).reshape(len(self._sent), -1)

    def _drop_commands(self, count: int) -> None:
        del self._sent[:count], self._commands[: count * len(self._plant.inputs)]

    def _noise(self, state: Vector, command: Vector, directions: Matrix, span: float) -> Vector:
        """What errors in the state can add along each direction: at both ends, and through the dynamics."""
        each, norm = self._settings.state_errors, self._settings.state_error
        points = np.vstack([state, state + np.diag(each or [norm] * len(state))])
        rows = np.array([self._dynamics.at(point) for point in points])
        along = self._dynamics.unpack(rows, np.tile(command, (len(points), 1)))[0] @ directions.T
        changes = np.abs(along[1:] - along[0]).max(axis=1)
        if each:
            return 2.0 * np.abs(directions) @ each + span * changes.sum(axis=0)
        return 2.0 * norm + span * np.linalg.norm(changes, axis=0)


def _mean_commands(sent: Vector, commands: Vector, times: Vector) -> Vector:
    """The mean, between each two ``times``, of ``commands`` that were each held from the time it was ``sent``."""
    totals = np.zeros_like(commands)
    np.cumsum(commands[:-1] * np.diff(sent)[:, None], axis=0, out=totals[1:])
    last = np.searchsorted(sent, times, side="right") - 1
    integrals = totals[last] + commands[last] * (times - sent[last])[:, None]
    return np.diff(integrals, axis=0) / np.diff(times)[:, None]
