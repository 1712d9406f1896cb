"""The least noise and slip with which a mobile base's recorded course meets its model.

Each equation of the model, integrated over a window, leaves a residual. Noise can explain as much at any length of the
window, and slip a share of the distance covered. So short windows give the noise, and long ones the slip.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.replay.course import Course, Indices, running_total

MOST_SLIP = 0.6  # what is beyond this share counts as noise
_USUAL_TIME, _LONGEST_WINDOW = 0.5, 4.0  # [s]
_JUMP, _LEAST_JUMP = 10.0, 0.01  # a pose's step is a jump if it is off by so many times the usual, and by this much
Ends = tuple[float, float]
Residual = Callable[[Indices, Indices], Vector]  # from the first and the last sample of each window


class Motion:
    """``jumps`` counts the steps that look like a correction of the pose. They are made unknown in the course."""

    def __init__(self, course: Course) -> None:
        self._course, states = course, course.states
        heading, turn_rate = np.unwrap(states[:, 2]), states[:, -1]
        velocity = (states[:, 3] + (1j * states[:, 4] if states.shape[1] == 6 else 0)) * np.exp(1j * heading)
        self._position = states[:, 0] + 1j * states[:, 1] - course.integral(velocity), velocity
        self._heading = heading - course.integral(turn_rate), turn_rate
        is_jump = np.zeros(len(course.steps), bool)
        for drift, rate in (self._position, self._heading):
            off = np.abs(np.diff(drift))
            is_jump |= off > _JUMP * np.quantile(off, 0.9) + np.diff(course.integral(np.abs(rate))) + _LEAST_JUMP
        self.jumps = int((is_jump & course.is_known).sum())
        course.is_known &= ~is_jump

    def bounds(self, lags: Sequence[Ends], dead_times: Ends) -> Matrix:
        """For each state its noise and slip, beyond what any lag of each input and any dead time explain."""
        speeds = np.array([self._speed(channel, ends, dead_times) for channel, ends in enumerate(lags)])
        position = self._pose(*self._position, speeds[:-1, 0].max(), lags[0][0])
        heading = self._pose(*self._heading, speeds[-1, 0], lags[-1][0])
        for channel, ends in enumerate(lags):
            speeds[channel, 0] = self._with_spikes(channel, ends, dead_times, *speeds[channel])
        return np.vstack([position, position, heading, speeds])

    def _speed(self, channel: int, lags: Ends, dead_times: Ends) -> tuple[float, float]:
        course, speeds = self._course, self._course.states[:, 3 + channel]
        owed = np.array([course.commanded(channel, course.times - dead) for dead in dead_times])
        owed -= course.integral(speeds)
        least, most = owed.min(axis=0), owed.max(axis=0)

        def residual(first: Indices, last: Indices) -> Vector:
            halves = np.diff(speeds[np.array([first, (first + last) // 2, last])], axis=0)  # each with a lag of its own
            lagging = np.multiply.outer(lags, halves)
            low, high = lagging.min(axis=0).sum(axis=0), lagging.max(axis=0).sum(axis=0)
            return np.maximum(least[last] - most[first] - high, low - most[last] + least[first])

        leverage = max(lags[0], course.period / 4)  # of one wrong speed on the residual
        noise, slip = self._split(residual, speeds, lags[0], 0.0)
        return noise / leverage, slip

    def _with_spikes(self, channel: int, lags: Ends, dead_times: Ends, noise: float, slip: float) -> float:
        """The noise, raised to cover any one speed beyond all that the commands can give. An integral hides those."""
        course, speeds = self._course, self._course.states[:, 3 + channel]
        low, high = course.extremes(channel, course.times[:-1] - dead_times[1], course.times[1:] - dead_times[0])
        quick, slow = np.exp(-course.steps / np.array(lags)[:, None]).tolist()
        found = noise
        for signed, commands in ((speeds, high), (-speeds, -low)):
            goals, bound = commands + slip * np.abs(signed[1:]), signed[0] + noise
            steps = zip(signed[1:].tolist(), goals.tolist(), quick, slow, course.is_known.tolist(), strict=True)
            for speed, goal, rising, falling, is_known in steps:
                bound = goal + (bound - goal) * (rising if goal > bound else falling) if is_known else speed + noise
                found = max(found, speed - bound)
        return found

    def _pose(self, drift: Vector, rate: Vector, rate_noise: float, lag: float) -> tuple[float, float]:
        return self._split(lambda first, last: np.abs(drift[last] - drift[first]), rate, lag, rate_noise)

    def _split(self, residual: Residual, rate: Vector, lag: float, rate_noise: float) -> tuple[float, float]:
        """Of all n and shares with residual <= 2 n + share * distance, those that cost least over a usual distance.

        Taken off first are what noise in the rate adds up to, and what the trapezoid rule misses of a quick response.
        """
        course, windows = self._course, list(self._windows())
        if not windows:
            return 0.0, 0.0
        first, last = np.concatenate(windows, axis=1)
        missed = running_total(np.abs(np.diff(rate)) * course.steps * np.minimum(course.steps / (12 * lag), 0.15))
        left = (
            residual(first, last) - (missed[last] - missed[first]) - rate_noise * course.period * np.sqrt(last - first)
        )
        distance = course.integral(np.abs(rate))
        far, usual = distance[last] - distance[first], _USUAL_TIME * np.quantile(np.abs(rate), 0.9)
        low, high = 0.0, MOST_SLIP
        while high - low > 0.001:  # the cost is convex, and falls for as long as the worst window is a long one
            share = (low + high) / 2
            worst = np.argmax(beyond := left - share * far)
            low, high = (share, high) if beyond[worst] > 0.0 and far[worst] > usual else (low, share)
        return max(float((left - high * far).max()) / 2, 0.0), high

    def _windows(self) -> Iterator[tuple[Indices, Indices]]:
        length = 1
        while length == 1 or length * self._course.period <= _LONGEST_WINDOW:
            if not len(first := self._course.windows(length)):
                return
            yield first, first + length
            length = math.ceil(1.4 * length)
