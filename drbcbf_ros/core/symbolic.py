"""Small CasADi helpers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Vector

Expression: TypeAlias = Any  # a casadi.SX


def runge_kutta(slope: Callable[[Expression], Expression], start: Expression, step: Expression) -> Expression:
    """One step of the classical fourth-order method."""
    k1 = slope(start)
    k2 = slope(start + step / 2 * k1)
    k3 = slope(start + step / 2 * k2)
    k4 = slope(start + step * k3)
    return start + step / 6 * (k1 + 2 * (k2 + k3) + k4)


def function(name: str, inputs: list[Expression], outputs: list[Expression]) -> ca.Function:
    """A function with dense outputs and no repeated subexpressions."""
    return ca.Function(name, inputs, ca.cse([ca.densify(ca.SX(output)) for output in outputs]))


class Buffered:
    """A CasADi function on NumPy arrays: fill ``inputs``, call ``run``, read ``outputs``. Matrices go by column."""

    def __init__(
        self, bound: ca.Function, inputs: list[Vector] | None = None, outputs: list[Vector] | None = None
    ) -> None:
        self.inputs = inputs or [np.zeros(bound.nnz_in(index)) for index in range(bound.n_in())]
        self.outputs = outputs or [np.zeros(bound.nnz_out(index)) for index in range(bound.n_out())]
        self._function = bound
        self._buffer, self.run = bound.buffer()
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)


def name_of(op: int) -> str:
    return next((name[3:].lower() for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op), str(op))


class Node(NamedTuple):
    op: int
    arguments: tuple[int, ...]  # earlier nodes; for an input, (which argument, which entry)
    constant: float
    varies: bool  # with the variables, not just the parameters


def nodes_of(expression: Expression, variables: Expression, parameters: Expression) -> tuple[list[Node], list[int]]:
    """The operations in order, and the node behind each entry of ``expression``, column by column."""
    traced = function("graph", [variables, parameters], [expression])
    nodes: list[Node] = []
    outputs = [0] * traced.nnz_out(0)
    holder: dict[int, int] = {}
    for index in range(traced.n_instructions()):
        op, reads, writes = (
            traced.instruction_id(index),
            traced.instruction_input(index),
            traced.instruction_output(index),
        )
        if op == ca.OP_OUTPUT:
            outputs[writes[1]] = holder[reads[0]]
            continue
        if op == ca.OP_CONST:
            nodes.append(Node(op, (), traced.instruction_constant(index), False))
        elif op == ca.OP_INPUT:
            nodes.append(Node(op, tuple(reads), 0.0, reads[0] == 0))
        else:
            arguments = tuple(holder[slot] for slot in reads)
            nodes.append(Node(op, arguments, 0.0, any(nodes[argument].varies for argument in arguments)))
        holder.update(dict.fromkeys(writes, len(nodes) - 1))
    return nodes, outputs


def coupled_groups(expression: Expression, variables: Expression) -> list[list[int]]:
    """The variables that a scalar depends on, split into groups that its Hessian does not link."""
    groups = [{axis} for axis, used in enumerate(ca.which_depends(expression, variables, 1, False)) if used]
    for pair in zip(*ca.hessian(expression, variables)[0].sparsity().get_triplet(), strict=True):
        linked = set().union(*(group for group in groups if group & set(pair)))
        groups = [group for group in groups if not group & linked] + [linked]
    return sorted(sorted(group) for group in groups if group)
