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
from drbcbf_ros.core.result import MARGINS, ROOM, SAFETY, SIZE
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
    parts, safeties = _Parts(margins), len(margins.plant.safety_names)
    backups, at_tau = range(safeties, len(margins.plant.constraint_names)), [parts.carry, parts.values, parts.entry]
    primary = ca.SX.sym("primary", len(margins.plant.inputs))
    return Stages(
        head=function("stage_head", [ca.vertcat(margins.plant.x, primary), parts.values], parts.start(primary)),
        rows=function("stage_rows", at_tau, parts.rows(range(safeties), parts.given["alpha"])),
        advance=function("stage_advance", [parts.carry, parts.values], [parts.flow_one_step_later()]),
        tail=function("stage_tail", at_tau, parts.rows(backups, parts.given["alpha_backup"])),
        values=parts.numbers,
        table=np.ascontiguousarray(np.hstack([margins.tube.radii, margins.guards, margins.offsets])),
    )


class _Parts:
    """The symbols that the stages share, and a method for each step of a tick in docs/method.md."""

    def __init__(self, margins: Margins) -> None:
        self.margins, self.plant, self.transition = margins, margins.plant, _transition(margins)
        self._name_values()
        n, count = len(self.plant.states), len(self.plant.constraint_names)

        # A row of the table: the tube's size, the distance to keep from the domain's edge, and each function's margin.
        self.radius = ca.SX.sym("radius", len(margins.tube.axes))
        self.guard, self.offset = ca.SX.sym("guard", n), ca.SX.sym("offset", count)
        self.entry = ca.vertcat(self.radius, self.guard, self.offset)

        # Carry whichever has fewer columns: Phi [g f E], or Phi itself beside a constant copy of [g f E].
        self.directions = ca.horzcat(self.plant.g, self.plant.f, self.plant.E)
        self.applied = self.directions.size2() <= n
        self.sensitivity = ca.SX.sym("sensitivity", n, min(self.directions.size2(), n))
        self.kept = ca.SX.sym("kept", ca.Sparsity(0, 0) if self.applied else self.directions.sparsity())
        self.summary = ca.SX.sym("summary", MARGINS + count)
        self.flow = ca.vertcat(self.plant.x, ca.vec(self.sensitivity))
        self.carry = ca.vertcat(self.flow, *self.kept.nonzeros(), self.summary)

    def _name_values(self) -> None:
        """``given`` has a symbol for each setting, ``values`` is all symbols, and ``numbers`` what they stand for."""
        plant, settings = self.plant, self.margins.settings
        numbers: dict[str, Any] = {
            "bound": settings.disturbance_bound,
            "step": settings.step,
            "floor": 0.0 if settings.sampled else -_FAR,
            "alpha": settings.alpha,
            "alpha_backup": settings.alpha_backup,
            "reserves": self.margins.reserves,
            "lower": plant.domain.lower,
            "upper": plant.domain.upper,
        }
        if self.transition is not None:
            numbers["transition"] = self.transition.nonzeros()
        self.given = {name: ca.SX.sym(name, int(np.size(value))) for name, value in numbers.items()}
        self.values = ca.vertcat(plant.p, *self.given.values())
        self.numbers = np.concatenate([plant.p_values, *(np.ravel(value) for value in numbers.values())])

    def start(self, primary: Expression) -> list[Expression]:
        """The carry at tau = 0, where Phi is the identity, and the backup command."""
        plant, directions = self.plant, self.directions
        summary = ca.SX.ones(self.summary.numel()) * _FAR
        summary[SIZE], summary[SAFETY] = ca.norm_1(primary), ca.mmin(plant.h)
        identity = ca.SX.eye(len(plant.states))
        sensitivity = [ca.vec(directions)] if self.applied else [ca.vec(identity), *directions.nonzeros()]
        return [ca.vertcat(plant.x, *sensitivity, summary), plant.u_b]

    def flow_one_step_later(self) -> Expression:
        """Step 1: phi and Phi after one Runge-Kutta step."""
        x, f_cl = self.plant.x, self.plant.f_cl
        if self.transition is None:
            rates = ca.vertcat(f_cl, ca.vec(ca.jacobian(f_cl, x) @ self.sensitivity))
            return runge_kutta(lambda y: ca.substitute(rates, self.flow, y), self.flow, self.given["step"])
        matrix = ca.SX(self.transition.sparsity(), self.given["transition"])
        return ca.vertcat(matrix @ ca.vertcat(x, 1), ca.vec(matrix[:, :-1] @ self.sensitivity))

    def rows(self, indices: range, alpha: Expression) -> list[Expression]:
        """Step 2: the barriers of these constraints at one tau. Returns the summary with them in it, and their rows."""
        x, rows, summary = self.plant.x, [], ca.vertsplit(self.summary)
        for index in indices:
            value = barrier(self.margins, index, self.radius, self.offset[index])
            rows.append(self._row(value, self.given["reserves"][index], alpha))
            summary[SIZE] += ca.norm_1(rows[-1]) + ca.fabs(value)
            summary[MARGINS + index] = ca.fmin(summary[MARGINS + index], value)
        room = ca.fmin(x - self.given["lower"], self.given["upper"] - x) - self.guard
        summary[ROOM] = ca.fmin(summary[ROOM], ca.mmin(room))
        summary[SIZE] += ca.norm_1(x)  # fmin drops a NaN; this sum does not
        return [ca.vertcat(*summary), ca.vertcat(*rows)]

    def _row(self, value: Expression, reserve: Expression, alpha: Expression) -> Expression:
        """Step 3: grad(b) Phi (f + g u) - xi |grad(b) Phi E| >= -alpha(b)."""
        rates, inputs = ca.jacobian(value, self.plant.x) @ self.sensitivity, len(self.plant.inputs)
        rates = ca.densify(rates if self.applied else rates @ self.kept)
        by_input, by_drift, by_disturbance = rates[:inputs], rates[inputs], rates[inputs + 1 :]
        robustness = self.given["bound"] * ca.norm_2(by_disturbance)  # eta
        allowed = _class_k(alpha, ca.fmax(value - reserve, self.given["floor"]))
        return ca.vertcat(by_input.T, by_drift - robustness + allowed + _ROUNDING)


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
