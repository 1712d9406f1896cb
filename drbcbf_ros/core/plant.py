"""A model bound to its values: checked, traced into expressions, and callable on numbers."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.backup import ELLIPSOID, GAIN, backup_of
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.limits import SLACK, Inputs, Limits, stated_domain
from drbcbf_ros.core.model import Bounds, Model, stated
from drbcbf_ros.core.sets import Box
from drbcbf_ros.core.symbolic import Buffered, Expression, function, runge_kutta
from drbcbf_ros.core.tracing import MAX_FUNCTIONS, Tracer

_PAST_LIMITS, _PAST_ELLIPSOID = 0.05, 3.0  # how far a derived domain reaches: a share of the range, and a multiple
_LONGEST_STEP = 0.01  # [s], of the numerical integration in `advance`


class Plant:
    """``x``, ``p``, ``f``, ``g``, ``E``, ``u_b``, ``f_cl``, ``h`` and ``h_b`` are CasADi expressions.

    ``ranges`` holds each of the model's ranges that is set, as its index in ``p``, its low end and its high end.
    ``p_values`` has its middle.
    biased: whether f includes the middle of a one-sided disturbance.
    free: the states on which no constraint and no law depends, even through others. Their domain means nothing.
    anchor: by state, where the model would hold it. ``u_b`` and ``h_b`` take those states less the anchor.
    design: None, or what a backup set is still to be fitted to; `with_ellipsoid` then gives the finished plant.
    input_ends: None, or the inputs' lower and upper limits if they move with the state. ``input_set`` then holds all
        that they allow, and ``usable`` has, for each of its faces, the limit for a command made from a sample x.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float | tuple[float, ...]],
        disturbance_bound: float | tuple[float, ...] = 0.0,
        age: float = 0.0,
    ) -> None:
        """``disturbance_bound`` serves to centre a disturbance that has limits: its middle becomes part of f.

        ``age`` is the oldest that the sample behind a command can be [s], which bounds the gain of a designed law.
        """
        self.model, self.name = model, type(model).__name__
        ordered = {name: values[name] for name in model.parameters}
        self.values = SimpleNamespace(**{k: np.array(v) if isinstance(v, tuple) else v for k, v in ordered.items()})
        tracer = Tracer(model, self.values)
        self.states, self.inputs, self.ask, self.x = tracer.states, tracer.inputs, tracer.ask, tracer.x
        if isinstance(model.angles, str) or not set(model.angles) <= set(self.states):
            raise ModelError(f"{self.name}.angles must be a tuple of names from its states, not {model.angles!r}")
        self.angles = tuple(self.states.index(name) for name in model.angles)
        self.ranges: dict[str, tuple[int, float, float]] = {}
        vars(tracer.symbols).update({name: tracer.hold(name, value) for name, value in self._numbers(ordered).items()})
        tracer.uncertain = [name for name, (_, low, high) in self.ranges.items() if low < high]
        known = stated(model, "ranges") is model.ranges and set(model.ranges) <= set(model.parameters)
        if not known and not tracer.is_written_out:
            raise ModelError(f"{self.name}.ranges must be a tuple of names from its parameters, not {model.ranges!r}")
        self.ask("validate", self.values)
        tracer.derive()
        self._trace(tracer, disturbance_bound, age)
        self.p, self.p_values, self._places = tracer.p, tracer.p_values, tracer.places
        self.domain = self._domain(np.ones(len(self.states)))
        for axis in self.angles:
            if self.domain.upper[axis] - self.domain.lower[axis] < 2 * math.pi:
                raise ModelError(f"{self.name}.domain must span a whole turn of the angle {self.states[axis]!r}")
        self.bounds = self._bounds()

    def _numbers(self, values: Mapping[str, Any]) -> dict[str, Vector]:
        """What each parameter's symbol stands for. Fills ``ranges``."""
        numbers: dict[str, Vector] = {}
        for name, value in values.items():
            given = np.ravel(value)
            if name in stated(self.model, "ranges") and len(given):
                if len(given) > 2 or given[0] > given[-1]:
                    raise ModelError(f"{self.name}: 'plant.{name}' must be one number or [low, high], not {value}")
                self.ranges[name] = sum(map(len, numbers.values())), float(given[0]), float(given[-1])
                given = given.mean(keepdims=True)
            numbers[name] = given
        return numbers

    def _trace(self, tracer: Tracer, disturbance_bound: float | tuple[float, ...], age: float) -> None:
        self.f, self.g = tracer.column("drift", self.states), tracer.matrix("actuation", len(self.inputs))
        self.E = tracer.matrix("disturbance_matrix", None)
        self.rate_limits = {self.states.index(k): v for k, v in self.ask("_rate_limits", tracer.symbols).items()}
        limits = Limits(tracer, self.E.size2())
        for name in tracer.uncertain:
            limits.refuse_uncertain(name)
        centred = limits.centred_disturbance(disturbance_bound)
        self.biased = bool(centred and centred[0].any())
        if centred:
            self.f = self.f + self.E @ tracer.hold("middle", centred[0])
            self.E = self.E @ ca.diag(tracer.hold("scale", centred[1]))
        safety, written = limits.safety(), tracer.functions("safety") if tracer.defines("safety") else {}
        if not safety and not written:
            raise ModelError(f"{self.name} has nothing to keep safe: give a state `limits`, or write `safety`")
        self.safety_names = tracer.names("safety", [*safety, *written], MAX_FUNCTIONS)
        safety |= written

        self._ends, inputs, dynamics = stated_domain(tracer), Inputs(tracer, limits), [self.f, self.g, self.E]
        within = {
            f"the domain's {'upper' if side else 'lower'} end of {self.states[axis]}": (1 - 2 * side)
            * (self.x[axis] - self._ends[side, axis])
            for side, axis in np.argwhere(np.isfinite(self._ends)).tolist()
        }
        self.u_b, backup_set, self.design = backup_of(tracer, limits, inputs, dynamics, safety, within, age)
        self.input_set, self.input_ends, self.usable = inputs.set, inputs.ends, inputs.ends and inputs.usable
        self.f_cl = self.f + self.g @ self.u_b
        self.h, self.h_b = ca.vertcat(*safety.values()), ca.vertcat(*backup_set.values())
        self.backup_names = tuple(backup_set)
        # A backup-set function may share its name with a safety function, so users see it with a prefix.
        self.constraint_names = self.safety_names + tuple(f"backup:{name}" for name in self.backup_names)
        self.constraints = ca.vertcat(self.h, self.h_b)

        self.anchor = self._anchor(tracer)
        self.limits = limits.of(self.states)
        unstated = [axis for axis in range(len(self.states)) if not np.isfinite(self._ends[:, axis]).all()]
        bearing = tracer.bearing_on([self.constraints, self.u_b], dynamics) if unstated else []
        self.free = tuple(axis for axis in unstated if axis not in bearing and axis not in self.angles)

    def _anchor(self, tracer: Tracer) -> dict[int, Expression]:
        given = tracer.by_name("anchor", tracer.optional("anchor"), self.states)
        if given and self.design:
            raise ModelError(f"{self.name}.anchor needs a `backup` and a `backup_set` beside it")
        for axis in (*tracer.reads(self.f, self.g, self.E, *(self.input_ends or ())), *self.angles):
            if self.states[axis] in given:
                raise ModelError(
                    f"{self.name}.anchor names {self.states[axis]!r}, which is an angle or a state that the dynamics "
                    "read, or an input's limits do; only one that may be shifted freely, such as a position, can be "
                    "anchored"
                )
        return {self.states.index(k): tracer.expression(f"anchor[{k!r}]", value, 1, 1) for k, value in given.items()}

    def _domain(self, extents: Vector) -> Box:
        """Each end as stated, or else a little past the state's limit, or else well past the designed ellipsoid."""
        ends, sides = self._ends.copy(), np.array([-1.0, 1.0])
        for axis, name in enumerate(self.states):
            guess = self.limits[:, axis].copy()
            if axis in self.angles or axis in self.free:
                guess = sides * (math.pi if axis in self.angles else 1.0)
            else:
                if self.design:
                    around = self.design.rest.state[axis] + sides * _PAST_ELLIPSOID * extents[axis]
                    guess = np.where(np.isfinite(guess), guess, around)
                guess = np.where(np.isfinite(ends[:, axis]), ends[:, axis], guess)
                if not np.isfinite(guess).all():
                    raise ModelError(
                        f"{self.name}.domain must give {name!r} a range, such as {{{name!r}: (-10, 10)}}, that holds "
                        "the backup set. It is no limit, only where the proofs look"
                    )
                guess += sides * _PAST_LIMITS * (guess[1] - guess[0])
            ends[:, axis] = np.where(np.isfinite(ends[:, axis]), ends[:, axis], guess)
        return Box(*ends)

    def _with(self, name: str, value: Vector) -> Plant:
        other = copy.copy(self)
        for key, member in vars(Plant).items():
            if isinstance(member, cached_property):
                vars(other).pop(key, None)
        other.p_values = self.p_values.copy()
        other.p_values[self._places[name]] = value
        return other

    def with_slack(self, slack: Vector, reach: Vector) -> Plant:
        """A copy whose commands keep ``slack`` from each input limit that moves. ``reach`` places the set's faces."""
        other, (lower, upper) = self._with(SLACK, slack), np.split(reach, 2)
        other.input_set = Box(-lower, upper)
        return other

    def with_gain(self, gain: Vector) -> Plant:
        """A copy whose designed law has one of the design's ``brisker`` gains."""
        return self._with(GAIN, gain)

    def with_ellipsoid(self, shape: Matrix) -> Plant:
        """A copy whose backup set is |shape (x - x_0)| <= 1 on the steered states. ``shape`` is lower triangular."""
        assert self.design
        other = self._with(ELLIPSOID, shape[np.tril_indices(len(shape))])
        other.domain = self._domain(self.design.extents(shape))
        return other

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

    def implied(self, name: str, message: str = "") -> Any:
        """What follows from the plant for a parameter that is unset, or None. Field paths are for a type of message."""
        return None

    def slope(self, u: Expression, d: Expression) -> Expression:
        """dx/dt under a command and a disturbance."""
        if self.input_ends:
            u = ca.fmin(ca.fmax(u, self.input_ends[0]), self.input_ends[1])
        slope = self.f + self.g @ u + self.E @ d
        for axis, limit in self.rate_limits.items():
            slope[axis] = ca.fmax(-limit, ca.fmin(slope[axis], limit))
        return slope

    def value(self, expression: Expression, state: ArrayLike) -> Matrix:
        """An expression's value at one state."""
        return np.array(function("value", [self.x, self.p], [expression])(state, self.p_values))

    def numeric(self, outputs: list[Expression], *inputs: Expression) -> Buffered:
        """``outputs`` as a fast function of x and ``inputs``, with the plant's values in place."""
        bound = Buffered(function("numeric", [self.x, *inputs, self.p], outputs))
        bound.inputs[-1][:] = self.p_values
        return bound

    @cached_property
    def fingerprint(self) -> tuple[Any, ...]:
        """All that a derived constant or a verdict about the plant depends on."""
        more = (*(self.input_ends or ()), *self.rate_limits.values(), *self.anchor.values())
        parts = function("plant", [self.x, self.p], [self.f, self.g, self.E, self.u_b, self.h, self.h_b, *more])
        sets = (self.p_values, self.input_set.normals, self.input_set.limits, self.domain.limits)
        names = (self.states, self.inputs, self.constraint_names, self.angles, self.ranges, list(self.rate_limits))
        return (parts.serialize(), [array.tolist() for array in sets], names, list(self.anchor))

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
