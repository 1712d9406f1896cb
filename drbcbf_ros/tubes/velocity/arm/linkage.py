"""An arm's joints, the rigid bodies that they move, and the spheres on those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector

MOST_BODIES = 64


def cross_matrix(axis: Vector) -> Matrix:
    return np.cross(np.eye(3), axis)


def turn(axis: Vector, angle: ArrayLike) -> Matrix:
    """The rotation about a unit axis, or one for each angle."""
    cross, angles = cross_matrix(axis), np.asarray(angle)[..., None, None]
    return np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross)


class Body(NamedTuple):
    """It lies at ``origin`` in its parent's frame, then slid or turned on ``axis`` by ``ratio`` times a joint."""

    parent: int
    origin: Matrix
    axis: Vector
    slides: bool
    joint: int
    ratio: float
    link: str


class Part(NamedTuple):
    """A link's spheres, as rows of x, y, z and radius in a body's frame, and about how far they stick out of it."""

    name: str
    body: int
    spheres: Matrix
    bulge: float


@dataclass(frozen=True, eq=False)
class Linkage:
    """The first body is the base, which stands still, and each comes after its parent.

    lower, upper, speeds: each joint's limits. The first two are infinite for one that turns without end.
    pairs: the parts that are kept apart. touching: those that are not, since their spheres always overlap.
    """

    joints: tuple[str, ...]
    lower: Vector
    upper: Vector
    speeds: Vector
    bodies: tuple[Body, ...]
    parts: tuple[Part, ...]
    pairs: tuple[tuple[int, int], ...] = ()
    touching: tuple[tuple[int, int], ...] = ()

    @cached_property
    def span(self) -> tuple[Vector, Vector]:
        """The limits, with one turn for a joint that has none."""
        endless = np.isinf(self.lower)
        return np.where(endless, -np.pi, self.lower), np.where(endless, np.pi, self.upper)

    def frames(self, positions: ArrayLike) -> list[Matrix]:
        """Each body's frame in the base's, for joint positions of shape (..., n): shape (..., 4, 4)."""
        given = np.asarray(positions)
        frames = [np.broadcast_to(np.eye(4), (*given.shape[:-1], 4, 4))]
        for body, (first, second) in zip(self.bodies[1:], self._motions, strict=True):
            by = body.ratio * given[..., body.joint, None, None]
            moved = by * first if body.slides else np.sin(by) * first + (1 - np.cos(by)) * second
            frames.append(frames[body.parent] @ (body.origin + moved))
        return frames

    @cached_property
    def _motions(self) -> list[tuple[Matrix, Matrix]]:
        motions = []
        for body in self.bodies[1:]:
            twist = np.zeros((4, 4))
            twist[:3] = np.outer(body.axis, [0, 0, 0, 1]) if body.slides else cross_matrix(body.axis) @ np.eye(3, 4)
            motions.append((body.origin @ twist, body.origin @ twist @ twist))
        return motions

    def centres(self, positions: ArrayLike) -> list[Matrix]:
        """Where each part's spheres are: shape (..., spheres, 3)."""
        frames = self.frames(positions)
        placed = ((part.spheres[:, :3], frames[part.body]) for part in self.parts)
        return [own @ np.swapaxes(frame[..., :3, :3], -1, -2) + frame[..., None, :3, 3] for own, frame in placed]

    @cached_property
    def tip(self) -> tuple[int, Vector]:
        """The last body, and the point (x, y, z, 1) amid its last part's spheres."""
        body = len(self.bodies) - 1
        own = [part.spheres[:, :3].mean(axis=0) for part in self.parts if part.body == body]
        return body, np.append(own[-1] if own else np.zeros(3), 1.0)

    def chain(self, body: int) -> list[int]:
        """A body and those that carry it, without the base."""
        return [body, *self.chain(self.bodies[body].parent)] if body else []

    def lean(self, body: int, axis: int) -> float:
        """0 if no joint can move a point of this body along the base's x, y or z. Otherwise the sine of how far off."""
        return max(self._leans[index][axis] for index in self.chain(body))

    @cached_property
    def _leans(self) -> list[list[float]]:
        """The same for each body's own joint."""
        frames = self.frames(np.zeros(len(self.joints)))
        axes = ((frame[:3, :3] @ body.axis, body.slides) for frame, body in zip(frames, self.bodies, strict=True))
        return [[math.hypot(*[own[k]] if slides else np.delete(own, k)) for k in range(3)] for own, slides in axes]


def gaps(centres: Matrix, radii: Vector, other_centres: Matrix, other_radii: Vector) -> Any:
    """The clearance between two sets of spheres, whose centres have shape (..., spheres, 3)."""
    squares = (centres**2).sum(-1)[..., None] + (other_centres**2).sum(-1)[..., None, :]
    distances = np.sqrt(np.maximum(squares - 2 * centres @ np.swapaxes(other_centres, -1, -2), 0.0))
    return (distances - radii[:, None] - other_radii).min(axis=(-1, -2))
