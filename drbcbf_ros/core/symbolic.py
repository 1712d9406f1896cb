"""Small CasADi helpers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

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
    """A CasADi function bound to NumPy arrays: fill ``inputs``, call ``run``, read ``outputs``. Matrices go by column."""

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
