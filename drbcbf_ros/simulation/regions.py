"""The double integrator's sets: the analytic C_R, and how much of it the filter's C_I recovers."""

from __future__ import annotations

import numpy as np

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof.invariant_set import edge_between

WINDOW = 2.0  # positions from minus this to the wall, and velocities toward the wall from 0 to this
HORIZONS = (0.5, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
_WINDOW_VELOCITIES = (np.arange(200) + 0.5) * WINDOW / 200


def robust_edge(velocities: Vector, disturbance_bound: float) -> Vector:
    """The rightmost position of C_R: full braking keeps it left of the wall under any disturbance.

    By time t braking moves it v t - t^2 / 2, and the worst disturbance adds xi times the integral of sqrt(1 + s^2).
    """
    t = np.linspace(0.0, 6.0, 3001)
    pushed = disturbance_bound * (t * np.hypot(1, t) + np.arcsinh(t)) / 2
    return -np.max(np.outer(velocities, t) - t**2 / 2 + pushed, axis=1)


def invariant_edge(safety: SafetyFilter, velocities: Vector) -> Vector:
    """The rightmost position of C_I at each velocity, or NaN where it has none."""
    edges = np.full(len(velocities), np.nan)
    for index, velocity in enumerate(velocities):
        far = np.array([-8.0, velocity])
        if safety.backup(far).in_invariant_set:
            edges[index] = edge_between(safety, far, np.array([0.5, velocity]))[0]
    return edges


def wide_filter(tube: str, horizon: float) -> SafetyFilter:
    """The paper's double integrator, in a domain wide enough that it never trims C_I at these horizons."""
    return build_filter(load_config("double_integrator", {"tube": tube, "horizon": horizon, "plant.max_speed": 5.0}))


def recovered_share(tube: str, horizon: float) -> float:
    """The area of C_I over that of C_R, inside the window."""
    safety = wide_filter(tube, horizon)
    edges = (
        invariant_edge(safety, _WINDOW_VELOCITIES),
        robust_edge(_WINDOW_VELOCITIES, safety._settings.disturbance_bound),
    )
    ours, analytic = (np.maximum(np.nan_to_num(edge, nan=-WINDOW) + WINDOW, 0.0).sum() for edge in edges)
    return float(ours / analytic)
