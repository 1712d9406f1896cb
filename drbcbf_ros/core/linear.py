"""Recognising linear backup dynamics, which allow the exact tube and a flow without Runge-Kutta stages."""

from __future__ import annotations

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Expression, nodes_of

_POLYNOMIAL = {ca.OP_INPUT, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL, ca.OP_TWICE, ca.OP_SQ}


def constant_value(plant: Plant, expression: Expression) -> Matrix | None:
    """An expression's value, if it does not depend on the state."""
    if ca.depends_on(expression, plant.x):
        return None
    return np.array(ca.evalf(ca.substitute(expression, plant.p, plant.p_values)))


def is_polynomial(expression: Expression, plant: Plant) -> bool:
    """Whether the state only meets sums and products. Derivatives cannot tell: those of a step are zero."""
    nodes, _ = nodes_of(expression, plant.x, plant.p)
    return all(
        not node.varies or node.op in _POLYNOMIAL or (node.op == ca.OP_DIV and not nodes[node.arguments[1]].varies)
        for node in nodes
    )


def affine_gradient(expression: Expression, plant: Plant) -> Matrix | None:
    """The gradient of an expression that is affine in the state."""
    return constant_value(plant, ca.jacobian(expression, plant.x)) if is_polynomial(expression, plant) else None


def linear_backup(plant: Plant) -> Matrix | None:
    """[A b] if f_cl = A x + b. That includes a law that cancels quadratic terms of f, leaving only rounding."""
    if not is_polynomial(plant.f_cl, plant):
        return None
    slope = ca.jacobian(plant.f_cl, plant.x)
    left = constant_value(plant, ca.jacobian(slope, plant.x))
    cancelled = constant_value(plant, ca.jacobian(ca.jacobian(plant.f, plant.x), plant.x)) if left is not None else None
    if left is None or (left.any() and (cancelled is None or not (np.abs(left) <= 1e-15 * np.abs(cancelled)).all())):
        return None
    system = constant_value(plant, ca.substitute(ca.horzcat(slope, plant.f_cl), plant.x, ca.SX.zeros(plant.x.shape)))
    return system if system is not None and np.isfinite(system).all() else None
