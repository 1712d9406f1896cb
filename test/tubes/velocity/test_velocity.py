"""The velocity tube against closed forms, SciPy and random trajectories."""

import ctypes
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from drbcbf_ros.api import load_filter
from drbcbf_ros.cache import native
from drbcbf_ros.core.sources import PRELUDE
from drbcbf_ros.tubes import tube_text

SHELL = """
EXPORT void bound(const Response *r, const double *given, double *out) {
  out[0] = speed_after(r, given[0], given[1], given[2], out + 1, out + 2);
}
"""


def test_the_bound_on_a_speed_solves_its_equation():
    library, random = native.load_library(PRELUDE + tube_text("velocity/channels.c") + SHELL), np.random.default_rng(0)
    for _ in range(60):
        lags, error = np.sort(random.uniform(0.05, 0.5, 2)), random.uniform(0, 0.5)
        limits = np.sort(random.uniform(0.3, 4, 2)) if random.random() < 0.7 else np.full(2, math.inf)
        start, command, span = random.uniform(-1, 1), max(0.0, random.uniform(-0.5, 1)), random.uniform(0, 2)

        def rates(_, y, lags=lags, limits=limits, error=error, command=command):
            pull = command - y[0] + error * abs(y[0])
            return [max(np.clip(pull / lag, -a, a) for lag in lags for a in limits), max(y[0], 0), max(-y[0], 0)]

        arrays = np.array([*lags, *limits, error]), np.array([start, command, span]), np.zeros(3)
        library.bound(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        expected = solve_ivp(rates, (0, span), [start, 0, 0], rtol=1e-9, atol=1e-11).y[:, -1]
        np.testing.assert_allclose(arrays[2], expected, atol=1e-6)


@pytest.mark.parametrize("speed", [0.0, 0.2, 0.5])
def test_head_on_the_margin_is_the_stopping_distance(speed):
    safety = load_filter("ground_robot", state_error=[0.01, 0.01, 0.0, 0.02, 0.0])
    stopping = 0.25 * (speed + 0.02) * 1.1 / 0.9
    assert safety.backup([2, -1, 0, speed, 0]).margins[1] == pytest.approx(0.85 - 0.01 - stopping, abs=1e-9)


def test_the_tubes_own_clearance_is_the_models():
    safety = load_filter("ground_robot", plant={"fence": [0, 3, 3, -2, -4, -1], "padding": 0.03})
    for state in np.random.default_rng(0).uniform(-3, 3, (100, 5)):
        assert safety.backup(state).safety == pytest.approx(safety.plant.safety(state).min(), abs=1e-12)


def test_no_run_of_the_backup_law_leaves_the_tube_or_comes_nearer_than_its_margin():
    ranges = {"speed_lag": [0.15, 0.35], "turn_lag": [0.1, 0.3], "max_acceleration": [0.5, 2.0]}
    errors, slips = np.array([0.01, 0.03, 0.1, 0.02, 0.1]), np.array([0.05, 0.2, 0.3, 0.1, 0.2])
    safety = load_filter("ground_robot", plant=ranges, state_error=errors, disturbance_bound=slips)
    random, runs, dt, slack = np.random.default_rng(1), 300, 0.002, []
    posts = np.reshape(safety.plant.values.obstacles, (-1, 3))

    def either(low, high):
        return np.where(random.random((runs, *np.shape(low))) < 0.5, low, high).T

    for _ in range(12):
        sample = np.array([*(posts[0, :2] + random.uniform(-1, 1, 2)), *random.uniform([-9, -0.6, -2], [9, 0.6, 2])])
        (times, centres, widths), margin = safety.tube_at(sample), safety.backup(sample).margins[4]
        x, nearest = sample[:, None] + either(-errors, errors), math.inf
        for step in range(round(4 / dt)):
            if step % 400 == 0:
                d, lags, limit = either(-slips, slips), either([0.15, 0.1], [0.35, 0.3]), either(0.5, 2.0)
            for index in np.flatnonzero(np.abs(times - step * dt) < 1e-9):
                assert (np.abs(x.T - centres[index]) <= widths[index] + 2e-3).all()
            rates = np.vstack([x[3] * (np.cos(x[2]) + d[0]), x[3] * (np.sin(x[2]) + d[1]), x[4] * (1 + d[2])])
            pulls = (d[3:] - 1) * x[3:] / lags
            x = x + dt * np.vstack([rates, np.clip(pulls[0], -limit, limit), pulls[1]])
            nearest = min(nearest, np.hypot(*(x[:2].T - posts[0, :2]).T).min() - 0.55)
        slack.append(nearest - margin)
    assert min(slack) > -1e-3  # Euler's error
    assert np.median(slack) < 0.02
