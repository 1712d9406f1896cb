"""Maps and polygons, which stand in a frame of their own until they are replaced."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.tubes.velocity.model import HalfPlane
from drbcbf_ros.world.map_files import MAX_CELLS
from drbcbf_ros.world.native import library
from drbcbf_ros.world.sources import MAX_COORDINATE, MAX_CORNERS, Pose, Source, checked_array, compose, placed

_RESOLUTIONS = (0.002, 100.0)
_WAY_OUT = 64  # cells within which a robot that is in a map's forbidden part is shown the way out


def _toward(goal: Matrix, x: float, y: float) -> HalfPlane:
    """All that is short of ``goal``, coming from a point."""
    way = goal - (x, y)
    normal = way / length if (length := math.hypot(*way)) > 1e-12 else np.array([1.0, 0.0])
    return HalfPlane(normal, float(normal @ goal))


class Map:
    """``cells`` are as in an OccupancyGrid, and ``origin`` is the pose of the first one's corner."""

    def __init__(self, source: Source, cells: Any, resolution: float, origin: Pose) -> None:
        cells = checked_array(cells, "the map's rows", MAX_CELLS)
        if cells.ndim != 2 or not cells.size:
            raise InputError(f"the map's cells must have rows and columns, but have shape {cells.shape}")
        if cells.size > MAX_CELLS:
            raise InputError(f"the map has {cells.size:,} cells; the limit is {MAX_CELLS:,}")
        if not _RESOLUTIONS[0] <= resolution <= _RESOLUTIONS[1]:
            raise InputError("the map's resolution must be from {} to {} m, not {}".format(*_RESOLUTIONS, resolution))
        free = cells < source.occupied
        free &= cells >= (-1 if source.blank_is_free else 0)
        free = np.pad(free, ((0, 0), (0, -cells.shape[1] % 64)), constant_values=source.blank_is_free)
        self.bits = np.ascontiguousarray(np.packbits(free, axis=1, bitorder="little")).view("<u8").astype(np.uint64)
        self.resolution, self.outside, self._origin = resolution, source.blank_is_free, origin

    def place(self, frame: Pose) -> None:
        self.pose = compose(frame, self._origin)

    @property
    def corners(self) -> Matrix:
        height, width = len(self.bits) * self.resolution, 64 * self.bits.shape[1] * self.resolution
        return placed(np.array([[0.0, 0.0], [width, 0.0], [width, height], [0.0, height]]), self.pose)

    def _cell(self, x: float, y: float) -> tuple[int, int]:
        east, north, cos, sin = x - self.pose[0], y - self.pose[1], math.cos(self.pose[2]), math.sin(self.pose[2])
        return int((cos * north - sin * east) // self.resolution), int((cos * east + sin * north) // self.resolution)

    def allows(self, x: float, y: float) -> bool:
        (row, column), (rows, words) = self._cell(x, y), self.bits.shape
        if 0 <= row < rows and 0 <= column < 64 * words:
            return bool(self.bits.item(row, column >> 6) >> (column & 63) & 1)
        return self.outside

    def way_out(self, x: float, y: float) -> HalfPlane | None:
        """From a forbidden point, all that is short of the nearest allowed cell, if there is one near."""
        rows, columns = (np.arange(-_WAY_OUT, _WAY_OUT + 1) + middle for middle in self._cell(x, y))
        on_rows, on_columns = rows.clip(0, len(self.bits) - 1), columns.clip(0, 64 * self.bits.shape[1] - 1)
        bits = self.bits[np.ix_(on_rows, on_columns >> 6)] >> (on_columns & 63).astype(np.uint64) & np.uint64(1)
        up, across = np.nonzero(np.where(np.outer(rows == on_rows, columns == on_columns), bits, self.outside))
        if not len(up):
            return None
        east, north, cos, sin = x - self.pose[0], y - self.pose[1], math.cos(self.pose[2]), math.sin(self.pose[2])
        own, low = np.array([cos * east + sin * north, cos * north - sin * east]), np.c_[columns[across], rows[up]]
        feet = own.clip(low * self.resolution, (low + 1) * self.resolution)
        return _toward(placed(feet[np.hypot(*(feet - own).T).argmin()], self.pose), x, y)


class Polygon:
    """Any shape, by the even-odd rule. With no corners it keeps out nothing."""

    def __init__(self, source: Source, corners: Any, origin: Pose) -> None:
        corners, self._keep_in = checked_array(corners, "the polygon's corners", MAX_CORNERS), source.kind == "keep_in"
        if not corners.size and not self._keep_in:
            corners = np.zeros((0, 2))
        elif corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise InputError(f"a polygon needs 3 or more rows of x and y, but its corners have shape {corners.shape}")
        if not (np.abs(corners) <= MAX_COORDINATE).all():
            raise InputError(f"a polygon's corners must be finite, and within {MAX_COORDINATE:g} of the origin")
        self._own: Matrix = placed(corners.astype(np.float64), origin)

    def place(self, frame: Pose) -> None:
        self.corners = placed(self._own, frame)
        self._bytes = self.corners.tobytes()

    def allows(self, x: float, y: float) -> bool:
        return bool(library().encloses(self._bytes, len(self.corners), x, y) == self._keep_in)

    def way_out(self, x: float, y: float) -> HalfPlane:
        """From a forbidden point, all that is short of the nearest side."""
        sides, offsets = np.roll(self.corners, -1, axis=0) - self.corners, (x, y) - self.corners
        shares = ((offsets * sides).sum(axis=1) / (sides * sides).sum(axis=1).clip(1e-300)).clip(0, 1)
        feet = self.corners + shares[:, None] * sides
        return _toward(feet[np.hypot(*(feet - (x, y)).T).argmin()], x, y)
