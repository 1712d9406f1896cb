"""A stretch of recorded samples and commands, as arrays."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from drbcbf_ros.core.arrays import Matrix, Vector

LONGEST_DEAD_TIME = 0.5  # [s]
_GAP_PERIODS = 3.5
Indices = NDArray[np.intp]


class Course:
    """``samples`` and ``commands`` have a row for each, with its time first, in order.

    is_known: for each step between two samples, whether none was lost in it and the commands that may act were young.
    """

    def __init__(self, samples: Matrix, commands: Matrix, command_timeout: float) -> None:
        self.times, self.states = samples[:, 0], samples[:, 1:]
        self.sent, self.commands = commands[:, 0], commands[:, 1:]
        self.steps = np.diff(self.times)
        self.period = float(np.median(self.steps))
        times = self.times - np.array([[0.0], [LONGEST_DEAD_TIME]])
        last = np.searchsorted(self.sent, times, side="right") - 1
        is_commanded = ((last >= 0) & (times - self.sent[last] <= command_timeout)).all(axis=0)
        self.is_known = is_commanded[:-1] & is_commanded[1:] & (self.steps <= _GAP_PERIODS * self.period)
        self._totals = running_total(self.commands[:-1] * np.diff(self.sent)[:, None])

    def commanded(self, channel: int, times: Vector | Matrix) -> Vector | Matrix:
        """The integral of one input up to each of these times, each command held until the next."""
        last = np.maximum(np.searchsorted(self.sent, times, side="right") - 1, 0)
        return self._totals[last, channel] + self.commands[last, channel] * (times - self.sent[last])

    def extremes(self, channel: int, starts: Vector, ends: Vector) -> Matrix:
        """The least and the greatest value of one input in each of these spans of time."""
        first, last = (np.maximum(np.searchsorted(self.sent, at, side="right") - 1, 0) for at in (starts, ends))
        values, edges = np.append(self.commands[:, channel], 0.0), np.column_stack([first, last + 1]).ravel()
        return np.array([extreme.reduceat(values, edges)[::2] for extreme in (np.minimum, np.maximum)])

    def integral(self, rates: Vector) -> Vector:
        """The integral up to each sample of what has these values at the samples."""
        return running_total(self.steps * (rates[:-1] + rates[1:]) / 2)

    def windows(self, length: int) -> Indices:
        """The first sample of each run of ``length`` known steps."""
        unknown = running_total(~self.is_known)
        return np.flatnonzero(unknown[length:] == unknown[:-length])


def within_reach(samples: Matrix, commands: Matrix, reaches: Vector, command_timeout: float) -> Matrix:
    """The commands that would move a base with no limit on its acceleration as these move one that has.

    A speed follows only as much of its command as lies within its reach, which is that limit times the lag.
    """
    last = np.searchsorted(commands[:, 0], samples[:, 0], side="right") - 1
    is_young = (last >= 0) & (samples[:, 0] - commands[last, 0] <= command_timeout / 2)
    rows = np.vstack([commands, np.column_stack([samples[:, 0], commands[last, 1:]])[is_young]])
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    middles = rows[:, 0] + np.diff(rows[:, 0], append=rows[-1, 0]) / 2
    for channel, reach in enumerate(reaches.tolist()):
        speeds = np.interp(middles, samples[:, 0], samples[:, 4 + channel])
        rows[:, 1 + channel] = rows[:, 1 + channel].clip(speeds - reach, speeds + reach)
    return rows


def running_total(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2 and so on rows."""
    return np.concatenate([np.zeros_like(values, shape=(1, *values.shape[1:])), np.cumsum(values, axis=0)])
