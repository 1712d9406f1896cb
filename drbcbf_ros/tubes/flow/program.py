"""A graph laid out for forms.c: which terms each Taylor form has, and where each operation adds to them."""

from __future__ import annotations

import ctypes
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.tubes.flow.graph import Graph, Node, Op, Value

# The parts of a form, in the order of forms.c. The symbols of one ball have a norm of at most 1; others are in [-1, 1].
LINEAR, QUADRATIC, CUBIC, DISTURBANCE_BALL, ERROR_BALL, SYMBOL, PARTS = range(7)
Term: TypeAlias = tuple[int, ...]  # a part, then a monomial's variables or a symbol's number

MAX_TERMS = 2000  # of one form: the allowance for rounding covers sums of this length
MAX_WORK = 2_000_000  # entries of one program's code
_FORM_BYTES = 128  # at least forms.c's `form`
_OWN = 1 << 20  # symbols that operations make are numbered from here


class Given(NamedTuple):
    """An input: a centre plus coefficient times term, give or take a slack."""

    place: int  # of its centre among the values; its slack and its coefficients follow
    terms: tuple[Term, ...]


class Inputs:
    """The inputs of a graph, and their ``values``, which the C code may write anew before it runs a program."""

    def __init__(self, graph: Graph, variables: int, hidden: int = 0) -> None:
        """``hidden`` more variables follow the others. A flat form has no term in them."""
        self.graph, self.variables, self.hidden = graph, variables, hidden
        self.given: dict[Node, Given] = {}
        self._numbers: list[float] = []

    def add(self, centre: float = 0.0, slack: float = 0.0, terms: Mapping[Term, float] | None = None) -> Node:
        node, ordered = self.graph.given(), sorted((terms or {}).items())
        self.given[node] = Given(len(self._numbers), tuple(term for term, _ in ordered))
        self._numbers += [centre, slack, *(coefficient for _, coefficient in ordered)]
        return node

    @cached_property
    def values(self) -> Vector:
        """Ask for these once all inputs are added."""
        return np.array(self._numbers, dtype=np.float64)


class Wanted(NamedTuple):
    """An output: a polynomial of up to ``degree``. If ``flat``, its monomials are then bounded and become a symbol."""

    value: Value
    degree: int
    flat: bool = True


