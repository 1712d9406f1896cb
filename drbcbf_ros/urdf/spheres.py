"""Spheres that enclose a convex shape, and the check that they do.

The search is a heuristic, but the check is exact up to rounding. The spheres' power diagram cuts a polytope around
the shape into convex cells, and a sphere that holds the corners of its cell holds the cell.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.urdf.shapes import Shape

_SLACK = 1e-6  # of a shape's size, for the rounding in the cells' corners
_FIRST_FACES, _SAMPLES, _CANDIDATES, _ROUNDS = 120, 3600, 1100, 8
_FINE, _FEW = 1 / 24, 64  # a shape is fitted to this share of its size, where so few spheres can do that


class Cover(NamedTuple):
    """Rows of x, y, z and radius, and about how far the furthest sticks out of the shape."""

    spheres: Matrix
    bulge: float


def cover(shape: Shape, tolerance: float, most: int) -> Cover:
    """At most ``most`` spheres, which stick out by about ``tolerance`` if that many can. Raises ConfigError."""
    if len(shape.corners) <= 2:
        return _chain(shape, tolerance / 4, most)  # a closer fit is cheap here
    middle = shape.corners.mean(axis=0)
    size = float(np.linalg.norm(shape.corners - middle, axis=1).max()) + shape.radius
    if size <= tolerance / 2 or most == 1:
        return Cover(np.array([[*middle, size * (1 + _SLACK)]]), size)
    try:
        faces = polytope(Shape((shape.corners - middle) / size, shape.radius / size), tolerance / size / 10)
        spheres, bulge = _polished(faces, *_greedy(faces, tolerance / size, most))
        if not encloses(spheres, faces):
            raise RuntimeError("a corner is left out")
    except RuntimeError as error:  # as Qhull's are
        cause = str(error).strip().partition("\n")[0]
        raise ConfigError(f"no spheres could be shown to enclose it ({cause:.100}); give a simpler shape") from None
    return Cover(spheres * size + [*middle, 0.0], bulge * size)


def _chain(shape: Shape, tolerance: float, most: int) -> Cover:
    """Each point of a capsule is within its radius of the axis, and within half a spacing of a centre along it."""
    (start, end), radius = shape.corners[[0, -1]], shape.radius
    length, widest = math.dist(start, end), 2 * math.sqrt(tolerance * (2 * radius + tolerance))
    gaps = min(math.ceil(length / widest), most - 1)
    centres = np.linspace(start, end, gaps + 1) if gaps else np.array([(start + end) / 2])
    needed = math.hypot(radius, length / gaps / 2) if gaps else radius + length / 2
    return Cover(np.column_stack([centres, np.full(len(centres), needed)]), float(needed - radius))


def polytope(shape: Shape, closeness: float) -> Matrix:
    """Faces (n, c), with n . x + c <= 0 inside, around a shape of size 1 whose corners' mean is the origin.

    Each face is set by the shape's furthest point along its normal, so it holds the shape whatever the normals are.
    """
    from scipy.spatial import ConvexHull

    hull = ConvexHull(np.vstack([shape.corners, 1e-5 * np.eye(3)]), qhull_options="QJ")
    corners = hull.points[hull.vertices]
    rising, around = np.linspace(-1, 1, _FIRST_FACES), np.arange(_FIRST_FACES) * math.pi * (3 - math.sqrt(5))
    evenly = np.column_stack([np.sqrt(1 - rising**2) * f(around) for f in (np.cos, np.sin)] + [rising])

    def touching(normals: Matrix) -> Matrix:
        normals = np.unique(normals.round(6), axis=0)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        furthest = np.concatenate([(part @ corners.T).max(axis=1) for part in np.array_split(normals, 16)])
        return np.column_stack([normals, -furthest - shape.radius - closeness / 10 - 1e-4])

    own = hull.equations[:: 1 + len(hull.equations) // 20_000] - [0.0, 0.0, 0.0, shape.radius]
    faces = touching(evenly if shape.radius else np.vstack([np.eye(3), -np.eye(3)]))
    for _ in range(20):  # add the hull's faces that cut off most
        outside = _corners(faces, np.zeros(3)) @ own[:, :3].T + own[:, 3]
        cutting = outside.argmax(axis=1)[outside.max(axis=1) > closeness + 2e-4]
        if not len(cutting) or len(faces) > 5 * _FIRST_FACES:
            break
        faces = touching(np.vstack([faces[:, :3], own[cutting, :3]]))
    return faces


def _corners(faces: Matrix, inside: Vector) -> Matrix:
    from scipy.spatial import HalfspaceIntersection

    return np.array(HalfspaceIntersection(faces, inside, qhull_options="QJ").intersections)


def _depths(faces: Matrix, points: Matrix) -> Vector:
    return -(points @ faces[:, :3].T + faces[:, 3]).max(axis=-1)


def _squares(points: Matrix, centres: Matrix) -> Matrix:
    return (points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)


def _cells(spheres: Matrix, faces: Matrix) -> tuple[Matrix, Matrix]:
    """The corners of all the cells, and for each its power |x - c|^2 - r^2 to each sphere.

    Less |x|^2, a power is affine. So the cells are the roof of one polytope in four dimensions.
    """
    centres, constants = spheres[:, :3], (spheres[:, :3] ** 2).sum(axis=1) - spheres[:, 3] ** 2
    floor = constants.min() - 4 * np.linalg.norm(centres, axis=1).max() - 1
    roof = np.column_stack([2 * centres, np.ones(len(centres)), -constants])
    prism = np.vstack([np.insert(faces, 3, 0.0, axis=1), roof, [0.0, 0.0, 0.0, -1.0, floor]])
    corners = _corners(prism, np.array([0.0, 0.0, 0.0, (floor + constants.min()) / 2]))[:, :3]
    return corners, _squares(corners, centres) - spheres[:, 3] ** 2


def encloses(spheres: Matrix, faces: Matrix) -> bool:
    """Whether every point of a polytope from `polytope` is in one of the spheres."""
    return bool(_cells(spheres, faces)[1].min(axis=1).max() <= -(_SLACK**2))


def _surface(faces: Matrix, random: np.random.Generator) -> Matrix:
    """Points on the polytope's faces, on its edges and at its corners, in random order."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(_corners(faces, np.zeros(3)), qhull_options="QJ")
    triangles = hull.points[hull.simplices]
    sides = triangles - np.roll(triangles, 1, axis=1)
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    picked = triangles[random.choice(len(areas), _SAMPLES, p=areas / areas.sum())]
    shares = random.dirichlet([1.0] * 3, _SAMPLES)
    shares[np.arange(0, _SAMPLES, 3), shares[::3].argmin(axis=1)] = 0.0
    points = np.einsum("ij,ijk->ik", shares / shares.sum(axis=1, keepdims=True), picked)
    return np.vstack([points, random.permutation(hull.points)[: _SAMPLES // 8]])


def _greedy(faces: Matrix, tolerance: float, most: int) -> tuple[Matrix, float]:
    """Centres of spheres that hold points of the surface, and the tolerance that so few need."""
    surface = _surface(faces, np.random.default_rng(0))
    feet = np.vstack([surface[: _CANDIDATES - 100], surface[-100:]])
    gaps = -(feet @ faces[:, :3].T + faces[:, 3])
    normals = faces[gaps.argmin(axis=1), :3]
    asked, tolerance = tolerance, float(np.clip(_FINE, tolerance / 2.5, tolerance))
    while True:
        # Under each foot, the deepest ball that touches it and hardly sticks out elsewhere.
        depths = ((gaps + tolerance / 3) / np.maximum(1 - normals @ faces[:, :3].T, 1e-9)).min(axis=1)
        centres = feet - depths[:, None] * normals
        holds = _squares(surface, centres) <= np.maximum(_depths(faces, centres) + tolerance, 0.0) ** 2
        left, gains = holds.any(axis=1), holds.sum(axis=0)
        chosen: list[Any] = []
        while left.any() and len(chosen) <= 3 * most:
            chosen.append(gains.argmax())
            taken = left & holds[:, chosen[-1]]
            left, gains = left & ~taken, gains - holds[taken].sum(axis=0)
        allowed, widest = (min(most, _FEW), asked) if tolerance < asked else (most, math.inf)
        if len(chosen) <= allowed:
            return centres[chosen], tolerance
        tolerance = min(widest, tolerance * max(1.08, (len(chosen) / allowed) ** 0.6))


def _polished(faces: Matrix, centres: Matrix, bulge: float) -> tuple[Matrix, float]:
    """In turn, cut the cells and move each sphere to where it holds its cell and sticks out least."""
    random, best, step = np.random.default_rng(0), (np.zeros((0, 4)), math.inf), bulge
    for _ in range(_ROUNDS):
        radii = np.maximum(_depths(faces, centres) + bulge, 0.0)
        corners, powers = _cells(np.column_stack([centres, radii]), faces)
        found, moves = [], random.normal(size=(48, 3)) * random.uniform(0, step, (48, 1)) * (np.arange(48) > 0)[:, None]
        for centre, own in zip(centres, (powers <= powers.min(axis=1, keepdims=True) + _SLACK).T, strict=True):
            if own.any():
                tries = centre + moves
                needed = np.sqrt(np.maximum(_squares(corners[own], tries).max(axis=0), 0.0)) + 10 * _SLACK
                out = needed - _depths(faces, tries)
                found.append([*tries[out.argmin()], needed[out.argmin()], out.min()])
        table = np.array(found)
        centres, bulge, step = table[:, :3], float(table[:, 4].max()), 0.85 * step
        best = min(best, (table[:, :4], bulge), key=lambda entry: entry[1])
    return best
