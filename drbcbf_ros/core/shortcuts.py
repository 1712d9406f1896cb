"""Closed-form answers to the QP when its binding rows can be guessed."""

from __future__ import annotations

import math

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector


def nearest_in_box(row: list[float], target: list[float], lower: list[float], upper: list[float]) -> list[float] | None:
    """The point of a box nearest ``target`` with a @ u + c >= 0 for ``row`` = (a, c), or None if there is none.

    It is clip(target + t a) for the least t >= 0 that meets the row, and the row's slack is piecewise linear in t.
    Plain floats are several times quicker than NumPy at these sizes.
    """
    slack, kinks = row[-1], []
    for a, value, low, high in zip(row, target, lower, upper):  # noqa: B905 - the row has one entry more
        slack += a * (low if value < low else high if value > high else value)
        if a:
            enters, leaves = (
                ((low - value) / a, (high - value) / a) if a > 0 else ((high - value) / a, (low - value) / a)
            )
            if leaves > 0:
                kinks += ((enters if enters > 0 else 0.0, a * a), (leaves, -a * a))
    t = slope = 0.0
    if slack < 0:
        kinks.sort()
        for kink, change in kinks:
            reached = slack + slope * (kink - t)
            if reached >= 0:
                t -= slack / slope
                break
            slack, t, slope = reached, kink, slope + change
        else:
            return None
    return [
        low if (moved := value + t * a) < low else high if moved > high else moved
        for a, value, low, high in zip(row, target, lower, upper)  # noqa: B905
    ]


def nearest_on_rows(rows: Matrix, target: Vector) -> Vector | None:
    """The point nearest ``target`` at which all ``rows`` bind, or None if a multiplier comes out negative.

    If that point meets every other row too, it is the QP's optimum: these are the Karush-Kuhn-Tucker conditions.
    """
    normals = rows[:, :-1]
    try:
        multipliers = np.linalg.solve(normals @ normals.T, -rows[:, -1] - normals @ target)
    except np.linalg.LinAlgError:
        return None
    if not all(0.0 <= value < math.inf for value in multipliers.tolist()):
        return None
    point = target + multipliers @ normals
    binds = np.abs(normals @ point + rows[:, -1]) <= 1e-10 * np.abs(rows).sum(axis=1)  # not if the rows are dependent
    return point if binds.all() else None
