"""The flow, its sensitivity and the QP's rows, as four CasADi functions that a loop over the horizon calls.

They hand on a *carry*: the flow phi, the sensitivity applied to the plant, Phi [g f E], and a running summary.
A row (a, c) stands for a @ u + c >= 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.linear import linear_backup
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.result import MARGINS, ROOM, SIZE
from drbcbf_ros.core.symbolic import Expression, function, runge_kutta

_ROUNDING = 1e-12  # a row that holds with equality must not fail by rounding
_SMOOTHING = 1e-9  # |v| <= sqrt(v^2 + this^2), which has a derivative at 0
_FAR = 1e300


@dataclass(frozen=True)
class Stages:
    """The functions hold structure alone. Every number that a config sets is in ``values`` or ``table``."""

    head: ca.Function  # (state and primary, values) -> carry, u_b
    rows: ca.Function  # (carry, values, table row) -> summary, safety rows
    advance: ca.Function  # (carry, values) -> the carry's flow and sensitivity one step later
    tail: ca.Function  # (carry, values, table row) -> summary, backup-set rows
    values: Vector
    table: Matrix  # a row for each tau


def build_stages(margins: Margins) -> Stages:
    plant, settings = margins.plant, margins.settings
    x, n, m = plant.x, len(plant.states), len(plant.inputs)
    safeties, count = len(plant.safety_names), len(plant.constraint_names)
    numbers: dict[str, Any] = {
        "bound": settings.disturbance_bound,
        "step": settings.step,
        "floor": 0.0 if settings.sampled else -_FAR,
        "alpha": settings.alpha,
        "alpha_backup": settings.alpha_backup,
        "reserves": margins.reserves,
        "lower": plant.domain.lower,
        "upper": plant.domain.upper,
    }
    transition = _transition(margins)
    if transition is not None:
        numbers["transition"] = transition.nonzeros()
    given = {name: ca.SX.sym(name, int(np.size(value))) for name, value in numbers.items()}
    values = ca.vertcat(plant.p, *given.values())
    radius, guard, offset = (
        ca.SX.sym("radius", len(margins.tube.axes)),
        ca.SX.sym("guard", n),
        ca.SX.sym("offset", count),
    )
    entry = ca.vertcat(radius, guard, offset)

    # Carry whichever has fewer columns: Phi [g f E], or Phi itself beside a constant copy of [g f E].
    directions = ca.horzcat(plant.g, plant.f, plant.E)
    applied = directions.size2() <= n
    moved = ca.SX.sym("moved", n, min(directions.size2(), n))
    kept = ca.SX.sym("kept", ca.Sparsity(0, 0) if applied else directions.sparsity())
    summary = ca.SX.sym("summary", MARGINS + count)
    flow = ca.vertcat(x, ca.vec(moved))
    carry = ca.vertcat(flow, *kept.nonzeros(), summary)

    def rows_for(indices: range, alpha: Expression) -> list[Expression]:
        rows, updated = [], ca.vertsplit(summary)
        for index in indices:
            value = barrier(margins, index, radius, offset[index])
            rates = ca.jacobian(value, x) @ moved
            rates = ca.densify(rates if applied else rates @ kept)
            robustness = given["bound"] * ca.norm_2(rates[m + 1 :])  # eta
            allowed = _class_k(alpha, ca.fmax(value - given["reserves"][index], given["floor"]))
            rows.append(ca.vertcat(rates[:m].T, rates[m] - robustness + allowed + _ROUNDING))
            updated[SIZE] += ca.norm_1(rows[-1]) + ca.fabs(value)
            updated[MARGINS + index] = ca.fmin(updated[MARGINS + index], value)
        updated[ROOM] = ca.fmin(updated[ROOM], ca.mmin(ca.fmin(x - given["lower"], given["upper"] - x) - guard))
        updated[SIZE] += ca.norm_1(x)  # fmin drops a NaN; this sum does not
        return [ca.vertcat(*updated), ca.vertcat(*rows)]

    primary = ca.SX.sym("primary", m)
    first = ca.vertcat(ca.norm_1(primary), _FAR, ca.mmin(plant.h), ca.SX.ones(count) * _FAR)
    start = [ca.vec(directions)] if applied else [ca.vec(ca.SX.eye(n)), *directions.nonzeros()]
    if transition is None:
        rates = ca.vertcat(plant.f_cl, ca.vec(ca.jacobian(plant.f_cl, x) @ moved))
        later = runge_kutta(lambda y: ca.substitute(rates, flow, y), flow, given["step"])
    else:
        matrix = ca.SX(transition.sparsity(), given["transition"])
        later = ca.vertcat(matrix @ ca.vertcat(x, 1), ca.vec(matrix[:, :n] @ moved))
    return Stages(
        head=function("stage_head", [ca.vertcat(x, primary), values], [ca.vertcat(x, *start, first), plant.u_b]),
        rows=function("stage_rows", [carry, values, entry], rows_for(range(safeties), given["alpha"])),
        advance=function("stage_advance", [carry, values], [later]),
        tail=function("stage_tail", [carry, values, entry], rows_for(range(safeties, count), given["alpha_backup"])),
        values=np.concatenate([plant.p_values, *(np.ravel(value) for value in numbers.values())]),
        table=np.ascontiguousarray(np.hstack([margins.tube.radii, margins.guards, margins.offsets])),
    )


def _transition(margins: Margins) -> ca.DM | None:
    """For linear backup dynamics, the Runge-Kutta step as one sparse matrix on (x, 1)."""
    affine = linear_backup(margins.plant)
    if affine is None:
        return None
    system = np.vstack([affine, np.zeros(len(affine) + 1)])
    return ca.sparsify(ca.DM(runge_kutta(lambda y: system @ y, np.eye(len(system)), margins.settings.step)[:-1]))


def barrier(margins: Margins, index: int, radius: Expression, offset: Expression) -> Expression:
    """A lower bound on constraint ``index`` over the tube around the plant's ``x``."""
    h = margins.plant.constraints[index]
    if not margins.local[index]:
        return h - offset
    return h - offset - _reach(ca.jacobian(h, margins.plant.x), radius, margins.tube.is_box)


def _reach(gradient: Expression, radius: Expression, is_box: bool) -> Expression:
    """The most that a linear function with this gradient changes over the ball or box."""
    if not is_box:
        return radius * ca.sqrt(ca.sumsqr(gradient) + _SMOOTHING**2)
    return sum(radius[axis] * ca.sqrt(gradient[axis] ** 2 + _SMOOTHING**2) for axis in gradient.sparsity().get_col())


def _class_k(coefficients: Expression, value: Expression) -> Expression:
    """An odd polynomial: with no negative coefficient it rises everywhere, below 0 too."""
    total = coefficients[-1]
    for index in reversed(range(coefficients.numel() - 1)):
        total = total * value**2 + coefficients[index]
    return total * value
