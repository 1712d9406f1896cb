"""What the tube works out once from a convex body, whose corners run anticlockwise."""

from __future__ import annotations

import math

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector


def rounded_box(corners: Matrix, radius: float) -> list[float]:
    """The middle, half-sides and radius of the roundest box that holds these corners, within their extent."""
    low, high = corners.min(axis=0), corners.max(axis=0)
    for rounding in np.linspace((high - low).min() / 2, 0.0, 32).tolist():
        inner = np.minimum(low + rounding, 0.0), np.maximum(high - rounding, 0.0)
        needed = float(np.hypot(*(corners - corners.clip(*inner)).T).max())
        if needed <= 1.01 * rounding:
            break
    return [*(inner[0] + inner[1]) / 2, *(inner[1] - inner[0]) / 2, needed + radius]


def outline_of(corners: Matrix, radius: float) -> Matrix:
    """A polygon in the body, with points on its rounded corners."""
    if not radius:
        return corners
    ways = np.column_stack([f(np.arange(32) * math.tau / 32) for f in (np.cos, np.sin)])
    return np.asarray(corners[(ways @ corners.T).argmax(axis=1)] + radius * ways)


def depth_of(corners: Matrix, point: Vector) -> float:
    """How far a point lies inside the polygon."""
    if len(corners) < 3:
        return 0.0
    (x, y), (east, north) = (np.roll(corners, -1, axis=0) - corners).T, (point - corners).T
    return float(((x * north - y * east) / np.hypot(x, y)).min())
