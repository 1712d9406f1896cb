"""A polygon of any shape as safety functions: the walls of its convex hull, and the notches cut out of that."""

import itertools
from typing import Any

import casadi as ca
import numpy as np

MAX_CORNERS = 24
_STRAIGHT = 1e-9  # of the fence's size, squared: three corners that enclose less lie on one line
_SEAM = 1e-6  # [m] by which the triangles of a notch overlap, so that the lines between them are outside too


def _turn(a: complex, b: complex, c: complex) -> float:
    """Twice the triangle's area; positive if its corners run counterclockwise."""
    return ((b - a).conjugate() * (c - a)).imag


def _sides(corners: list[Any]) -> list[tuple[Any, Any]]:
    return list(zip(corners, corners[1:] + corners[:1], strict=True))


def _left_of(a: complex, b: complex) -> list[float]:
    """A unit normal and a point, for the distance to the left of the line from a to b."""
    normal = 1j * (b - a) / abs(b - a)
    return [normal.real, normal.imag, a.real, a.imag]


def _gap(point: complex, a: complex, b: complex) -> float:
    return abs(point - a - (b - a) * min(max(((point - a) / (b - a)).real, 0.0), 1.0))


def _corners(flat: Any) -> list[complex]:
    """Counterclockwise, from the same first corner. Raises ValueError unless they are a polygon's."""
    if np.size(flat) % 2 or not 6 <= np.size(flat) <= 2 * MAX_CORNERS:
        raise ValueError(f"'plant.fence' must list x and y for 3 to {MAX_CORNERS} corners")
    corners = (flat[0::2] + 1j * flat[1::2]).tolist()
    if len(set(corners)) < len(corners):
        raise ValueError("'plant.fence' repeats a corner; list each once")
    for (a, b), (c, d) in itertools.permutations(_sides(corners), 2):
        crosses = _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0
        if crosses or (c not in (a, b) and _gap(c, a, b) < _SEAM):
            raise ValueError(
                f"'plant.fence' meets itself on the side from ({a.real:g}, {a.imag:g}) to ({b.real:g}, {b.imag:g}); "
                "list its corners in order"
            )
    is_counterclockwise = sum(_turn(corners[0], a, b) for a, b in _sides(corners)) > 0
    return corners if is_counterclockwise else [corners[0], *corners[:0:-1]]


def _triangles(corners: list[complex], flat: float) -> list[tuple[complex, complex, complex]]:
    """A counterclockwise polygon, cut up by clipping its ears, the shortest cut first."""
    found = []
    while len(corners) > 2:
        ears = [(corners[k - 2], corners[k - 1], corners[k]) for k in range(len(corners))]
        straight = [ear for ear in ears if abs(_turn(*ear)) <= flat]
        free = [
            ear
            for ear in ears
            if _turn(*ear) > 0
            and all(min(_turn(a, b, c) for a, b in _sides(list(ear))) < -flat for c in corners if c not in ear)
        ]
        if not straight and not free:
            raise ValueError("'plant.fence' has a notch that is too thin to tell its sides apart; widen it")
        ear = straight[0] if straight else min(free, key=lambda ear: abs(ear[2] - ear[0]))
        found += [] if straight else [ear]
        corners = [corner for corner in corners if corner != ear[1]]
    return found


def parts(flat: Any) -> dict[str, Any]:
    """Rows for `clearances`: the hull's walls, the sides that lie off them, and the triangles that those cut out."""
    corners = _corners(flat)
    tiny = _STRAIGHT * max(abs(corner - corners[0]) for corner in corners) ** 2
    outer = {
        index
        for (i, a), (j, b) in itertools.permutations(enumerate(corners), 2)
        if all(_turn(a, b, c) >= -tiny for c in corners)
        for index in (i, j)
    }
    walls, sides, triangles = [], [], []
    for start, end in _sides(sorted(outer)):
        chain = (2 * corners)[start : end + 1 + len(corners) * (end < start)]
        walls.append(_left_of(chain[0], chain[-1]))
        if len(chain) > 2:
            sides += [[a.real, a.imag, b.real, b.imag] for a, b in itertools.pairwise(chain)]
            triangles += [_left_of(b, a) for ear in _triangles(chain[::-1], tiny) for a, b in _sides(list(ear))]
    rows = {"walls": walls, "notch_sides": sides, "notch_triangles": triangles}
    return {name: np.reshape(value, (-1, 4)) for name, value in rows.items()}


def clearances(point: Any, p: Any, padding: Any) -> dict[str, Any]:
    """Functions [m] that are all at least 0 only where ``point`` is inside, and ``padding`` from every side."""

    def left_of(row: Any) -> Any:
        return ca.dot(row[:2].T, point - row[2:].T)

    def rows(matrix: Any) -> list[Any]:
        return [matrix[k, :] for k in range(matrix.size1())]

    found = {f"fence_{k}": left_of(row) - padding for k, row in enumerate(rows(p.walls))}
    for k, row in enumerate(rows(p.notch_sides)):
        offset, side = point - row[:2].T, (row[2:] - row[:2]).T
        along, length = side / ca.norm_2(side), ca.norm_2(side)
        ahead, across = ca.dot(along, offset), along[0] * offset[1] - along[1] * offset[0]
        past = ca.fmax(ca.fabs(ahead - length / 2) - length / 2, 0)
        found[f"notch_{k}"] = ca.norm_2(ca.vertcat(past, across)) - (padding + _SEAM)
    # The distance to a side does not tell inside from outside. This does.
    if lines := [left_of(row) for row in rows(p.notch_triangles)]:
        outside = [ca.mmax(ca.vertcat(*lines[k : k + 3])) for k in range(0, len(lines), 3)]
        found["notches"] = ca.mmin(ca.vertcat(*outside)) - _SEAM
    return found