class Program:
    """``address`` is that of forms.c's Program.

    With ``correlated``, what an operation leaves out becomes a symbol of its own, which may cancel later.
    """

    def __init__(self, inputs: Inputs, outputs: Sequence[Wanted], correlated: bool = True) -> None:
        graph, variables, self._given = inputs.graph, inputs.variables + inputs.hidden, inputs.values
        self._shown = inputs.variables
        self._correlated = correlated
        self._code: list[int] = []
        self._numbers: list[float] = []
        self._terms: list[dict[Term, int]] = []  # per form, each term's place in it
        self._forms: dict[Node, int] = {}
        self._made: dict[tuple[object, ...], int] = {}
        self._monomials: dict[Term, int] = {(axis,): axis for axis in range(variables)}
        self._factors: list[int] = []

        results = [graph.as_node(output.value) for output in outputs]
        nodes = graph.beneath(results)
        degrees: Counter[Node] = Counter()
        uses: Counter[Node] = Counter(results)
        for result, output in zip(results, outputs, strict=True):
            degrees[result] = max(degrees[result], output.degree)
        for node in reversed(nodes):
            for argument in node.arguments:
                degrees[argument] = max(degrees[argument], degrees[node])
                uses[argument] += 1 if node.op is Op.SUM else 2
        uses.update(results)
        for node in nodes:
            if node.op is Op.GIVEN:
                self._forms[node] = self._emit(Op.GIVEN, inputs.given[node].terms, [], [inputs.given[node].place])
            elif node.op is not Op.SUM or uses[node] > 1:  # a sum that only feeds one other is made part of it
                self._forms[node] = self._operation(node, degrees[node])
        ends = [
            self._flat(self._forms[result]) if output.flat else self._forms[result]
            for result, output in zip(results, outputs, strict=True)
        ]
        self._lay_out(variables, ends)

    def _operation(self, node: Node, degree: int) -> int:
        if node.op is Op.SUM:
            return self._sum(node, degree)
        forms = [self._operand(argument, degree) for argument in node.arguments]
        own = self._correlated and degree > 1
        if node.op is Op.PRODUCT:
            return self._product(Op.PRODUCT, forms[0], forms[1], degree)
        if node.op in (Op.SIGN, Op.FLOOR):
            return self._emit(node.op, (), [], forms, own)
        if node.op <= Op.UNIT:
            return self._emit(node.op, (), forms[:2], forms[2:], own, node.numbers)
        powers = forms[:1]
        while len(powers) < degree and any(term[0] <= CUBIC for term in self._terms[forms[0]]):
            powers.append(self._product(Op.DEVIATIONS, powers[-1], forms[0], degree))
        return self._emit(node.op, (), powers, [], own, node.numbers or (0.0,))

    def _operand(self, node: Node, degree: int) -> int:
        return self._flat(self._forms[node]) if degree <= 1 else self._forms[node]

    def _sum(self, node: Node, degree: int) -> int:
        offsets, weights, forms, pending = [], [], [], [(1.0, node)]
        while pending:
            weight, part = pending.pop()
            if part in self._forms:
                weights.append(weight)
                forms.append(self._operand(part, degree))
            else:
                offsets.append(weight * part.numbers[0])
                pending += [(weight * w, inner) for w, inner in zip(part.numbers[1:], part.arguments, strict=True)]
        return self._emit(Op.SUM, (), forms, [], False, (sum(offsets), sum(map(abs, offsets)), *weights))

    def _product(self, op: Op, a: int, b: int, degree: int) -> int:
        if (op, a, b, degree) not in self._made:
            left, right = (
                [(term, place) for term, place in self._terms[f].items() if term[0] <= CUBIC] for f in (a, b)
            )
            pairs = [
                (i, j, (one[0] + other[0] + 1, *sorted(one[1:] + other[1:])))
                for one, i in left
                for other, j in right
                if one[0] + other[0] + 2 <= degree
            ]
            own = self._correlated and degree > 1 and bool(self._terms[a] and self._terms[b])
            form = self._emit(op, (term for *_, term in pairs), [a, b] * (op is Op.PRODUCT), [a, b, degree], own)
            self._code += [len(pairs), *(entry for i, j, term in pairs for entry in (i, j, self._terms[form][term]))]
            self._made[op, a, b, degree] = form
        return self._made[op, a, b, degree]

    def _flat(self, form: int) -> int:
        """The form with its monomials, and the symbols that operations made, as one new symbol."""
        terms = self._terms[form]
        kept = [term for term in terms if term[1] < (self._shown, 0, 0, _OWN, _OWN, _OWN)[term[0]]]
        if len(terms) - len(kept) <= any(term[1] >= _OWN for term in terms):
            return form
        if (Op.FLATTEN, form) not in self._made:
            flat = self._made[Op.FLATTEN, form] = self._emit(Op.FLATTEN, kept, [], [form], self._correlated)
            squares = [place for term, place in terms.items() if term[0] == QUADRATIC and term[1] == term[2]]
            mixed = [term for term in terms if term[0] == QUADRATIC and term[1] != term[2]]
            rest = [place for term, place in terms.items() if term[0] != QUADRATIC and term not in kept]
            for places in ([terms[term] for term in kept], squares, rest):
                self._code += [len(places), *places]
            while mixed:  # as one variable times a linear form, the busiest variable first
                axis = Counter(axis for term in mixed for axis in term[1:]).most_common(1)[0][0]
                group, mixed = [t for t in mixed if axis in t[1:]], [t for t in mixed if axis not in t[1:]]
                self._code += [len(group), axis, *(terms[t] for t in group), *(t[1] + t[2] - axis for t in group)]
            self._code.append(0)
            self._made[Op.FLATTEN, flat] = flat
        return self._made[Op.FLATTEN, form]

    def _emit(
        self,
        op: Op,
        terms: Iterable[Term],
        mixed: list[int],
        others: list[int],
        own: bool = False,
        numbers: Sequence[float] = (),
    ) -> int:
        """Add an instruction that makes a new form, of ``terms`` and of multiples of the ``mixed`` forms."""
        form = len(self._terms)
        found = {*terms, *(term for source in mixed for term in self._terms[source]), *[(SYMBOL, _OWN + form)] * own}
        if len(found) > MAX_TERMS or len(self._code) > MAX_WORK:
            raise ModelError("the model is too large for 'tube: flow': too many states meet in its nonlinear terms")
        places = {term: place for place, term in enumerate(sorted(found))}
        self._terms.append(places)
        self._code += [op, own, len(self._numbers), len(mixed), len(others), *mixed, *others]
        self._code += [places[term] for source in mixed for term in self._terms[source]]
        self._numbers += numbers
        return form

    def _key(self, term: Term) -> int:
        """A symbol's number, or where a monomial's size is kept. A monomial is an earlier one times a variable."""
        if term[0] > CUBIC:
            return term[1]
        if term[1:] not in self._monomials:
            self._factors += [self._key((term[0] - 1, *term[1:-1])), term[-1]]
            self._monomials[term[1:]] = len(self._monomials)
        return self._monomials[term[1:]]

    def _lay_out(self, variables: int, outputs: list[int]) -> None:
        keys = [self._key(term) for terms in self._terms for term in terms]
        counts = Counter((form, term[0]) for form, terms in enumerate(self._terms) for term in terms)
        edges = np.cumsum([0, *(counts[form, part] for form in range(len(self._terms)) for part in range(PARTS))])
        self._arrays: list[np.ndarray] = [
            *(np.array(entries, dtype=np.intc) for entries in (self._code, edges, keys, self._factors, outputs)),
            np.array(self._numbers, dtype=np.float64),
            self._given,
            np.zeros(len(keys)),
            np.zeros(len(self._monomials)),
            np.zeros(len(self._terms) * _FORM_BYTES // 8),
        ]
        fields = [array.ctypes.data for array in self._arrays]
        self.work = 16 * len(self._terms) + (len(self._code) + len(keys)) // 2
        fields += [len(self._terms), variables, len(self._monomials), len(outputs), self.work]
        self._fields = (ctypes.c_size_t * len(fields))(*fields)
        self.address, self.output_count = ctypes.addressof(self._fields), len(outputs)
