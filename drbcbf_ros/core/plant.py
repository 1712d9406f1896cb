"""A model bound to its values: checked, traced into expressions, and callable on numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.model import Bounds, Model, explain
from drbcbf_ros.core.sets import Box, Polytope
from drbcbf_ros.core.symbolic import Buffered, Expression, function, runge_kutta

MAX_STATES = 50
MAX_INPUTS = 50
MAX_FUNCTIONS = 500
_TRUTH_VALUES = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_LONGEST_STEP = 0.01  # [s], of the numerical integration in `advance`


class Plant:
    """``x``, ``p``, ``f``, ``g``, ``E``, ``u_b``, ``f_cl``, ``h`` and ``h_b`` are CasADi expressions.

    ``ranges`` holds each of the model's ranges that is set, as its index in ``p``, its low end and its high end.
    ``p_values`` has its middle.
    """

    def __init__(self, model: Model, values: Mapping[str, float | tuple[float, ...]]) -> None:
        self.model = model
        self.name = type(model).__name__
        self.states = self._names("states", model.states, MAX_STATES)
        self.inputs = self._names("inputs", model.inputs, MAX_INPUTS)
        if isinstance(model.angles, str) or not set(model.angles) <= set(self.states):
            raise ModelError(f"{self.name}.angles must be a tuple of names from its states, not {model.angles!r}")
        self.angles = tuple(self.states.index(name) for name in model.angles)
        ordered = {name: values[name] for name in model.parameters}
        self.values = SimpleNamespace(**{k: np.array(v) if isinstance(v, tuple) else v for k, v in ordered.items()})
        self.ranges: dict[str, tuple[int, float, float]] = {}
        numbers = self._numbers(ordered)
        self.p_values: Vector = np.concatenate([np.zeros(0), *numbers.values()])
        self.ask("validate", self.values)
        self._trace({name: ca.SX.sym(name, len(value)) for name, value in numbers.items()})
        self.input_set: Polytope = self._set("input_set", Polytope, self.inputs)
        self.domain: Box = self._set("domain", Box, self.states)
        for axis in self.angles:
            if self.domain.upper[axis] - self.domain.lower[axis] < 2 * math.pi:
                raise ModelError(f"{self.name}.domain must span a whole turn of the angle {self.states[axis]!r}")
        self.bounds = self._bounds()

    def _numbers(self, values: Mapping[str, Any]) -> dict[str, Vector]:
        """What each parameter's symbol stands for. Fills ``ranges``."""
        numbers: dict[str, Vector] = {}
        for name, value in values.items():
            given = np.ravel(value)
            if name in self.model.ranges and len(given):
                if len(given) > 2 or given[0] > given[-1]:
                    raise ModelError(f"{self.name}: 'plant.{name}' must be one number or [low, high], not {value}")
                self.ranges[name] = sum(map(len, numbers.values())), float(given[0]), float(given[-1])
                given = given.mean(keepdims=True)
            numbers[name] = given
        return numbers

    def _names(self, what: str, names: Any, limit: int) -> tuple[str, ...]:
        if not isinstance(names, tuple | list) or not names or not all(isinstance(n, str) and n for n in names):
            raise ModelError(f"{self.name}.{what} needs at least one name, and only names; got {names!r:.80}")
        if len(set(names)) < len(names):
            raise ModelError(f"{self.name}.{what} repeats a name: {names!r:.80}")
        if len(names) > limit:
            raise ModelError(f"{self.name}.{what} has {len(names)} entries; the limit is {limit}")
        return tuple(names)

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of the model, turning whatever it raises into a ModelError."""
        try:
            return getattr(self.model, method)(*arguments)
        except Exception as error:
            if method == "validate" and isinstance(error, ValueError):
                raise ModelError(f"{self.name}: {error}") from error
            raise ModelError(f"{self.name}.{method}: {explain(error, self.model)}") from error

    def _trace(self, symbols: dict[str, Expression]) -> None:
        n, m = len(self.states), len(self.inputs)
        self.x = ca.SX.sym("x", n)
        self.p = ca.vertcat(ca.SX(0, 1), *symbols.values())
        arguments = (self.x, SimpleNamespace(**symbols))

        def traced(method: str, rows: int, columns: int | None) -> Expression:
            return self._expression(method, self.ask(method, *arguments), rows, columns)

        def named(method: str) -> tuple[tuple[str, ...], Expression]:
            functions = self.ask(method, *arguments)
            if not isinstance(functions, Mapping):
                raise ModelError(f"{self.name}.{method} must return a dict of functions by name")
            names = self._names(method, list(functions), MAX_FUNCTIONS)
            heights = [self._expression(f"{method}[{name!r}]", functions[name], 1, 1) for name in names]
            for name, h in zip(names, heights, strict=True):
                if any(h.is_op(op) for op in _TRUTH_VALUES):
                    raise ModelError(
                        f"{self.name}.{method}[{name!r}] is true or false, but must be a number that is negative "
                        "outside the set: write `limit - x` for `x < limit`"
                    )
            return names, ca.vertcat(*heights)

        self.f, self.g, self.u_b = traced("drift", n, 1), traced("actuation", n, m), traced("backup", m, 1)
        self.E = traced("disturbance_matrix", n, None)
        self.rate_limits = {self.states.index(k): v for k, v in self.ask("_rate_limits", arguments[1]).items()}
        self.f_cl = self.f + self.g @ self.u_b
        self.safety_names, self.h = named("safety")
        self.backup_names, self.h_b = named("backup_set")
        # A backup-set function may share its name with a safety function, so users see it with a prefix.
        self.constraint_names = self.safety_names + tuple(f"backup:{name}" for name in self.backup_names)
        self.constraints = ca.vertcat(self.h, self.h_b)

    def _expression(self, place: str, value: Any, rows: int, columns: int | None) -> Expression:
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
            raise ModelError(f"{place} has shape {expression.shape}, but must have ({rows}, {columns or 'k'})")
        traced = ca.Function("traced", [self.x, self.p], [expression], {"allow_free": True})
        if traced.has_free():
            raise ModelError(f"{place} uses symbols other than x and p: {', '.join(traced.get_free())}")
        for index in range(traced.n_instructions()):
            if traced.instruction_id(index) == ca.OP_CONST and not math.isfinite(traced.instruction_constant(index)):
                raise ModelError(f"{place} holds a NaN or an infinity; on symbols use casadi.sin, not math.sin")
        return expression

    def _set(self, method: str, kind: type, axes: tuple[str, ...]) -> Any:
        found = self.ask(method, self.values)
        if not isinstance(found, Polytope) or not isinstance(found, kind):
            raise ModelError(f"{self.name}.{method} must return a {'Box' if kind is Box else 'Box or a Polytope'}")
        if len(found.lower) != len(axes):
            raise ModelError(f"{self.name}.{method} has {len(found.lower)} dimensions, but must have {len(axes)}")
        return found

    def _bounds(self) -> Bounds:
        bounds = self.ask("bounds", self.values)
        if not isinstance(bounds, Bounds) or not all(
            isinstance(b, Mapping) for b in (bounds.lipschitz, bounds.curvature)
        ):
            raise ModelError(f"{self.name}.bounds must return Bounds, with dicts by name for lipschitz and curvature")
        for name in (*bounds.lipschitz, *bounds.curvature):
            if name not in self.constraint_names:
                raise ModelError(f"{self.name}.bounds names {name!r}; choose from {', '.join(self.constraint_names)}")
        sizes = (*bounds.lipschitz.values(), *bounds.curvature.values(), bounds.backup_speed, bounds.flow_lipschitz)
        for value, least in (*((size, 0.0) for size in sizes), (bounds.contraction_rate, -math.inf)):
            if value is not None and not (isinstance(value, int | float) and math.isfinite(value) and value >= least):
                raise ModelError(
                    f"{self.name}.bounds must be finite and, but for the rate, not negative; got {value!r}"
                )
        return bounds

    def slope(self, u: Expression, d: Expression) -> Expression:
        """dx/dt under a command and a disturbance."""
        slope = self.f + self.g @ u + self.E @ d
        for axis, limit in self.rate_limits.items():
            slope[axis] = ca.fmax(-limit, ca.fmin(slope[axis], limit))
        return slope

    def numeric(self, outputs: list[Expression], *inputs: Expression) -> Buffered:
        """``outputs`` as a fast function of x and ``inputs``, with the plant's values in place."""
        bound = Buffered(function("numeric", [self.x, *inputs, self.p], outputs))
        bound.inputs[-1][:] = self.p_values
        return bound

    @cached_property
    def fingerprint(self) -> tuple[Any, ...]:
        """All that a derived constant or a verdict about the plant depends on."""
        parts = function("plant", [self.x, self.p], [self.f, self.g, self.E, self.u_b, self.h, self.h_b])
        sets = (self.p_values, self.input_set.normals, self.input_set.limits, self.domain.limits)
        names = (self.states, self.inputs, self.constraint_names, self.angles, self.ranges, list(self.rate_limits))
        return (parts.serialize(), [array.tolist() for array in sets], names)

    @cached_property
    def _safety(self) -> Buffered:
        return self.numeric([self.h])

    @cached_property
    def _dynamics(self) -> Buffered:
        return self.numeric([self.f, self.g.T, self.E.T])

    @cached_property
    def _step(self) -> Buffered:
        u, d, dt = ca.SX.sym("u", len(self.inputs)), ca.SX.sym("d", self.E.size2()), ca.SX.sym("dt")
        slope = self.slope(u, d)
        return self.numeric([runge_kutta(lambda x: ca.substitute(slope, self.x, x), self.x, dt)], u, d, dt)

    def safety(self, state: ArrayLike) -> Vector:
        """The values of h."""
        self._safety.inputs[0][:] = state
        self._safety.run()
        return self._safety.outputs[0].copy()

    def dynamics(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        """f, g and E."""
        self._dynamics.inputs[0][:] = state
        self._dynamics.run()
        f, g, e = self._dynamics.outputs
        return f.copy(), g.reshape(len(f), -1).copy(), e.reshape(len(f), -1).copy()

    def advance(self, state: ArrayLike, command: ArrayLike, dt: float, disturbance: ArrayLike | None = None) -> Vector:
        """The state after ``dt`` seconds of a constant command and disturbance."""
        steps = max(1, math.ceil(dt / _LONGEST_STEP - 1e-9))
        x, u, d, length, _ = self._step.inputs
        x[:], u[:], d[:], length[0] = state, command, 0.0 if disturbance is None else disturbance, dt / steps
        for _step in range(steps):
            self._step.run()
            x[:] = self._step.outputs[0]
        return x.copy()
