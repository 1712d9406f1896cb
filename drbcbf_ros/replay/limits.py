"""The safe set as a plot can show it, found by evaluating the safety functions."""

from __future__ import annotations

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant

_STEPS = 12
_HALVINGS = 12


def state_limits(plant: Plant, state: Vector, reach: Vector) -> Vector:
    """For each state in turn its lower and upper limit, the others held; NaN where none is in reach.

    From an unsafe state, these are the limits that it has crossed.
    """
    limits = np.full(2 * len(state), np.nan)
    is_safe = _is_safe(plant, state)
    for index in range(len(limits)):
        step = np.zeros(len(state))
        step[index // 2] = reach[index // 2] / _STEPS * (1 if bool(index % 2) == is_safe else -1)
        limits[index] = _edge(plant, state, step, is_safe)[index // 2]
    return limits


def unsafe_ground(plant: Plant, state: Vector, axes: tuple[int, int], extent: Vector, cells: int) -> Matrix:
    """Rectangles (left, right, bottom, top) that cover where two states are unsafe, the others held."""
    size = max(extent[1] - extent[0], extent[3] - extent[2]) / cells
    across, up = np.arange(extent[0], extent[1], size), np.arange(extent[2], extent[3], size)
    point, rectangles = state.copy(), []
    for bottom in up:
        unsafe = [False]
        for left in across:
            point[axes[0]], point[axes[1]] = left + size / 2, bottom + size / 2
            unsafe.append(not _is_safe(plant, point))
        ends = extent[0] + size * np.flatnonzero(np.diff([*unsafe, False])).reshape(-1, 2)
        rectangles += [(left, right, bottom, bottom + size) for left, right in ends]
    return np.reshape(rectangles, (-1, 4))


def _edge(plant: Plant, point: Vector, step: Vector, is_safe: bool) -> Vector:
    """Walk until a step would cross the safe set's boundary, then halve the step."""
    for _ in range(_STEPS):
        if _is_safe(plant, point + step) != is_safe:
            break
        point = point + step
    else:
        return point * np.nan
    for _ in range(_HALVINGS):
        step = step / 2
        if _is_safe(plant, point + step) == is_safe:
            point = point + step
    return point


def _is_safe(plant: Plant, state: Vector) -> bool:
    return all([value >= 0.0 for value in plant.safety(state).tolist()])  # noqa: C419 (a list is quicker)
