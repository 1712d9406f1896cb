"""A model's `limits`: plain ranges by name, turned into safety functions, an input set and a centred disturbance."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError, ModelError
from drbcbf_ros.core.sets import Box, Polytope
from drbcbf_ros.core.symbolic import Expression, function
from drbcbf_ros.core.tracing import MAX_FUNCTIONS, Tracer

Range: TypeAlias = tuple[Expression | None, Expression | None]  # None is an open end

SLACK = "slack"
_SAMPLES = 2000
_HULL_PAD = 0.01  # of an input's span, so that the prover seldom has to move the box


def read_range(tracer: Tracer, place: str, given: Any) -> Range:
    """A pair (low, high), in which None or an infinity leaves an end open."""
    if isinstance(given, ca.SX | np.ndarray) and math.prod(given.shape) == 2:
        given = given[0], given[1]
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ModelError(f"{tracer.name}.{place} must be a pair (low, high), with None for no bound; got {given!r:.60}")
    low, high = (
        None
        if end is None or (isinstance(end, numbers.Real) and end == side * math.inf)
        else ca.densify(tracer.expression(place, end, 1, 1))
        for side, end in zip((-1, 1), given, strict=True)
    )
    return low, high


def fixed_ends(tracer: Tracer, place: str, ends: Range) -> tuple[float, float]:
    """A range as numbers. An end that is open, or that moves with the state, is infinite."""
    low, high = (
        side * math.inf if end is None or tracer.reads(end) else tracer.value(end).item()
        for side, end in zip((-1, 1), ends, strict=True)
    )
    if not low < high:
        raise ModelError(f"{tracer.name}.{place} must have its low end below its high end; got {low:g} and {high:g}")
    return low, high


def _channels(tracer: Tracer, count: int) -> tuple[str, ...]:
    if not tracer.model.disturbances:
        return ()
    names = tracer.names("disturbances", tracer.model.disturbances, MAX_FUNCTIONS)
    if len(names) != count:
        raise ModelError(f"{tracer.name}.disturbances names {len(names)}, but `disturbance_matrix` has {count} columns")
    return names


class Limits:
    """``fixed`` has each name's range as numbers, by `fixed_ends`."""

    def __init__(self, tracer: Tracer, channel_count: int) -> None:
        self._tracer = tracer
        given = tracer.optional("limits")
        self._channels = channels = _channels(tracer, channel_count) if given else ()
        given = tracer.by_name("limits", given, tracer.states + tracer.inputs + channels)
        self._ranges = {name: read_range(tracer, f"limits[{name!r}]", ends) for name, ends in given.items()}
        self.fixed = {name: fixed_ends(tracer, f"limits[{name!r}]", ends) for name, ends in self._ranges.items()}
        self.has_inputs = any(name in given for name in tracer.inputs)

    def of(self, names: tuple[str, ...]) -> Matrix:
        """The fixed ends, lower then upper: shape (2, len(names))."""
        return np.array([self.fixed.get(name, (-math.inf, math.inf)) for name in names]).T

    def refuse_uncertain(self, parameter: str) -> None:
        """Only a state's limits hold for a whole range of values. The others would be taken at its middle."""
        tracer = self._tracer
        for name, ends in self._ranges.items():
            both = ca.vertcat(ca.SX(0), *(end for end in ends if end is not None))
            if name not in tracer.states and ca.depends_on(both, getattr(tracer.symbols, parameter)):
                raise ModelError(
                    f"{tracer.name}.limits[{name!r}] depends on 'plant.{parameter}', which is a range; give that "
                    "limit one value: the least that an actuator surely has, or the most that a disturbance can be"
                )

    def safety(self) -> dict[str, Expression]:
        """A function h for each end of a state's range."""
        tracer, found = self._tracer, {}
        for axis, name in enumerate(tracer.states):
            low, high = self._ranges.get(name, (None, None))
            if low is not None:
                found[f"{name}.min"] = tracer.x[axis] - low
            if high is not None:
                found[f"{name}.max"] = high - tracer.x[axis]
        return found

    def input_ends(self) -> tuple[Expression, Expression]:
        """The lower and the upper limits of the inputs, as expressions."""
        ranges = [self._ranges.get(name, (None, None)) for name in self._tracer.inputs]
        for name, ends in zip(self._tracer.inputs, ranges, strict=True):
            if any(end is None for end in ends):
                raise ModelError(
                    f"{self._tracer.name}.limits must give both ends for the input {name!r}; or write `input_set`"
                )
        return ca.vertcat(*(low for low, _ in ranges)), ca.vertcat(*(high for _, high in ranges))

    def input_set(self) -> Box:
        """The inputs' ranges or, where those move with the state, a box around samples of them in safe states."""
        tracer, (low, high), fixed = self._tracer, self.input_ends(), self.of(self._tracer.inputs)
        axes = tracer.reads(low, high)
        if not axes:
            return Box(*fixed)
        states = self._spread(axes)
        ends = function("ends", [tracer.x, tracer.p], [low, high]).map(len(states))
        lows, highs = (np.array(end).T for end in ends(states.T, tracer.p_values))
        for sample, axis in np.argwhere(~(np.isfinite(lows + highs) & (lows <= highs)))[:1]:
            where = ", ".join(f"{tracer.states[read]} = {states[sample, read]:.4g}" for read in axes)
            raise ModelError(
                f"{tracer.name}.limits[{tracer.inputs[axis]!r}] runs from {lows[sample, axis]:g} to "
                f"{highs[sample, axis]:g} at {where}; it must be finite and in order within the states' limits"
            )
        lower, upper = lows.min(axis=0), highs.max(axis=0)
        pad = _HULL_PAD * (upper - lower)
        return Box(*np.where(np.isfinite(fixed), fixed, [lower - pad, upper + pad]))

    def _spread(self, axes: list[int]) -> Matrix:
        """States that cover the limits of ``axes``, corners included."""
        tracer, ends = self._tracer, self.of(self._tracer.states)
        for axis in axes:
            if tracer.states[axis] in tracer.model.angles:
                ends[:, axis] = -math.pi, math.pi
            if not np.isfinite(ends[:, axis]).all():
                raise ModelError(
                    f"{tracer.name}.limits: an input's limit depends on {tracer.states[axis]!r}, "
                    "so give that state a fixed limit at both ends"
                )
        grid = list(itertools.islice(itertools.product((0.0, 0.5, 1.0), repeat=len(axes)), _SAMPLES))
        shares = np.vstack([grid, np.random.default_rng(0).random((_SAMPLES, len(axes)))])
        states = np.zeros((len(shares), len(tracer.states)))
        states[:, axes] = ends[0, axes] + shares * (ends[1, axes] - ends[0, axes])
        return states

    def centred_disturbance(self, bound: float | tuple[float, ...]) -> tuple[Vector, Vector] | None:
        """(middle, scale), by channel: the disturbance is middle + scale * d, where d has the symmetric ``bound``."""
        channels, name = self._channels, self._tracer.name
        limited = [channel for channel in channels if channel in self._ranges]
        if not limited:
            return None
        for channel in limited:
            if self._tracer.reads(*(end for end in self._ranges[channel] if end is not None)):
                raise ModelError(f"{name}.limits[{channel!r}] depends on the state; put that in `disturbance_matrix`")
        sizes = np.ravel(bound).astype(np.float64)
        if not sizes.any():  # the standard filter, which expects no disturbance at all
            return np.zeros(len(channels)), np.ones(len(channels))
        if len(sizes) != len(channels):
            raise ConfigError(
                f"{name} limits the disturbance {limited[0]!r}, so 'disturbance_bound' must be a list "
                f"with a bound for each of {', '.join(channels)}"
            )
        ends = self.of(channels)
        for side, axis in np.argwhere(np.isfinite(ends) & (np.abs(ends) > sizes))[:1]:
            raise ConfigError(
                f"{name} lets the disturbance {channels[axis]!r} reach {ends[side, axis]:g}, "
                f"past its 'disturbance_bound' of {sizes[axis]:g}; raise the bound"
            )
        low, high = np.clip(ends, -sizes, sizes)
        scale = np.divide(high - low, 2 * sizes, out=np.ones(len(sizes)), where=sizes > 0)
        return (low + high) / 2, np.where((low == -sizes) & (high == sizes), 1.0, scale + 1e-15)  # past the rounding


