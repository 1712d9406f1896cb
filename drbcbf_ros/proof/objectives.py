"""Quantities to bound from above over boxes: a scalar plus norms, or the largest eigenvalue of a symmetric matrix.

Each is the largest, over unit vectors, of something linear in its entries. So the mean-value theorem applies with the
unit vector held fixed, even where the quantity itself has no derivative.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import casadi as ca
import ival
import numpy as np
from ival import Interval

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.proof.intervals import Tape, interval, magnitude


def total(terms: Interval) -> Interval:
    """The sum along the first axis."""
    return reduce(Interval.__add__, (terms[index] for index in range(len(terms))))


def _exactly(values: Matrix) -> Interval:
    """Numbers as intervals; an infinite one is undefined."""
    finite = np.where(np.isfinite(values), values, np.nan)
    return interval(finite, finite)


def _norm(entries: Interval) -> Interval:
    return ival.sqrt(total(ival.sqr(entries)))


class Objective(ABC):
    """``entries`` is a column of expressions. The tapes give their enclosures, and those of their Jacobian."""

    entries: Expression

    @abstractmethod
    def value(self, entries: Matrix) -> Vector:
        """The quantity in floating point, from the entries at points, one per column."""

    @abstractmethod
    def bound(self, values: Tape, slopes: Tape | None, lo: Matrix, hi: Matrix) -> tuple[Vector, Matrix, Matrix]:
        """For each box: an upper bound or NaN, how steep the quantity is along each axis, and a point worth trying."""

    def scale(self, entries: Matrix) -> float:
        """A size against which a bound near zero counts as tight."""
        return 0.0

    def _slopes(self, slopes: Tape, lo: Matrix, hi: Matrix) -> Interval:
        """Shape (entries, axes, boxes)."""
        flat, _ = slopes(lo, hi)
        shape = (len(lo), self.entries.numel(), lo.shape[1])
        return interval(flat.lo.reshape(shape).swapaxes(0, 1), flat.hi.reshape(shape).swapaxes(0, 1))


class Sum(Objective):
    """scalar + the sum of weight * |vector|."""

    def __init__(self, scalar: Expression, norms: Sequence[tuple[float, Expression]] = ()) -> None:
        self._norms: list[tuple[float, slice]] = []
        self.entries = ca.SX(scalar)
        for weight, vector in norms:
            if weight and vector.nnz():
                start = self.entries.numel()
                self.entries = ca.vertcat(self.entries, *vector.nonzeros())
                self._norms.append((weight, slice(start, self.entries.numel())))

    def value(self, entries: Matrix) -> Vector:
        return entries[0] + sum(weight * np.linalg.norm(entries[part], axis=0) for weight, part in self._norms)

    def _combine(self, entries: Interval, either_sign: bool = False) -> Interval:
        result = entries[0]
        for weight, part in self._norms:
            result = result + _norm(entries[part]) * Interval(-weight if either_sign else weight, weight)
        return result

    def bound(self, values: Tape, slopes: Tape | None, lo: Matrix, hi: Matrix) -> tuple[Vector, Matrix, Matrix]:
        entries, sides = values(lo, hi)
        direct = self._combine(entries).hi
        if slopes is None:
            return direct, np.ones_like(lo), (lo + hi) / 2
        gradient = self._combine(self._slopes(slopes, lo, hi), either_sign=True)
        # Along an axis where the quantity never falls, or never rises, its maximum lies on one face.
        rises = gradient.lo >= 0
        face_lo, face_hi = np.where(rises, hi, lo), np.where((gradient.hi <= 0) & ~rises, lo, hi)
        centre = (face_lo + face_hi) / 2
        twice = interval(np.tile(sides.lo, 2), np.tile(sides.hi, 2))
        both = self._combine(values(np.hstack([face_lo, centre]), np.hstack([face_hi, centre]), twice)[0])
        count = lo.shape[1]
        mean_value = both[count:] + total(gradient * (interval(face_lo, face_hi) - _exactly(centre)))
        upper = np.where(np.isnan(direct), np.nan, np.fmin(direct, np.fmin(both.hi[:count], mean_value.hi)))
        return upper, magnitude(gradient), centre


class Norm(Sum):
    """|vector|, bounded through its square, where the entries' errors cancel to first order."""

    def __init__(self, vector: Expression) -> None:
        super().__init__(ca.sumsqr(vector))

    def value(self, entries: Matrix) -> Vector:
        return np.sqrt(entries[0])

    def bound(self, values: Tape, slopes: Tape | None, lo: Matrix, hi: Matrix) -> tuple[Vector, Matrix, Matrix]:
        square, steepness, point = super().bound(values, slopes, lo, hi)
        return ival.sqrt(_exactly(np.maximum(square, 0.0))).hi, steepness, point


