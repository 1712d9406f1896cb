"""Calling a model's methods with symbols, and checking what they return."""

from __future__ import annotations

import difflib
import inspect
import math
import traceback
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.model import Model, explain
from drbcbf_ros.core.symbolic import Expression, function

MAX_STATES = 50
MAX_INPUTS = 50
MAX_FUNCTIONS = 500
_TRUTH_VALUES = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)


def _named(x: Expression, names: tuple[str, ...], shadow: bool) -> Expression:
    """``x`` with its entries by name too. With ``shadow``, a state called T wins over CasADi's transpose."""

    class State(ca.SX):
        def __getitem__(self, key: Any) -> Expression:
            if isinstance(key, str) and key not in names:
                raise ValueError(f"x has no {key!r}{_choices(key, names)}")
            return x[names.index(key) if isinstance(key, str) else key]

        def __getattr__(self, name: str) -> Expression:
            if name not in names:
                raise AttributeError(f"x has no {name!r}{_choices(name, names)}")
            return self[name]

    if shadow and "T" in names:
        State.T = x[names.index("T")]
    return State(x)


def _choices(name: Any, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(str(name), list(known), n=1)
    return f"; did you mean {near[0]!r}?" if near else f"; choose from {', '.join(known)}"


def _takes(member: Any, arguments: list[str]) -> bool:
    return inspect.ismethod(member) and list(inspect.signature(member).parameters) == arguments


class Tracer:
    """``x`` is the state's symbol. ``p`` holds the model's parameters and then derived values, all in ``p_values``."""

    def __init__(self, model: Model, values: SimpleNamespace) -> None:
        """``values`` is what the model's numeric methods see."""
        self.model, self.values, self.name = model, values, type(model).__name__
        self.states = self.names("states", model.states, MAX_STATES)
        self.inputs = self.names("inputs", model.inputs, MAX_INPUTS)
        self.x, self.p = ca.SX.sym("x", len(self.states)), ca.SX(0, 1)
        self.p_values: Vector = np.zeros(0)
        self.symbols = SimpleNamespace()  # what its other methods see
        self.places: dict[str, slice] = {}  # of derived values, in ``p``
        self.uncertain: list[str] = []  # the parameters that the config gives as two different ends

    def hold(self, name: str, value: ArrayLike, where: NDArray[np.bool_] | None = None) -> Expression:
        """A symbol for a vector, or for a matrix's entries ``where`` true, so that a new value needs no new kernel."""
        numbers = np.ravel(value) if where is None else np.asarray(value)[where]
        symbol, start = ca.SX.sym(name, len(numbers)), len(self.p_values)
        self.p, self.p_values = ca.vertcat(self.p, symbol), np.append(self.p_values, numbers)
        self.places[name] = slice(start, len(self.p_values))
        return symbol if where is None else ca.SX(ca.sparsify(ca.DM(1.0 * where.T)).sparsity(), symbol).T

    def derive(self) -> None:
        """Add the model's `derived_values` to its parameters. A matrix keeps its shape."""
        if self.is_written_out and not _takes(self.model.derived_values, ["p"]):
            return  # a model from the first release may use the name otherwise
        given = self.ask("derived_values", self.values)
        if not isinstance(given, Mapping):
            raise ModelError(f"{self.name}.derived_values must return a dict by name, not {given!r:.60}")
        for name, value in given.items():
            place = f"{self.name}.derived_values[{name!r}]"
            if not isinstance(name, str) or hasattr(self.values, name):
                raise ModelError(f"{place} needs a name that no parameter has")
            try:
                numbers = np.array(value, dtype=np.float64)
            except (TypeError, ValueError):
                numbers = np.array(math.nan)
            if numbers.ndim > 2 or not np.isfinite(numbers).all():
                raise ModelError(f"{place} must be a number, a vector or a matrix, and finite; got {value!r:.60}")
            symbol = self.hold(f"derived {name}", numbers)
            setattr(self.symbols, name, symbol.reshape(numbers.shape[::-1]).T if numbers.ndim == 2 else symbol)
            setattr(self.values, name, numbers if numbers.ndim else float(numbers))
        lists = {name: value for name, value in given.items() if np.size(value) > 1}
        self.refuse_ends_as_entries("derived_values", lists, lambda found: found)

    def refuse_ends_as_entries(self, method: str, arrays: Mapping[str, Any], arrays_of: Callable[[Any], Any]) -> None:
        """NumPy takes a range for a vector, and would so give one entry the low end and another the high end.

        That shows in ``arrays``, which ``arrays_of`` takes from what ``method`` returns, when the ends change places.
        """
        for parameter in self.uncertain if arrays else ():
            swapped = vars(self.values) | {parameter: getattr(self.values, parameter)[::-1]}
            try:
                others = arrays_of(self.ask(method, SimpleNamespace(**swapped)))
            except ModelError:  # so it tells the ends apart
                continue
            for name, array in arrays.items():
                if np.shape(array) != np.shape(others.get(name)) or not np.allclose(array, others[name], atol=0.0):
                    raise ModelError(
                        f"{self.name}.{method} takes the two ends of 'plant.{parameter}' for the entries of a vector, "
                        f"in {name!r}; work that out in a method with x, where the range is one symbol, or pick one "
                        "value with numpy.min, numpy.max or numpy.mean"
                    )

    def names(self, what: str, names: Any, limit: int) -> tuple[str, ...]:
        if not isinstance(names, tuple | list) or not names or not all(isinstance(n, str) and n for n in names):
            cure = f"; a tuple of one needs a comma, as in ({names!r:.80},)" if isinstance(names, str) else ""
            raise ModelError(f"{self.name}.{what} needs at least one name, and only names; got {names!r:.80}{cure}")
        if len(set(names)) < len(names):
            raise ModelError(f"{self.name}.{what} repeats a name: {names!r:.80}")
        if len(names) > limit:
            raise ModelError(f"{self.name}.{what} has {len(names)} entries; the limit is {limit}")
        return tuple(names)

    def defines(self, method: str) -> bool:
        """Whether the model has a method of its own, in place of the default."""
        return getattr(getattr(self.model, method), "__func__", None) is not getattr(Model, method)

    @property
    def is_written_out(self) -> bool:
        """Whether the model leaves nothing to `limits` or to design, as all had to in the first release."""
        return all(map(self.defines, ("safety", "backup", "backup_set", "input_set", "domain")))

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of the model, turning whatever it raises into a ModelError."""
        try:
            return getattr(self.model, method)(*arguments)
        except Exception as error:
            if method in ("validate", "derived_values") and isinstance(error, ValueError):
                raise ModelError(f"{self.name}: {error}") from error
            entered = len(traceback.extract_tb(error.__traceback__)) > 1
            if not entered and "positional argument" in str(error) and hasattr(Model, method):
                wanted = ", ".join(inspect.signature(getattr(Model, method)).parameters)
                raise ModelError(f"{self.name}.{method} must be written `def {method}({wanted})`") from error
            raise ModelError(f"{self.name}.{method}: {explain(error, self.model)}") from error

    def trace(self, method: str) -> Any:
        return self.ask(method, _named(self.x, self.states, not self.is_written_out), self.symbols)

    def optional(self, method: str) -> Any:
        """`trace`, for a method that is newer than the first release. A model from then may use its name otherwise."""
        if not self.is_written_out:
            return self.trace(method)
        try:
            given = self.trace(method)
        except ModelError:
            if _takes(getattr(self.model, method), ["x", "p"]):
                raise
            return {}
        return given if isinstance(given, Mapping) else {}

    def by_name(self, method: str, given: Any, known: tuple[str, ...]) -> Mapping[str, Any]:
        """What ``method`` returned, which must be a dict with keys from ``known``."""
        if not isinstance(given, Mapping):
            raise ModelError(f"{self.name}.{method} must return a dict by name, not {given!r:.60}")
        for key in given:
            if known.count(key) != 1:
                fault = ", which stands for two things" if key in known else _choices(key, known)
                raise ModelError(f"{self.name}.{method} names {key!r}{fault}")
        return given

    def numbers(self, method: str, known: tuple[str, ...]) -> dict[str, float]:
        """The finite numbers, by name, that a numeric method returns."""
        found = {}
        for name, value in self.by_name(method, self.ask(method, self.values), known).items():
            try:
                found[name] = float(value)
            except (TypeError, ValueError):
                found[name] = math.nan
            if not math.isfinite(found[name]):
                raise ModelError(f"{self.name}.{method}[{name!r}] must be one finite number, not {value!r:.60}")
        return found

    def column(self, method: str, rows: tuple[str, ...]) -> Expression:
        """A vector, given in order or as a dict with every name."""
        value = self.trace(method)
        if isinstance(value, Mapping):
            missing = [name for name in rows if name not in self.by_name(method, value, rows)]
            if missing:
                raise ModelError(f"{self.name}.{method} leaves out {missing[0]!r}; write 0 if that is what it is")
            value = [self.expression(f"{method}[{name!r}]", value[name], 1, 1) for name in rows]
        return self.expression(method, value, len(rows), 1)

    def matrix(self, method: str, columns: int | None) -> Expression:
        """A row for each state, given in order or as a dict without the rows that are zero."""
        value = self.trace(method)
        if isinstance(value, Mapping):
            rows = {}
            for name, row in self.by_name(method, value, self.states).items():
                entries = row.T if isinstance(row, ca.SX) and row.is_column() else row
                entries = [np.ravel(row).tolist()] if isinstance(row, np.ndarray) else entries
                entries = [row] if isinstance(row, list | tuple) else entries
                rows[name] = self.expression(f"{method}[{name!r}]", entries, 1, columns)
                columns = rows[name].size2()
            value = ca.vertcat(*(rows.get(name, ca.SX(1, columns or 1)) for name in self.states))
        return self.expression(method, value, len(self.states), columns)

    def functions(self, method: str) -> dict[str, Expression]:
        """The functions by name that describe a set."""
        given = self.trace(method)
        if not isinstance(given, Mapping):
            raise ModelError(f"{self.name}.{method} must return a dict of functions by name")
        found = {}
        for name in self.names(method, list(given), MAX_FUNCTIONS):
            found[name] = self.expression(f"{method}[{name!r}]", given[name], 1, 1)
            if any(found[name].is_op(op) for op in _TRUTH_VALUES):
                raise ModelError(
                    f"{self.name}.{method}[{name!r}] is true or false, but must be a number that is negative "
                    "outside the set: write `limit - x` for `x < limit`"
                )
        return found

    def expression(self, place: str, value: Any, rows: int, columns: int | None) -> Expression:
        place = f"{self.name}.{place}"
        try:
            if isinstance(value, np.ndarray):
                value = value.tolist()
            if isinstance(value, list | tuple):
                value = ca.vertcat(*(ca.horzcat(*row) if isinstance(row, list | tuple) else row for row in value))
            expression = ca.sparsify(ca.SX(value))
        except (NotImplementedError, RuntimeError, TypeError):
            raise ModelError(f"{place} must return CasADi SX expressions or numbers, not {value!r:.60}") from None
        if expression.size1() != rows or expression.size2() != (columns or max(expression.size2(), 1)):
            fault = f"{place} has shape {expression.shape}, but must have ({rows}, {columns or 'k'})"
            for name, symbol in vars(self.symbols).items():
                if symbol.numel() == 2 and ca.depends_on(expression, symbol):
                    fault += f"; 'plant.{name}' is a list, so if it means [low, high], name it in the model's `ranges`"
            raise ModelError(fault)
        traced = ca.Function("traced", [self.x, self.p], [expression], {"allow_free": True})
        if traced.has_free():
            raise ModelError(f"{place} uses symbols other than x and p: {', '.join(traced.get_free())}")
        for index in range(traced.n_instructions()):
            if traced.instruction_id(index) == ca.OP_CONST and not math.isfinite(traced.instruction_constant(index)):
                raise ModelError(f"{place} holds a NaN or an infinity; on symbols use casadi.sin, not math.sin")
        return expression

    def reads(self, *expressions: Expression) -> list[int]:
        """The states on which any of the expressions depends."""
        whole = ca.vertcat(ca.SX(0), *(ca.vec(expression) for expression in expressions))
        graph = function("reads", [self.x, self.p], [whole])
        steps = (step for step in range(graph.n_instructions()) if graph.instruction_id(step) == ca.OP_INPUT)
        return sorted({entry for argument, entry in map(graph.instruction_input, steps) if argument == 0})

    def bearing_on(self, expressions: list[Expression], dynamics: list[Expression]) -> list[int]:
        """The states that the expressions read, and all that move those. ``dynamics`` have a row for each state."""
        axes, count = self.reads(*expressions), -1
        while len(axes) > count:
            count, axes = len(axes), sorted({*axes, *self.reads(*(part[axes, :] for part in dynamics))})
        return axes

    def value(self, expression: Expression, state: ArrayLike = 0.0) -> Matrix:
        """An expression's value at one state."""
        return np.array(function("value", [self.x, self.p], [expression])(state, self.p_values))