class Inputs:
    """What the actuators can do. ``set`` holds all of it.

    ``ends`` is None, or the lower and upper limits if they move with the state. A command is then chosen within
    ``usable``, which is narrower by the held `SLACK`, so that the limits cannot pass it while it is in force.
    """

    def __init__(self, tracer: Tracer, limits: Limits) -> None:
        self._tracer = tracer
        self.ends: tuple[Expression, Expression] | None = None
        if tracer.defines("input_set"):
            if limits.has_inputs:
                raise ModelError(f"{tracer.name} limits its inputs both in `limits` and in `input_set`; keep one")
            self.set: Polytope = checked_set(tracer, "input_set", Polytope, tracer.inputs)
            tracer.refuse_ends_as_entries("input_set", _parts(self.set), _parts)
        else:
            self.set = limits.input_set()
            self.ends = limits.input_ends() if tracer.reads(*limits.input_ends()) else None

    @cached_property
    def usable(self) -> Expression:
        """For each face of ``set``, how far a command may go toward it."""
        faces = self._tracer.hold("faces", self.set.limits)
        if self.ends is None:
            return faces
        moving = ca.vertcat(-self.ends[0], self.ends[1]) - self._tracer.hold(SLACK, np.zeros(faces.numel()))
        return ca.vertcat(*(moving[i] if self._tracer.reads(moving[i]) else faces[i] for i in range(faces.numel())))

    def room(self, command: Expression) -> dict[str, Expression]:
        """By face, what is left between it and ``command``."""
        left = self.usable - ca.sparsify(self.set.normals) @ command
        return dict(zip(self.set._face_names(self._tracer.inputs), ca.vertsplit(left), strict=True))

    def spans(self, state: Vector, command: Vector) -> Vector:
        """How far each input alone can move from ``command``, the shorter way."""
        left = self._tracer.value(ca.vertcat(*self.room(ca.SX(command)).values()), state)
        return 1 / (np.abs(self.set.normals) / left).max(axis=0)

    def saturated(self, law: Expression, centre: ArrayLike = ()) -> Expression:
        """``law`` clipped to a box, or else pulled toward ``centre``, a point inside the set, until it is inside."""
        if isinstance(self.set, Box):
            return ca.fmin(ca.fmax(law, -self.usable[: law.numel()]), self.usable[law.numel() :])
        middle, normals = self._tracer.hold("centre", centre), ca.sparsify(self.set.normals)
        shares = normals @ (law - middle) / (self.usable - normals @ middle)
        return middle + (law - middle) / ca.fmax(1, (1 + 1e-9) * ca.mmax(shares))


