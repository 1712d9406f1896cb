"""Reading and rewriting CasADi expression graphs."""

from __future__ import annotations

from collections import Counter

import casadi as ca

from drbcbf_ros.core.symbolic import Expression, name_of, nodes_of

_KINKS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}
_JUMPS = {
    ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO,
    ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER,
}  # fmt: skip


def first_break(expression: Expression, variables: Expression, parameters: Expression, smooth: bool) -> str:
    """The name of an operation that may make ``expression`` jump or, if ``smooth``, have a kink; else empty."""
    breaks = _JUMPS | _KINKS if smooth else _JUMPS
    nodes, _ = nodes_of(expression, variables, parameters)
    return next((name_of(node.op) for node in nodes if node.varies and node.op in breaks), "")


def jacobian(expression: Expression, variables: Expression, parameters: Expression) -> Expression:
    """The Jacobian, in which every kink shows as a ``sign``: min and max are first written with ``fabs``."""
    nodes, outputs = nodes_of(expression, variables, parameters)
    if not any(node.varies and node.op in (ca.OP_FMIN, ca.OP_FMAX) for node in nodes):
        return ca.jacobian(expression, variables)
    built: list[Expression] = []
    for node in nodes:
        if node.op == ca.OP_CONST:
            built.append(ca.SX(node.constant))
        elif node.op == ca.OP_INPUT:
            built.append((variables, parameters)[node.arguments[0]][node.arguments[1]])
        elif node.op in (ca.OP_FMIN, ca.OP_FMAX):
            a, b = (built[argument] for argument in node.arguments)
            built.append((a + b - ca.fabs(a - b) if node.op == ca.OP_FMIN else a + b + ca.fabs(a - b)) / 2)
        else:
            apply = ca.SX.unary if len(node.arguments) == 1 else ca.SX.binary
            built.append(apply(node.op, *(built[argument] for argument in node.arguments)))
    return ca.jacobian(ca.vertcat(*(built[output] for output in outputs)), variables)


def cancelled_difference(first: Expression, second: Expression) -> Expression | None:
    """``first - second`` without their shared terms, which intervals would count twice. None if there are none."""
    terms: dict[int, Expression] = {}
    counts: Counter[int] = Counter()
    sides: list[set[int]] = [set(), set()]
    pending = [(side, term, 1 - 2 * side) for side, term in enumerate(ca.cse([first, second]))]
    for _ in range(10_000):
        if not pending:
            break
        side, term, sign = pending.pop()
        if term.is_op(ca.OP_ADD) or term.is_op(ca.OP_SUB):
            pending += [(side, term.dep(0), sign), (side, term.dep(1), sign if term.is_op(ca.OP_ADD) else -sign)]
        elif term.is_op(ca.OP_NEG):
            pending.append((side, term.dep(0), -sign))
        elif not term.is_zero():
            terms[term.element_hash()] = term
            counts[term.element_hash()] += sign
            sides[side].add(term.element_hash())
    if pending or all(terms[key].is_constant() for key in sides[0] & sides[1]):
        return None
    return sum((count * terms[key] for key, count in counts.items() if count), ca.SX(0))


def repeats_every_turn(expression: Expression, variables: Expression, parameters: Expression, axis: int) -> bool:
    """Whether a variable enters only through sines and cosines of whole multiples of it, plus anything periodic."""
    nodes, outputs = nodes_of(expression, variables, parameters)
    winds: list[bool] = []
    for node in nodes:
        if node.op == ca.OP_INPUT:
            winds.append(node.arguments == (0, axis))
        elif node.op in (ca.OP_SIN, ca.OP_COS) or not any(winds[argument] for argument in node.arguments):
            winds.append(False)
        elif node.op in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE) or (
            node.op == ca.OP_MUL
            and any(nodes[a].op == ca.OP_CONST and nodes[a].constant.is_integer() for a in node.arguments)
        ):
            winds.append(True)
        else:
            return False
    return not any(winds[output] for output in outputs)
