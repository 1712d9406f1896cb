"""CasADi's expressions, rewritten in the operations of a graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import casadi as ca

from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.symbolic import Expression, name_of, nodes_of
from drbcbf_ros.core.symbolic import Node as Operation
from drbcbf_ros.tubes.flow.graph import (
    Node,
    Op,
    Value,
    atan,
    choose,
    cos,
    exp,
    floor,
    greater,
    hypot,
    lesser,
    limits,
    log,
    magnitude,
    plain,
    power,
    sign,
    sin,
)

_JUMPS = (ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_LT, ca.OP_LE, ca.OP_NE, ca.OP_EQ, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
_BRANCHING = (*_JUMPS, ca.OP_IF_ELSE_ZERO)


def read(
    expression: Expression, symbols: Expression, values: Sequence[Value], deciding: Sequence[Value] | None = None
) -> list[Value]:
    """The entries of a CasADi expression, column by column, with ``values`` in place of ``symbols``.

    With ``deciding``, those stand for the symbols in all that jumps, and so choose the branches.
    """
    nodes, outputs = nodes_of(expression, symbols, ca.SX(0, 1))
    decided = _built(nodes, deciding, None) if deciding and any(node.op in _BRANCHING for node in nodes) else None
    built = _built(nodes, values, decided)
    return [built[output] for output in outputs]


def _built(nodes: list[Operation], values: Sequence[Value], decided: list[Value] | None) -> list[Value]:
    built: list[Value] = []
    for node in nodes:
        if node.op in (ca.OP_CONST, ca.OP_INPUT):
            built.append(node.constant if node.op == ca.OP_CONST else values[node.arguments[1]])
            continue
        arguments = [(decided if decided and node.op in _JUMPS else built)[argument] for argument in node.arguments]
        if decided and node.op == ca.OP_IF_ELSE_ZERO:
            arguments[0] = decided[node.arguments[0]]
        if not any(isinstance(argument, Node) for argument in arguments):
            apply = ca.SX.unary if len(arguments) == 1 else ca.SX.binary
            built.append(float(apply(node.op, *map(ca.SX, arguments))))
        elif node.op in _RULES:
            built.append(_RULES[node.op](*arguments))
        else:
            raise ModelError(f"'tube: flow' has no rule for the operation {name_of(node.op)!r}; write it with others")
    return built


def _truth(value: Value) -> Value:
    if isinstance(value, Node):
        value.graph.truths.add(value)
    return value


def _nonzero(a: Value) -> Value:
    if not isinstance(a, Node):
        return float(a != 0)
    return a if a in a.graph.truths else _truth(magnitude(sign(a)))


def _below(a: Value, b: Value) -> Value:
    """A sign that cannot be told is anything from -1 to 1, so this covers both < and <=."""
    return _truth(0.5 + 0.5 * sign(b - a))


def _if_else_zero(condition: Value, a: Value) -> Value:
    return choose(_nonzero(condition) - 0.5, a, 0.0) if isinstance(condition, Node) else a if condition else 0.0


def _add(a: Value, b: Value) -> Value:
    """CasADi writes if_else as the sum of its two halves. As one choice, it lies between its branches."""
    if all(isinstance(half, Node) and half.op is Op.CHOOSE and limits(half.arguments[1]) == (0, 0) for half in (a, b)):
        for one, other in ((a, b), (b, a)):
            if one.arguments[3].arguments and other.arguments[3] is _not(one.arguments[3].arguments[0]) - 0.5:
                return choose(one.arguments[3], one.arguments[0], other.arguments[0])
    return a + b


def _not(a: Value) -> Value:
    return _truth(1 - _nonzero(a))


def _asin(a: Node) -> Value:
    return 2 * atan(a / (1 + power(1 - a * a, 0.5)))


_RULES: dict[int, Callable[..., Value]] = {
    ca.OP_ADD: _add,
    ca.OP_SUB: lambda a, b: a - b,
    ca.OP_MUL: lambda a, b: a * b,
    ca.OP_DIV: lambda a, b: a / b,
    ca.OP_NEG: lambda a: -a,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_SQ: lambda a: a * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_SQRT: lambda a: power(a, 0.5),
    ca.OP_POW: power,
    ca.OP_CONSTPOW: power,
    ca.OP_HYPOT: hypot,
    ca.OP_FABS: magnitude,
    ca.OP_FMIN: lesser,
    ca.OP_FMAX: greater,
    ca.OP_SIN: sin,
    ca.OP_COS: cos,
    ca.OP_TAN: lambda a: sin(a) / cos(a),
    ca.OP_ASIN: _asin,
    ca.OP_ACOS: lambda a: math.pi / 2 - _asin(a),
    ca.OP_ATAN: atan,
    ca.OP_ATAN2: lambda y, x: 2 * atan(y / (hypot(x, y) + x)),  # undefined across its jump
    ca.OP_EXP: exp,
    ca.OP_EXPM1: lambda a: exp(a) - 1,
    ca.OP_LOG: log,
    ca.OP_LOG1P: lambda a: log(1 + a),
    ca.OP_SINH: lambda a: (exp(a) - exp(-a)) / 2,
    ca.OP_COSH: lambda a: (exp(a) + exp(-a)) / 2,
    ca.OP_TANH: plain(Op.TANH),
    ca.OP_ASINH: lambda a: log(a + hypot(a, 1.0)),
    ca.OP_ACOSH: lambda a: log(a + power(a * a - 1, 0.5)),
    ca.OP_ATANH: lambda a: (log(1 + a) - log(1 - a)) / 2,
    ca.OP_ERF: plain(Op.ERF),
    ca.OP_SIGN: sign,
    ca.OP_FLOOR: floor,
    ca.OP_CEIL: lambda a: -floor(-a),
    ca.OP_LT: _below,
    ca.OP_LE: _below,
    ca.OP_NE: lambda a, b: _nonzero(a - b),
    ca.OP_EQ: lambda a, b: _not(a - b),
    ca.OP_NOT: _not,
    ca.OP_AND: lambda a, b: _truth(_nonzero(a) * _nonzero(b)),
    ca.OP_OR: lambda a, b: _truth(1 - (1 - _nonzero(a)) * (1 - _nonzero(b))),
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}
