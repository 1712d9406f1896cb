"""Boxes and convex polytopes: the input set U, and the state domain."""

from __future__ import annotations

import daqp
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ModelError


class Polytope:
    """The bounded set of all u with ``normals @ u <= limits``. It must have an interior."""

    def __init__(self, normals: ArrayLike, limits: ArrayLike) -> None:
        self.normals: Matrix = np.atleast_2d(np.array(normals, dtype=np.float64))
        self.limits: Vector = np.array(limits, dtype=np.float64).ravel()
        if self.normals.ndim != 2 or len(self.normals) != len(self.limits):
            raise ModelError(f"a polytope needs one limit per row; got {self.normals.shape} and {self.limits.shape}")
        if not (np.isfinite(self.normals).all() and np.isfinite(self.limits).all() and self.normals.any(axis=1).all()):
            raise ModelError("a polytope's rows must be finite, and none may be zero")
        self.lower, self.upper, self._centre = self._measure()

    def _measure(self) -> tuple[Vector, Vector, Vector]:
        """The bounding box, and the centre of the largest ball inside."""
        from scipy.optimize import linprog

        size = self.normals.shape[1]
        with_radius = np.column_stack([self.normals, np.linalg.norm(self.normals, axis=1)])
        ball = linprog(-np.eye(size + 1)[-1], with_radius, self.limits, bounds=(None, None))
        if ball.success and not (self.normals @ ball.x[:-1] < self.limits).all():
            raise ModelError("the polytope is empty or flat; it needs an interior")
        ends = [linprog(c, self.normals, self.limits, bounds=(None, None)) for c in (*np.eye(size), *-np.eye(size))]
        if not (ball.success and all(end.success for end in ends)):
            raise ModelError("the polytope is unbounded; limit every input in both directions")
        reach = np.array([end.fun for end in ends])
        reach -= 1e-6 * np.abs(reach).max()  # outward by more than the linear programs' tolerance
        return reach[:size], -reach[size:], ball.x[:-1]

    def contains(self, point: ArrayLike) -> bool:
        """Whether ``point`` is inside, with no tolerance."""
        with np.errstate(over="ignore", invalid="ignore"):
            return bool((self.normals @ np.asarray(point, dtype=np.float64) <= self.limits).all())

    def project(self, point: ArrayLike) -> Vector:
        """The nearest point of the set to a finite ``point``."""
        target = np.array(point, dtype=np.float64)
        if self.contains(target):
            return target
        nearest, _, flag, _ = daqp.solve(np.eye(len(target)), -target, self.normals, self.limits, primal_tol=1e-12)
        # Whatever the solver says, the answer is pulled toward the centre until it is inside.
        ray = (nearest if flag > 0 and np.isfinite(nearest).all() else target) - self._centre
        ray /= max(1.0, np.abs(ray).max() / (self.upper - self.lower).max())
        excess = max(1.0, float(np.max(self.normals @ ray / (self.limits - self.normals @ self._centre))))
        inside = self._centre + ray / (excess * (1 + 1e-12))
        return inside if self.contains(inside) else self._centre.copy()

    def _face_names(self, axes: tuple[str, ...]) -> list[str]:
        return [f"input_set[{index}]" for index in range(len(self.limits))]


class Box(Polytope):
    """The set of all u with ``lower <= u <= upper``."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = np.array(lower, dtype=np.float64).ravel()
        self.upper = np.array(upper, dtype=np.float64).ravel()
        if self.lower.shape != self.upper.shape or not np.isfinite([self.lower, self.upper]).all():
            raise ModelError(f"a box needs finite ends of one length; got {self.lower} and {self.upper}")
        if not (self.lower < self.upper).all():
            raise ModelError(f"a box's lower ends must be below its upper ends; got {self.lower} and {self.upper}")
        identity = np.eye(len(self.lower))
        self.normals = np.vstack([-identity, identity])
        self.limits = np.concatenate([-self.lower, self.upper])

    def contains(self, point: ArrayLike) -> bool:
        values = np.asarray(point, dtype=np.float64)
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def project(self, point: ArrayLike) -> Vector:
        return np.minimum(np.maximum(np.asarray(point, dtype=np.float64), self.lower), self.upper)

    def _face_names(self, axes: tuple[str, ...]) -> list[str]:
        return [f"{axis}.{end}" for end in ("min", "max") for axis in axes]
