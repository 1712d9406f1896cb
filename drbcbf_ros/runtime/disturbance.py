"""A lower bound on the disturbance, from consecutive states and the commands sent between them.

Over a window, R = x(end) - x(start) - integral of (f + g u) equals the integral of E d. So along any unit direction n,
max |d| >= (n.R - slack) / integral of |E^T n|. The slack is what state error, uncertain timing and the quadrature can
account for, so that the estimate errs low.
"""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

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


class DisturbanceEstimator:
    """``estimate`` is the bound from the last whole window, and ``exceeded`` whether it is over the config's."""

    def __init__(self, config: "Config", plant: "Plant") -> None:
        self._plant = plant
        self._bound, self._state_error = config.norm("disturbance_bound"), config.norm("state_error")
        self._max_delay, self._longest_gap = config["max_delay"], config["state_timeout"]
        self._commands: deque[tuple[float, Vector]] = deque(maxlen=_MOST_COMMANDS)
        self._samples: list[tuple[float, float, Vector, Vector, Vector, Vector]] = []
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
        if self._commands and time < self._commands[-1][0]:
            self._commands.clear()
            self._restart()
        self._commands.append((time, command))

    def add_state(self, time: float, state: Vector, blur: float = 0.0) -> None:
        """Take a state that was measured within ``blur`` seconds of ``time``."""
        if self._samples:
            gap = time - self._samples[-1][0]
            if 0.0 <= gap < _SHORTEST_GAP:
                return
            if not 0.0 < gap <= self._longest_gap:
                self._restart()
        if not self._commands or time < self._commands[0][0]:
            return  # what drove the plant then is not known
        self._samples.append((time, blur, state, *self._plant.dynamics(state)))
        if time - self._samples[0][0] >= WINDOW:
            with np.errstate(all="ignore"):
                estimate = self._lower_bound()
            self.estimate = estimate if 0.0 < estimate < math.inf else 0.0
            self.exceeded = self.estimate > self._bound + _ROUNDING
            del self._samples[:-1]

    def _restart(self) -> None:
        self._samples.clear()
        self.estimate, self.exceeded = 0.0, False

    def _lower_bound(self) -> float:
        times, blurs, states, drifts, gains, entries = map(np.array, zip(*self._samples, strict=True))
        gaps = np.diff(times)
        lag = max(self._max_delay, gaps.max()) + blurs.max()
        sent, commands = self._commands_since(times[0] - lag)
        if sent[0] > times[0]:
            return 0.0
        held = _mean_commands(sent, commands, times)
        before = drifts[:-1] + np.einsum("kij,kj->ki", gains[:-1], held)
        after = drifts[1:] + np.einsum("kij,kj->ki", gains[1:], held)
        moves = np.diff(states, axis=0)
        for index in self._plant.angles:
            moves[:, index] = (moves[:, index] + math.pi) % math.tau - math.pi
        residual = moves.sum(axis=0) - gaps @ (before + after) / 2
        if not np.isfinite(residual).all() or not np.isfinite(entries).all() or not residual.any():
            return 0.0

        # This direction makes the bound exact for a constant disturbance and a constant E.
        gram = np.einsum("kij,klj->il", entries, entries) / len(times) + _LEAST_GAIN**2 * np.eye(len(residual))
        direction = np.linalg.solve(gram, residual)
        direction /= np.linalg.norm(direction)

        quadrature = gaps @ np.abs((after - before) @ direction) / 2
        command_timing = lag * np.abs(direction @ gains).max(axis=0) @ np.abs(np.diff(commands, axis=0)).sum(axis=0)
        sample_timing = blurs.max() * (np.abs(direction * before[0]).sum() + np.abs(direction * after[-1]).sum())
        unexplained = direction @ residual - quadrature - command_timing - sample_timing
        span = times[-1] - times[0]
        if self._state_error > 0.0 and unexplained > 0.0:
            middle = len(held) // 2
            unexplained -= self._state_error * (2.0 + span * self._slope(states[middle], held[middle], direction))
        reach = np.linalg.norm(direction @ entries, axis=1)
        integral = gaps @ np.maximum(reach[:-1], reach[1:]) + 2.0 * blurs.max() * reach.max()
        return float(unexplained / max(integral, _LEAST_GAIN * span))

    def _commands_since(self, start: float) -> tuple[Vector, Vector]:
        """The times and values of the commands from the one in force at ``start``; earlier ones are let go."""
        while len(self._commands) > 1 and self._commands[1][0] <= start:
            self._commands.popleft()
        sent, commands = zip(*self._commands, strict=True)
        return np.array(sent), np.array(commands)

    def _slope(self, state: Vector, command: Vector, direction: Vector) -> float:
        """How far an error in the state moves n.(f + g u), per unit of error."""

        def rate(at: Vector) -> float:
            drift, gain, _ = self._plant.dynamics(at)
            return float(direction @ (drift + gain @ command))

        centre = rate(state)
        return math.hypot(*(rate(state + step) - centre for step in self._state_error * np.eye(len(state)))) / (
            self._state_error
        )


def _mean_commands(sent: Vector, commands: Vector, times: Vector) -> Vector:
    """The mean, between each two ``times``, of ``commands`` that were each held from the time it was ``sent``."""
    totals = np.zeros_like(commands)
    np.cumsum(commands[:-1] * np.diff(sent)[:, None], axis=0, out=totals[1:])
    last = np.searchsorted(sent, times, side="right") - 1
    integrals = totals[last] + commands[last] * (times - sent[last])[:, None]
    return np.diff(integrals, axis=0) / np.diff(times)[:, None]
