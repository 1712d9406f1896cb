"""How a recorded speed follows its command: after a dead time, as a first-order lag.

Each window in which the command changes is fitted on its own, by least squares on the simulated response, with its
start and its gain left free. The dead time is common to all, and the lags that the windows admit make the range.
"""

from __future__ import annotations

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.replay.course import LONGEST_DEAD_TIME, Course

GRID = 0.01  # [s] on which commands are simulated, and dead times tried
DEAD_TIMES = GRID * np.arange(-3, round(LONGEST_DEAD_TIME / GRID) + 1)
_LAGS = 0.01 * 1.06 ** np.arange(100)  # up to 3.2 s
_WINDOW, _FEWEST_STEPS, _MOST_STEPS = 2.0, 10, 400  # [s], or so many steps
_MOST_WINDOWS, _WINDOWS_FOR_DEAD_TIME = 60, 16
_SIGMAS = 2.0  # a lag is admitted if its fit is within so many standard errors of the best
_NARROW, _WIDEST = 1.3, 2.5  # a window tells if its lags are within a factor: the median window's, within these ends
_UNEXPLAINED = 0.15  # and if its fit leaves less than this share of the variance


class Response:
    """The windows of one input and its speed. ``least_change`` is how far a command must move to be worth a fit."""

    def __init__(self, course: Course, channel: int, speeds: Vector, least_change: float, usual_lag: float) -> None:
        length = int(np.clip(max(_WINDOW, 4 * usual_lag) / course.period, _FEWEST_STEPS, _MOST_STEPS))
        rows = course.windows(length)[:: length // 2, None] + np.arange(length + 1)
        means = np.diff(course.commanded(channel, course.times)) / course.steps
        changes = np.ptp(means[rows[:, : 2 * length // 3]], axis=1)
        chosen = np.argsort(-changes, kind="stable")[:_MOST_WINDOWS]
        rows = rows[chosen[changes[chosen] >= least_change]]
        self._speeds, self._times = speeds[rows], course.times[rows] - course.times[rows[:, :1]]
        self._period = course.period
        if len(rows):
            grid = np.arange(-DEAD_TIMES[-1], self._times.max() - DEAD_TIMES[0] + 2 * GRID, GRID)
            held = np.diff(course.commanded(channel, course.times[rows[:, :1]] + grid)) / GRID
            self._responses, fade = np.zeros((len(rows), len(grid), len(_LAGS))), np.exp(-GRID / _LAGS)
            for index in range(len(grid) - 1):
                self._responses[:, index + 1] = fade * self._responses[:, index] + (1 - fade) * held[:, index, None]

    def __len__(self) -> int:
        return len(self._speeds)

    def misfit(self) -> Vector:
        """For each of DEAD_TIMES, the negative log-likelihood of the best windows, up to a constant."""
        least = np.array([self._errors(dead, _WINDOWS_FOR_DEAD_TIME).min(axis=1) for dead in DEAD_TIMES])
        return np.log(least).sum(axis=1) * self._speeds.shape[1] / 2

    def lags(self, dead_time: float) -> tuple[float, float] | None:
        """The least and the greatest lag that any telling window admits; None if none is telling."""
        errors, count = self._errors(dead_time, len(self)), self._speeds.shape[1]
        least = errors.min(axis=1, keepdims=True)
        admitted = errors <= least * (1 + _SIGMAS**2 / (count - 3))
        low, high = np.where(admitted, _LAGS, np.inf).min(axis=1), np.where(admitted, _LAGS, 0.0).max(axis=1)
        widest = np.clip(np.median(high / low), _NARROW, _WIDEST)
        is_narrow = high <= np.maximum(widest * low, self._period)  # or too short for the samples to resolve
        tells = is_narrow & (high < _LAGS[-1]) & (least[:, 0] < _UNEXPLAINED * count * self._speeds.var(axis=1))
        return (float(low[tells].min()), float(high[tells].max())) if tells.any() else None

    def _errors(self, dead_time: float, windows: int) -> Matrix:
        """The sum of squares left, by window and lag."""
        times, speeds = self._times[:windows], self._speeds[:windows, :, None]
        place = (times - dead_time + DEAD_TIMES[-1]) / GRID
        before, window = place.astype(int), np.arange(len(times))[:, None]
        share = (place - before)[..., None]
        forced = (1 - share) * self._responses[window, before] + share * self._responses[window, before + 1]
        free = np.exp(-times[..., None] / _LAGS)
        free /= np.linalg.norm(free, axis=1, keepdims=True)
        forced, left = (one - free * (one * free).sum(axis=1, keepdims=True) for one in (forced, speeds))
        gain = np.clip((forced * left).sum(axis=1) / ((forced**2).sum(axis=1) + 1e-300), 0.5, 2.0)
        return ((left - gain[:, None] * forced) ** 2).sum(axis=1) + 1e-12
