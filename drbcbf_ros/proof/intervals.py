"""Evaluating an expression over many boxes at once, in outward-rounded interval arithmetic.

The arithmetic is crival's (IEEE 1788.1). That standard drops the part of an argument where a function is undefined;
here such a result is empty instead, ``[nan, nan]``, which spreads to all that depends on it and proves nothing.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import ival
import numpy as np
from ival import Interval
from numpy.typing import NDArray

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.symbolic import Expression, name_of, nodes_of

Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


class Unboundable(Exception):
    """An expression holds an operation that has no interval rule here."""


def interval(lo: Matrix, hi: Matrix) -> Interval:
    """Wrap ends that are known to be in order, without the copy and check that the constructor makes."""
    wrapped = Interval.__new__(Interval)
    wrapped.lo, wrapped.hi = np.ascontiguousarray(lo), np.ascontiguousarray(hi)
    return wrapped


def magnitude(value: Interval) -> Matrix:
    return np.maximum(-value.lo, value.hi)


def _only(defined: Mask, value: Interval) -> Interval:
    return interval(np.where(defined, value.lo, np.nan), np.where(defined, value.hi, np.nan))


def _nonzero(a: Interval) -> Mask:
    return (a.lo > 0) | (a.hi < 0)


def _zero(a: Interval) -> Mask:
    return (a.lo == 0) & (a.hi == 0)


def _truth(surely: Mask, surely_not: Mask, *arguments: Interval) -> Interval:
    defined = np.all([~np.isnan(argument.lo) for argument in arguments], axis=0)
    return _only(defined, interval(surely.astype(np.float64), (~surely_not).astype(np.float64)))


def _power(a: Interval, b: Interval) -> Interval:
    whole = (b.lo == b.hi) & (b.lo == np.round(b.lo)) & (np.abs(b.lo) < 1e6)
    exact = _only((b.lo >= 0) | _nonzero(a), ival.pown(a, np.where(whole, b.lo, 0).astype(int)))
    general = _only((a.lo > 0) | ((a.lo >= 0) & (b.lo > 0)), ival.pow(a, b))
    return interval(np.where(whole, exact.lo, general.lo), np.where(whole, exact.hi, general.hi))


def _if_else_zero(condition: Interval, a: Interval) -> Interval:
    sure, never = _nonzero(condition), _zero(condition)
    lo = np.where(never, 0.0, np.where(sure, a.lo, np.minimum(a.lo, 0.0)))
    hi = np.where(never, 0.0, np.where(sure, a.hi, np.maximum(a.hi, 0.0)))
    return _only(~np.isnan(condition.lo), interval(lo, hi))


def _side(a: Interval) -> Interval:
    """The derivative of ``fabs``: on a box that only touches the kink, the function is its smooth side."""
    return _only(
        ~np.isnan(a.lo), interval(np.where(a.lo >= 0, 1.0, -1.0), np.where(a.hi > 0, 1.0, 2.0 * (a.lo >= 0) - 1))
    )


def _finite(a: Interval) -> Interval:
    return _only(np.isfinite(a.lo) & np.isfinite(a.hi), a)


_RULES: dict[int, Callable[..., Interval]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(operator, name) for name in ("add", "sub", "mul", "neg")},
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(ival, name)
        for name in (
            "exp",
            "expm1",
            "sin",
            "cos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
            "asinh",
            "erf",
            "floor",
            "ceil",
            "sign",
        )
    },
    ca.OP_SQ: ival.sqr,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_FABS: abs,
    ca.OP_FMIN: ival.min,
    ca.OP_FMAX: ival.max,
    ca.OP_HYPOT: ival.hypot,
    ca.OP_DIV: lambda a, b: _only(_nonzero(b), a / b),
    ca.OP_INV: lambda a: _only(_nonzero(a), ival.recip(a)),
    ca.OP_SQRT: lambda a: _only(a.lo >= 0, ival.sqrt(a)),
    ca.OP_LOG: lambda a: _only(a.lo > 0, ival.log(a)),
    ca.OP_LOG1P: lambda a: _only(a.lo > -1, ival.log1p(a)),
    ca.OP_TAN: lambda a: _finite(ival.tan(a)),
    ca.OP_ASIN: lambda a: _only(magnitude(a) <= 1, ival.asin(a)),
    ca.OP_ACOS: lambda a: _only(magnitude(a) <= 1, ival.acos(a)),
    ca.OP_ATANH: lambda a: _only(magnitude(a) < 1, ival.atanh(a)),
    ca.OP_ACOSH: lambda a: _only(a.lo >= 1, ival.acosh(a)),
    ca.OP_ATAN2: lambda y, x: _only((x.lo > 0) | _nonzero(y), ival.atan2(y, x)),  # not across its jump
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_LT: lambda a, b: _truth(a.hi < b.lo, a.lo >= b.hi, a, b),
    ca.OP_LE: lambda a, b: _truth(a.hi <= b.lo, a.lo > b.hi, a, b),
    ca.OP_EQ: lambda a, b: _truth(_zero(a - b), _nonzero(a - b), a, b),
    ca.OP_NE: lambda a, b: _truth(_nonzero(a - b), _zero(a - b), a, b),
    ca.OP_NOT: lambda a: _truth(_zero(a), _nonzero(a), a),
    ca.OP_AND: lambda a, b: _truth(_nonzero(a) & _nonzero(b), _zero(a) | _zero(b), a, b),
    ca.OP_OR: lambda a, b: _truth(_nonzero(a) | _nonzero(b), _zero(a) & _zero(b), a, b),
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


class Tape:
    """An expression, ready to evaluate. Operations of one kind and depth go to the library in one call.

    ``signs_are_kinks`` says that every varying ``sign`` came from differentiating ``fabs``.
    """

    def __init__(
        self,
        expression: Expression,
        variables: Expression,
        parameters: Expression,
        values: Vector,
        signs_are_kinks: bool,
    ) -> None:
        nodes, self._outputs = nodes_of(expression, variables, parameters)
        self.size = len(nodes)
        self._variables = {i: n.arguments[1] for i, n in enumerate(nodes) if n.op == ca.OP_INPUT and n.varies}
        self._signs = [i for i, n in enumerate(nodes) if n.op == ca.OP_SIGN and n.varies and signs_are_kinks]
        start = np.zeros((self.size, 1))
        depths = [0] * self.size
        groups: dict[tuple[bool, int, int], list[int]] = defaultdict(list)
        for index, node in enumerate(nodes):
            if node.op in (ca.OP_CONST, ca.OP_INPUT):
                if not node.varies:
                    start[index] = node.constant if node.op == ca.OP_CONST else values[node.arguments[1]]
            elif node.op in _RULES:
                depths[index] = 1 + max(depths[argument] for argument in node.arguments)
                groups[node.varies, depths[index], node.op].append(index)
            else:
                raise Unboundable(f"the operation {name_of(node.op)!r} cannot be bounded")
        start[~np.isfinite(start)] = np.nan
        self._lo, self._hi = start, start.copy()
        self._steps = []
        for (varies, _, op), targets in sorted(groups.items()):
            rule = _side if op == ca.OP_SIGN and varies and signs_are_kinks else _RULES[op]
            step = rule, np.array(targets), np.array([nodes[target].arguments for target in targets]).T
            if varies:
                self._steps.append(step)
            else:
                _apply(*step, self._lo, self._hi)

    def __call__(self, lo: Matrix, hi: Matrix, sides: Interval | None = None) -> tuple[Interval, Interval]:
        """Enclose the entries over boxes, one per column, and say which side of each kink the boxes lie on.

        Pass those ``sides`` back to evaluate on part of a box with the same smooth pieces as on the whole.
        """
        count = lo.shape[1]
        all_lo, all_hi = np.repeat(self._lo, count, axis=1), np.repeat(self._hi, count, axis=1)
        slots, axes = list(self._variables), list(self._variables.values())
        all_lo[slots], all_hi[slots] = lo[axes], hi[axes]
        if sides is not None:
            all_lo[self._signs], all_hi[self._signs] = sides.lo, sides.hi
        for step in self._steps:
            if sides is None or step[0] is not _side:
                _apply(*step, all_lo, all_hi)
        return interval(all_lo[self._outputs], all_hi[self._outputs]), interval(
            all_lo[self._signs], all_hi[self._signs]
        )


def _apply(rule: Callable[..., Interval], targets: Indices, arguments: Indices, lo: Matrix, hi: Matrix) -> None:
    result = rule(*(interval(lo[argument], hi[argument]) for argument in arguments))
    lo[targets], hi[targets] = result.lo, result.hi
