"""Expressions in the few operations that Taylor forms have a rule for, and their derivatives.

Equal subexpressions are one node. Whatever depends on numbers alone is a number, computed in double precision.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from typing import Any, TypeAlias

import numpy as np


class Op(IntEnum):
    """In the order of forms.c."""

    GIVEN = 0
    SUM = 1  # numbers[0] + numbers[1] * first argument + ...
    PRODUCT = 2
    MAX = 3  # of (a, b, a - b), or the minimum if its number is -1
    CHOOSE = 4  # of (a, b, a - b, s): a where s > 0, b where s < 0, anything between them where s = 0
    HYPOT = 5
    SIGN = 6
    FLOOR = 7
    UNIT = 8  # its argument, which lies from -1 to 1 wherever it is defined
    SIN = 9
    COS = 10
    EXP = 11
    LOG = 12
    POWER = 13
    ATAN = 14
    TANH = 15
    ERF = 16
    DEVIATIONS = 17  # the product of two forms less their centres. Only programs have this and the next.
    FLATTEN = 18


class Node:
    """Combine nodes and numbers with the usual operators."""

    __slots__ = ("arguments", "graph", "index", "numbers", "op")

    def __init__(self, graph: Graph, op: Op, arguments: tuple[Node, ...], numbers: tuple[float, ...]) -> None:
        self.graph, self.op, self.arguments, self.numbers, self.index = graph, op, arguments, numbers, len(graph.nodes)

    def __add__(self, other: Value) -> Value:
        return self.graph.sum([(1.0, self), (1.0, other)])

    def __sub__(self, other: Value) -> Value:
        return self.graph.sum([(1.0, self), (-1.0, other)])

    def __rsub__(self, other: Value) -> Value:
        return self.graph.sum([(1.0, other), (-1.0, self)])

    def __neg__(self) -> Value:
        return self.graph.sum([(-1.0, self)])

    def __mul__(self, other: Value) -> Value:
        if not isinstance(other, Node):
            return self.graph.sum([(other, self)])
        return self.graph.node(Op.PRODUCT, *sorted((self, other), key=lambda node: node.index))

    def __truediv__(self, other: Value) -> Value:
        return self * power(other, -1.0)

    def __rtruediv__(self, other: Value) -> Value:
        return other * power(self, -1.0)

    __radd__, __rmul__ = __add__, __mul__


Value: TypeAlias = Any  # a Node or a float


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.truths: set[Node] = set()  # nodes that are 0 or 1
        self._known: dict[tuple[Op, tuple[Node, ...], tuple[float, ...]], Node] = {}

    def node(self, op: Op, *arguments: Value, numbers: tuple[float, ...] = ()) -> Node:
        key = op, tuple(map(self.as_node, arguments)), numbers
        if key not in self._known:
            self._known[key] = Node(self, *key)
            self.nodes.append(self._known[key])
        return self._known[key]

    def as_node(self, value: Value) -> Node:
        return value if isinstance(value, Node) else self.node(Op.SUM, numbers=(float(value),))

    def given(self) -> Node:
        """A new input."""
        return self.node(Op.GIVEN, numbers=(len(self.nodes),))

    def sum(self, pairs: Iterable[tuple[float, Value]]) -> Value:
        """The sum of weight times value."""
        pairs = [(float(weight), value) for weight, value in pairs if weight]
        offset = math.fsum(weight * value for weight, value in pairs if not isinstance(value, Node))
        kept = [(weight, value) for weight, value in pairs if isinstance(value, Node)]
        if not kept or (len(kept) == 1 and kept[0][0] == 1 and not offset):
            return kept[0][1] if kept else offset
        return self.node(Op.SUM, *(value for _, value in kept), numbers=(offset, *(weight for weight, _ in kept)))

    def beneath(self, values: Iterable[Value]) -> list[Node]:
        """The nodes that ``values`` are made of, arguments first."""
        needed = {value for value in values if isinstance(value, Node)}
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.arguments)
        return [node for node in self.nodes if node in needed]

    def switches(self, values: Iterable[Value]) -> list[Node]:
        """The whole numbers beneath ``values``. While none of them changes, ``values`` do not jump."""
        return [node for node in self.beneath(values) if node.op in (Op.SIGN, Op.FLOOR)]

    def rates(self, values: Sequence[Value], seeds: Mapping[Node, Value]) -> list[Value]:
        """How fast ``values`` change while the inputs change at ``seeds``, apart from jumps."""
        found = dict(seeds)
        for node in self.beneath(values):
            rates = [found.get(argument, 0.0) for argument in node.arguments]
            if node not in seeds and any(isinstance(rate, Node) or rate for rate in rates):
                found[node] = self._rate(node, rates)
        return [found.get(value, 0.0) for value in values]

    def _rate(self, node: Node, rates: list[Value]) -> Value:
        a = node.arguments[0]
        match node.op:
            case Op.SUM:
                return self.sum(zip(node.numbers[1:], rates, strict=True))
            case Op.PRODUCT:
                return rates[0] * node.arguments[1] + rates[1] * a
            case Op.MAX:
                return choose(node.numbers[0] * node.arguments[2], rates[0], rates[1])
            case Op.CHOOSE:
                return choose(node.arguments[3], rates[0], rates[1])
            case Op.HYPOT:
                return dot(rates, (self.node(Op.UNIT, side / node) for side in node.arguments))
        return rates[0] * _SLOPES[node.op](a, node)


def dot(weights: Iterable[Value], values: Iterable[Value]) -> Value:
    return sum((weight * value for weight, value in zip(weights, values, strict=True)), 0.0)


def _graph(*values: Value) -> Graph:
    return next(value.graph for value in values if isinstance(value, Node))


def plain(op: Op) -> Callable[..., Value]:
    return lambda *arguments: _graph(*arguments).node(op, *arguments)


sign, floor, sin, cos, exp, log, atan, hypot = map(
    plain, (Op.SIGN, Op.FLOOR, Op.SIN, Op.COS, Op.EXP, Op.LOG, Op.ATAN, Op.HYPOT)
)


def _extreme(a: Value, b: Value, sense: float) -> Value:
    if not (isinstance(a, Node) or isinstance(b, Node)):
        return sense * max(sense * a, sense * b)
    return _graph(a, b).node(Op.MAX, a, b, a - b, numbers=(sense,))


def greater(a: Value, b: Value) -> Value:
    return _extreme(a, b, 1.0)


def lesser(a: Value, b: Value) -> Value:
    return _extreme(a, b, -1.0)


def choose(side: Node, a: Value, b: Value) -> Value:
    return a if a == b else side.graph.node(Op.CHOOSE, a, b, a - b, side)


def magnitude(a: Value) -> Value:
    return greater(a, -a)


def norm(values: Iterable[Value]) -> Value:
    values = list(values)
    nodes = [value for value in values if isinstance(value, Node)]
    rest = math.hypot(*(value for value in values if not isinstance(value, Node)))
    parts = nodes + [rest] * bool(rest)
    return rest if not nodes else reduce(hypot, parts) if len(parts) > 1 else magnitude(nodes[0])


def _roots_of_squares(a: Node) -> list[Value] | None:
    """If ``a`` is plainly a sum of squares, what is squared."""
    if a.op is Op.PRODUCT and a.arguments[0] is a.arguments[1]:
        return [a.arguments[0]]
    if a.op is not Op.SUM or not min(a.numbers) >= 0:
        return None
    roots: list[Value] = [math.sqrt(a.numbers[0])] if a.numbers[0] else []
    for weight, argument in zip(a.numbers[1:], a.arguments, strict=True):
        if (inner := _roots_of_squares(argument)) is None:
            return None
        roots += [math.sqrt(weight) * root for root in inner]
    return roots


def power(a: Value, b: Value) -> Value:
    if isinstance(b, Node):
        return exp(b * (log(a) if isinstance(a, Node) else math.log(a) if a > 0 else math.nan))
    if not isinstance(a, Node):
        return math.nan if a == 0 or (a < 0 and b % 1) else a**b
    if b in (0, 1):
        return a if b else 1.0
    if b == 0.5 and (roots := _roots_of_squares(a)):  # a norm, which has a bound at 0 too
        return norm(roots)
    if float(b).is_integer() and b != -1:
        if b < 0:
            return power(power(a, -1.0), -b)
        half = power(a, b // 2)
        return half * half * power(a, b % 2)
    return a.graph.node(Op.POWER, a, numbers=(float(b),))


_SLOPES: dict[Op, Callable[[Node, Node], Value]] = {
    Op.SIGN: lambda a, node: 0.0,
    Op.FLOOR: lambda a, node: 0.0,
    Op.SIN: lambda a, node: cos(a),
    Op.COS: lambda a, node: -sin(a),
    Op.EXP: lambda a, node: node,
    Op.LOG: lambda a, node: 1 / a,
    Op.POWER: lambda a, node: node.numbers[0] * power(a, node.numbers[0] - 1),
    Op.ATAN: lambda a, node: 1 / (1 + a * a),
    Op.TANH: lambda a, node: 1 - node * node,
    Op.ERF: lambda a, node: 2 / math.sqrt(math.pi) * exp(-(a * a)),
}


def _erf(a: Any) -> Any:
    return np.vectorize(math.erf, otypes=[float])(a)


_FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.PRODUCT: np.multiply,
    Op.CHOOSE: lambda a, b, _, side: np.where(side > 0, a, b),
    Op.HYPOT: np.hypot,
    Op.SIGN: np.sign,
    Op.FLOOR: np.floor,
    Op.UNIT: np.nan_to_num,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.ATAN: np.arctan,
    Op.TANH: np.tanh,
    Op.ERF: _erf,
}


def sampler(graph: Graph, values: Sequence[Value], inputs: Sequence[Node]) -> Callable[[Any], Any]:
    """From a row of numbers for each input to a row for each value, in floating point. Other inputs are 0."""
    nodes = [node for node in graph.beneath(values) if node not in inputs]

    def sample(points: Any) -> Any:
        found = dict(zip(inputs, points, strict=True))
        with np.errstate(all="ignore"):
            for node in nodes:
                arguments = [found[argument] for argument in node.arguments]
                if node.op is Op.GIVEN:
                    found[node] = 0.0
                elif node.op is Op.SUM:
                    found[node] = dot(node.numbers, (1.0, *arguments))
                elif node.op is Op.MAX:
                    found[node] = (np.maximum if node.numbers[0] > 0 else np.minimum)(*arguments[:2])
                else:
                    found[node] = _FUNCTIONS.get(node.op, np.power)(*arguments, *node.numbers)
        rows = np.empty((len(values), points.shape[1]))
        for row, value in zip(rows, values, strict=True):
            row[:] = found.get(value, value)
        return rows

    return sample


def limits(value: Value, depth: int = 6) -> tuple[float, float]:
    """Bounds that hold everywhere, as those of a saturation do."""
    if not isinstance(value, Node):
        return value, value
    if value.op in (Op.TANH, Op.ERF, Op.SIN, Op.COS, Op.SIGN):
        return -1.0, 1.0
    if depth and value.op is Op.MAX:
        lows, highs = zip(*(limits(argument, depth - 1) for argument in value.arguments[:2]), strict=True)
        return (max(lows), max(highs)) if value.numbers[0] > 0 else (min(lows), min(highs))
    if depth and value.op is Op.SUM and len(value.arguments) < 2:
        ends = limits(value.arguments[0], depth - 1) if value.arguments else (0.0, 0.0)
        low, high = sorted(value.numbers[0] + sum(value.numbers[1:]) * end for end in ends)
        return low, high
    return -math.inf, math.inf
