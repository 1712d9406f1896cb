"""Branch and bound on Taylor forms: showing that a function is positive on a set, or on a part of its edge.

Intervals lose what the terms of an ellipsoid, or of a plant and its backup law, have in common. Forms keep it.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from drbcbf_ros.cache import native
from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.sources import PRELUDE
from drbcbf_ros.tubes import tube_text
from drbcbf_ros.tubes.flow.graph import Node, Value, sampler
from drbcbf_ros.tubes.flow.program import Inputs, Program, Wanted

BUDGET = 30e9  # work, in about nanoseconds. It is counted, not timed, so that every machine gets the same answer.
_BATCH, _BOX_WORK, _HAIR = 2048, 600, 1e-9
_CENTRE, _SLOPES = 2, 4  # as in ranges.c


class Claim(NamedTuple):
    """``value`` is positive wherever each of ``region`` is at least 0 and ``edge``, if given, is 0.

    ``variables`` are the first of ``inputs``, and each runs from minus its ``reach`` to that.
    """

    inputs: Inputs
    variables: Sequence[Node]
    reach: Vector
    value: Value
    region: Sequence[Value]
    edge: Value | None = None


class Finding(NamedTuple):
    proved: bool
    work: float
    value: float = math.nan  # at the point that refutes the claim, or else the least bound that is left
    point: Vector | None = None


@cache
def _library() -> Any:
    library = native.load_library(PRELUDE + tube_text("flow/forms.c", "flow/ranges.c"))
    if library is None:
        raise ConfigError("proving the backup set needs a C compiler, and none works; install one, or name it in CC")
    return library


def _call(name: str, *arguments: int) -> None:
    getattr(_library(), f"drbcbf_{name}")(*map(ctypes.c_void_p, arguments))


def ranges(program: Program, centres: Matrix, radii: Matrix) -> Any:
    """For each box and output, the numbers that ranges.c describes."""
    centres, radii = np.ascontiguousarray(centres), np.ascontiguousarray(radii)
    found = np.empty((len(centres), program.output_count, _SLOPES + 2 * centres.shape[1]))
    _call("ranges", program.address, len(centres), centres.ctypes.data, radii.ctypes.data, found.ctypes.data)
    return found


def _reads(claim: Claim, value: Value) -> set[int]:
    beneath = set(claim.inputs.graph.beneath([value]))
    return {axis for axis, variable in enumerate(claim.variables) if variable in beneath}


def _related(claim: Claim) -> tuple[list[Value], list[int]]:
    """The part of the region that bears on the claim, and the variables that it and the claim read."""
    axes, reads = _reads(claim, claim.value) | _reads(claim, claim.edge), [_reads(claim, part) for part in claim.region]
    while more := set().union(*(read for read in reads if read & axes)) - axes:
        axes |= more
    return [part for part, read in zip(claim.region, reads, strict=True) if read & axes], sorted(axes)


class _Search:
    def __init__(self, claim: Claim) -> None:
        region, self.axes = _related(claim)
        self._claim, self._has_edge = claim, claim.edge is not None
        values = [claim.value, *[claim.edge] * self._has_edge, *region]
        self._program = Program(claim.inputs, [Wanted(value, 2, flat=False) for value in values])
        self._sample = sampler(claim.inputs.graph, values, claim.variables)
        self.box_work = self._program.work + _BOX_WORK

    def bounds(self, centres: Matrix, radii: Matrix) -> Vector:
        """For each box a lower bound, which is infinite if it misses the region."""
        found = ranges(self._program, centres, radii)
        bounds = np.empty(len(found))
        _call("least", self._program.address, len(found), self._has_edge, found.ctypes.data, bounds.ctypes.data)
        return bounds

    def refutation(self, points: Matrix) -> Finding | None:
        """The worst of these points, once moved onto the edge, if it breaks the claim in ordinary floating point."""
        for _ in range(4 * self._has_edge):
            edge = ranges(self._program, points, np.full_like(points, _HAIR))[:, 1]
            slopes = edge[:, _SLOPES : _SLOPES + points.shape[1]] / _HAIR
            step = slopes * (edge[:, _CENTRE] / (slopes**2).sum(axis=1))[:, None]
            points = np.clip(points - np.nan_to_num(step), -self._claim.reach, self._claim.reach)
        values = self._sample(points.T)
        counts = (values[1 + self._has_edge :] >= 0).all(axis=0) & (values[0] < -1e-9)
        if self._has_edge:
            counts &= np.abs(values[1]) <= 1e-10 * np.linalg.norm(slopes, axis=1)
        worst = np.where(counts, values[0], np.inf).argmin()
        return Finding(False, 0.0, values[0, worst], points[worst]) if counts[worst] else None


def prove(claim: Claim, budget: float) -> Finding:
    """Halve boxes, the latest first, until none is left, a point refutes the claim, or the work is spent."""
    with np.errstate(all="ignore"):
        search, size = _Search(claim), len(claim.variables)
        if found := search.refutation(np.random.default_rng(0).uniform(-claim.reach, claim.reach, (_BATCH, size))):
            return found
        matters = np.isin(np.arange(size), search.axes)
        waiting, work, rounds = [np.hstack([np.zeros(size), claim.reach])[None]], 0.0, 0
        while waiting:
            boxes = waiting.pop()
            if len(boxes) > _BATCH:
                waiting.append(boxes[_BATCH:])
            centres, radii = np.split(boxes[:_BATCH], 2, axis=1)
            bounds = search.bounds(centres, radii * (1 + 1e-12) + 1e-15)
            work, rounds = work + len(bounds) * search.box_work + 2e5, rounds + 1
            left = np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds <= 0)]
            if not len(left):
                continue
            centres, radii, weights = centres[left], radii[left], radii[left] * matters
            spent = work > budget or weights.max(axis=1).min() < 1e-9
            if (spent or rounds % 8 == 0) and (found := search.refutation(centres[:: len(left) // 128 + 1])):
                return found._replace(work=work)
            if spent:
                return Finding(False, work, bounds[left[0]])
            halves = np.zeros_like(radii)
            cuts = np.arange(len(left)), weights.argmax(axis=1)
            halves[cuts] = radii[cuts] / 2
            children = [np.hstack([centres + side * halves, radii - halves]) for side in (-1, 1)]
            waiting.append(np.stack(children, axis=1).reshape(-1, 2 * size))
    return Finding(True, work)
