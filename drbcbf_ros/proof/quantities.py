"""For each constant that the margins use, the quantity that it must bound and where."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.core.constants import Key, Kind
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Expression, coupled_groups
from drbcbf_ros.proof.graph import jacobian
from drbcbf_ros.proof.objectives import Eigenvalue, Norm, Objective, Sum
from drbcbf_ros.proof.search import Problem

_WORDS = {
    Kind.LIPSCHITZ: "Lipschitz constant",
    Kind.GROUP_LIPSCHITZ: "partial Lipschitz constant",
    Kind.CURVATURE: "curvature bound",
    Kind.BACKUP_SPEED: "speed under the backup law",
    Kind.SPEED: "speed under any input",
    Kind.FLOW_LIPSCHITZ: "Lipschitz constant of the backup dynamics",
    Kind.LOG_NORM: "log norm of the backup dynamics (minus the contraction rate)",
    Kind.COUPLING: "coupling",
    Kind.DISTURBANCE_GAIN: "gain of the disturbance",
    Kind.ACTUATION_GAIN: "gain of the input",
    Kind.DOMAIN_SPEED: "speed under the backup law, over the domain",
    Kind.BACKUP_SLOPE: "Lipschitz constant of the backup law",
    Kind.OUTFLOW: "speed out of the domain",
}


def describe(key: Key, plant: Plant) -> str:
    words = _WORDS[key.kind]
    if key.entry is not None:
        words += f" of {(plant.states if key.kind is Kind.COUPLING else plant.constraint_names)[key.entry]}"
    return words if key.axis is None else f"{words} along {plant.states[key.axis]}"


def over_domain(
    plant: Plant,
    objective: Objective,
    *,
    face: tuple[int, int] | None = None,
    widen: float = 0.0,
    extra: tuple[Expression, Any, Any] | None = None,
    **fields: Any,
) -> Problem:
    """A problem over the domain, or its ``face`` (axis, -1 or 1), with ``extra`` variables (symbols, lower, upper)."""
    pad = np.full(len(plant.states), widen * (1 + 1e-9))
    pad[list(plant.angles)] += 1e-9  # the float pi is a little short of half a turn
    lower, upper = plant.domain.lower - pad, plant.domain.upper + pad
    if face is not None:
        axis, side = face
        lower[axis] = upper[axis] = upper[axis] if side > 0 else lower[axis]
    if extra is not None:
        fields["extra"], lower, upper = extra[0], np.append(lower, extra[1]), np.append(upper, extra[2])
    return Problem(plant, objective, lower, upper, **fields)


def problems_for(key: Key, plant: Plant, state_error: float) -> list[Problem]:
    """The constant must be at least the maximum of each of these."""
    kind, axis, index = key
    u = ca.SX.sym("u", len(plant.inputs))
    any_input = (u, plant.input_set.lower, plant.input_set.upper)

    def derivative(expression: Expression) -> Expression:
        return jacobian(expression, plant.x, plant.p)

    def row_norm(matrix: Expression) -> Objective:
        if axis is None and min(matrix.shape) > 1:
            return Eigenvalue.norm_of(matrix)
        return Norm(matrix if axis is None else matrix[axis, :])

    def one(objective: Objective, **fields: Any) -> list[Problem]:
        return [over_domain(plant, objective, **fields)]

    match kind:
        case Kind.LIPSCHITZ:
            h = plant.constraints[index]
            return one(row_norm(derivative(h).T), region=plant.h, source=h, order=1)
        case Kind.GROUP_LIPSCHITZ:
            h = plant.constraints[index]
            group = next(group for group in coupled_groups(h, plant.x) if axis in group)
            return one(Norm(derivative(h)[group]), region=plant.h, source=h, order=1)
        case Kind.CURVATURE:
            h = plant.constraints[index]
            return one(Eigenvalue(-ca.hessian(h, plant.x)[0]), region=plant.h, source=h, order=2)
        case Kind.BACKUP_SPEED:
            return one(row_norm(plant.f_cl), region=plant.h)
        case Kind.SPEED:
            return one(row_norm(plant.f + plant.g @ u), region=plant.h, extra=any_input)
        case Kind.FLOW_LIPSCHITZ:
            return one(row_norm(derivative(plant.f_cl)), source=plant.f_cl, order=1)
        case Kind.LOG_NORM:
            slope = derivative(plant.f_cl)
            return one(Eigenvalue((slope + slope.T) / 2), source=plant.f_cl, order=1)
        case Kind.COUPLING:
            entry = derivative(plant.f_cl[axis])[index]
            return one(Sum(entry) if axis == index else Norm(entry), source=plant.f_cl[axis], order=1)
        case Kind.DISTURBANCE_GAIN:
            return one(row_norm(plant.E))
        case Kind.ACTUATION_GAIN:
            return one(row_norm(plant.g))
        case Kind.DOMAIN_SPEED:
            return one(row_norm(plant.f_cl))
        case Kind.BACKUP_SLOPE:
            return one(row_norm(derivative(plant.u_b).T), widen=state_error, source=plant.u_b, order=1)
        case Kind.OUTFLOW:
            assert axis is not None
            return [
                over_domain(plant, Sum(side * velocity[axis]), face=(axis, side), extra=any_input)
                for side in (-1, 1)
                for velocity in (plant.f + plant.g @ u, plant.f_cl)
            ]
