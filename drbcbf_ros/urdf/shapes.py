"""Convex shapes. Each operation gives one that holds the true shape."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.tubes.velocity.arm.linkage import turn

_SIDES = 48  # of the prism around a cylinder, and of a whole turn of a sweep
_CAPPED = 0.001  # [m] by which a sphere may miss being a cylinder's cap


class Shape(NamedTuple):
    """All within ``radius`` of the convex hull of ``corners``. One corner makes a sphere, and two a capsule."""

    corners: Matrix
    radius: float = 0.0

    def moved(self, frame: Matrix) -> Shape:
        return Shape(self.corners @ frame[:3, :3].T + frame[:3, 3], self.radius)

    def holds(self, centre: Vector, radius: float, slack: float = 0.0) -> bool:
        """Whether that ball lies within the one around a corner."""
        return bool(np.linalg.norm(self.corners - centre, axis=1).min() + radius <= self.radius + slack)


def cylinders(found: list[tuple[Shape, Matrix]], others: list[Shape]) -> list[Shape]:
    """``others``, and cylinders along the z of their frames: capsules where spheres cap them, or else prisms."""
    balls, shapes = [shape for shape in others if len(shape.corners) == 1], []
    for shape, frame in found:
        capsule = shape.moved(frame)
        if all(any(ball.holds(end, shape.radius, _CAPPED) for ball in balls) for end in capsule.corners):
            shapes.append(capsule)
            continue
        angles = np.arange(_SIDES) * math.tau / _SIDES
        rim = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * shape.radius / math.cos(math.pi / _SIDES)
        shapes.append(Shape(np.vstack([rim + end for end in shape.corners])).moved(frame))
    for index in np.argsort([-ball.radius for ball in balls]).tolist():
        ball = balls[index]
        capped = [i for i, shape in enumerate(shapes) if shape.holds(ball.corners[0], ball.radius, _CAPPED / 4)]
        if capped:  # the capsule takes its cap in
            corners, radius = shapes[capped[0]]
            needed = np.linalg.norm(corners - ball.corners[0], axis=1).min() + ball.radius
            shapes[capped[0]] = Shape(corners, max(radius, needed))
        else:
            shapes.append(ball)
    return shapes + [shape for shape in others if len(shape.corners) > 1]


def outermost(corners: Matrix) -> Matrix:
    """The corners that span the hull; all of them if it is flat."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import, and not needed for spheres and capsules

    try:
        return corners[ConvexHull(corners).vertices]
    except QhullError:
        return np.unique(corners, axis=0)


def swept(shape: Shape, axis: Vector, slides: bool, lower: float, upper: float) -> Shape:
    """All that the shape passes through as it slides along an axis, or turns about it."""
    if slides:
        return Shape(np.vstack([shape.corners + end * axis for end in (lower, upper)]), shape.radius)
    if upper - lower >= math.tau:
        lower, upper = 0.0, math.tau
    corners, radius = outermost(shape.corners), shape.radius
    if len(corners) > 20 * _SIDES:  # or joints in a row would multiply the corners without end
        cell = float(np.ptp(corners, axis=0).max()) / 100
        corners, radius = outermost(np.round(corners / cell) * cell), radius + cell * math.sqrt(0.75)
    steps = max(1, math.ceil((upper - lower) / math.tau * _SIDES))
    bow = np.linalg.norm(np.cross(axis, corners), axis=1).max() * (1 - math.cos((upper - lower) / steps / 2))
    turned = [corners @ turn(axis, angle).T for angle in np.linspace(lower, upper, steps + 1)]
    return Shape(outermost(np.vstack(turned)), radius + float(bow))
