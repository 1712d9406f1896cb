"""What may stand between the planner and the base. Each has the filter's `observe_scan`, and `command`."""

import math

import numpy as np

from drbcbf_ros.api import load_filter

FOOTPRINT = np.array([[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]])


class Unguarded:
    observe_scan = None

    def command(self, state, primary, time):
        return primary


class Approach:
    """The `approach` action of Nav2's collision monitor, with the values of its bringup, in vectorised NumPy.

    It steps the commanded twist by 0.1 s up to 1.2 s, and at the first time t at which 6 points of the latest scan lie
    in the footprint, it scales the command by t / 1.2 s.
    """

    STEP, HORIZON, MIN_POINTS = 0.1, 1.2, 6

    def __init__(self):
        self._points, self._fan = np.zeros((3, 0)), None
        self._times = np.arange(round(self.HORIZON / self.STEP) + 1) * self.STEP
        sides = np.diff(FOOTPRINT @ [1, 1j], append=complex(*FOOTPRINT[0]))
        self._normals = -1j * sides / abs(sides)
        self._offsets = (self._normals.conj() * (FOOTPRINT @ [1, 1j])).real

    def observe_scan(self, ranges, *, angle_min, angle_increment, range_min, range_max, pose, time):
        if self._fan is None:
            self._fan = np.exp(1j * (angle_min + angle_increment * np.arange(len(ranges))))
        valid = (ranges >= range_min) & (ranges <= range_max)
        points = ranges[valid] * self._fan[valid] * complex(math.cos(pose[2]), math.sin(pose[2])) + complex(*pose[:2])
        self._points = np.array([points.real, points.imag, np.ones(len(points))])

    def command(self, state, primary, time):
        headings = np.exp(1j * (state[2] + primary[1] * self._times))
        places = complex(state[0], state[1]) + primary[0] * self.STEP * (np.cumsum(headings) - headings)
        normals = self._normals[:, None] * headings
        sides = np.stack([normals.real, normals.imag, -(normals.conj() * places).real - self._offsets[:, None]], axis=2)
        inside = (sides.reshape(-1, 3) @ self._points <= 0).reshape(len(FOOTPRINT), len(headings), -1).all(axis=0)
        (hits,) = np.nonzero(inside.sum(axis=1) >= self.MIN_POINTS)
        share = self._times[max(hits[0] - 1, 0)] / self.HORIZON if len(hits) else 1.0
        return primary[0] * share, primary[1] * share


class Filter:
    def __init__(self, **overrides):
        self.safety = load_filter("lidar_robot", **overrides)
        self.observe_scan = self.safety.observe_scan

    def command(self, state, primary, time):
        return self.safety.step(state, primary, time).command


GUARDS = {"none": Unguarded, "approach": Approach, "filter": Filter}