def _parts(faces: Polytope) -> dict[str, Matrix]:
    return {"normals": faces.normals, "limits": faces.limits}


def checked_set(tracer: Tracer, method: str, kind: type, axes: tuple[str, ...]) -> Any:
    found = tracer.ask(method, tracer.values)
    if not isinstance(found, Polytope) or not isinstance(found, kind):
        wanted = "Box, or a dict of ranges by name" if kind is Box else "Box or a Polytope"
        raise ModelError(f"{tracer.name}.{method} must return a {wanted}")
    if len(found.lower) != len(axes):
        raise ModelError(f"{tracer.name}.{method} has {len(found.lower)} dimensions, but must have {len(axes)}")
    return found


def stated_domain(tracer: Tracer) -> Matrix:
    """The lower and upper ends that the model's `domain` gives; the others are infinite."""
    given = tracer.ask("domain", tracer.values)
    if not isinstance(given, Mapping):
        box = checked_set(tracer, "domain", Box, tracer.states)
        return np.array([box.lower, box.upper])
    given = tracer.by_name("domain", given, tracer.states)
    places = [(f"domain[{name!r}]", given.get(name, (None, None))) for name in tracer.states]
    return np.array([fixed_ends(tracer, place, read_range(tracer, place, ends)) for place, ends in places]).T