class Eigenvalue(Objective):
    """The largest eigenvalue of a symmetric matrix, of which the upper triangle is read."""

    def __init__(self, matrix: Expression) -> None:
        upper = ca.triu(ca.sparsify(matrix))
        self._size, (self._rows, self._columns) = matrix.size1(), upper.sparsity().get_triplet()
        self.entries = ca.vertcat(*upper.nonzeros(), 0)  # never empty

    @classmethod
    def norm_of(cls, matrix: Expression) -> Eigenvalue:
        """The spectral norm of any matrix."""
        rows, columns = matrix.shape
        return cls(ca.blockcat(ca.SX(rows, rows), matrix, matrix.T, ca.SX(columns, columns)))

    def _matrices(self, entries: Matrix) -> Matrix:
        """Shape (size, size, boxes)."""
        matrices = np.zeros((self._size, self._size, entries.shape[1]))
        matrices[self._rows, self._columns] = matrices[self._columns, self._rows] = entries[:-1]
        return matrices

    def value(self, entries: Matrix) -> Vector:
        finite = np.isfinite(entries).all(axis=0)
        largest = np.linalg.eigvalsh(self._matrices(np.where(finite, entries, 0.0)).T)[:, -1]
        return np.where(finite, largest, np.nan)

    def scale(self, entries: Matrix) -> float:
        return float(np.abs(entries[np.isfinite(entries)]).max(initial=0.0))

    def bound(self, values: Tape, slopes: Tape | None, lo: Matrix, hi: Matrix) -> tuple[Vector, Matrix, Matrix]:
        entries, sides = values(lo, hi)
        centre, steepness = (lo + hi) / 2, np.ones_like(lo)
        if slopes is not None:
            gradient = self._slopes(slopes, lo, hi)
            steepness = magnitude(gradient).sum(axis=0)
            changes = gradient * (interval(lo, hi) - _exactly(centre))
            near = values(centre, centre, sides)[0] + total(
                interval(changes.lo.swapaxes(0, 1), changes.hi.swapaxes(0, 1))
            )
            near_lo, near_hi = np.nan_to_num(near.lo, nan=-np.inf), np.nan_to_num(near.hi, nan=np.inf)
            entries = interval(np.maximum(entries.lo, near_lo), np.minimum(entries.hi, near_hi))
        # Raising the diagonal never lowers the eigenvalue; Weyl and Perron bound the effect of the other entries.
        middle = (entries.lo + entries.hi) / 2
        on_diagonal = np.append(np.equal(self._rows, self._columns), False)[:, None]
        middle = np.where(on_diagonal, entries.hi, middle)
        radius = np.where(on_diagonal, 0.0, magnitude(entries - _exactly(middle)))
        return (self._largest(middle) + self._largest(radius)).hi, steepness, centre

    def _largest(self, entries: Matrix) -> Interval:
        """A computed eigenvalue, raised a little and verified: that times I, less the matrix, is positive definite."""
        guess = self.value(entries) + 1e-13 * np.abs(entries).max(axis=0) * self._size + 1e-100
        rest = _exactly(np.eye(self._size)[:, :, None] * guess) - _exactly(self._matrices(entries))
        verified = np.ones(len(guess), dtype=bool)
        for _ in range(self._size - 1):
            verified &= rest.lo[0, 0] > 0
            rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[:1, :1])
        return _exactly(np.where(verified & (rest.lo[0, 0] > 0), guess, np.nan))
