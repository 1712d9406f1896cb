"""A plant under its sampled backup law, as a graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.sets import Box
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.tubes.flow.graph import Node, Op, Value, dot, greater, lesser, limits, magnitude, norm
from drbcbf_ros.tubes.flow.reading import read

INPUT_ALLOWANCE = 1e-8  # as in step.c


class Blur(NamedTuple):
    """A ball, whose radius each of ``sizes`` is, or a box with those half-widths."""

    sizes: Vector
    is_ball: bool

    @classmethod
    def of(cls, bound: float, each: tuple[float, ...] | None, count: int) -> Blur:
        return cls(np.full(count, bound), True) if each is None else cls(np.array(each, dtype=np.float64), False)

    def reach(self, direction: Sequence[Value]) -> Value:
        scaled = [size * entry for size, entry in zip(self.sizes.tolist(), direction, strict=True)]
        return norm(scaled) if self.is_ball else sum(map(magnitude, scaled), 0.0)


def blurs(plant: Plant, settings: Settings) -> tuple[Blur, Blur]:
    """The disturbance, and the state error."""
    return (
        Blur.of(settings.disturbance_bound, settings.disturbance_bounds, plant.E.size2()),
        Blur.of(settings.state_error, settings.state_errors, len(plant.states)),
    )


def uncertain(plant: Plant) -> dict[int, tuple[float, float]]:
    """By place in ``p``, the middle and the half-width of each range."""
    return {
        i: ((low + high) / 2, (high - low) / 2 * (1 + 1e-12)) for i, low, high in plant.ranges.values() if low < high
    }


class Dynamics:
    """The plant at ``state``, with ``ranged`` in place of the parameters that lie in a range.

    The backup law and its set take those at their middle, and see the state from the ``anchor``.
    """

    def __init__(
        self, plant: Plant, state: Sequence[Value], ranged: Sequence[Node], anchor: Sequence[Value] | None = None
    ) -> None:
        self.plant, self.state, self._anchor = plant, list(state), anchor or [0.0] * len(state)
        self._middle: list[Value] = plant.p_values.tolist()
        self._true = list(self._middle)
        for index, node in zip(uncertain(plant), ranged, strict=True):
            self._true[index] = node
        self.f, self.h = self._read(plant.f, state, self._true), self._read(plant.h, state, self._true)
        self.g, self.E = (self._columns(matrix) for matrix in (plant.g, plant.E))
        self.relative = self._from_anchor(state)
        self.h_b, self.u_b = self._read(plant.h_b, self.relative, self._middle), self.backup(state)

    def _read(self, expression: Expression, state: Sequence[Value], parameters: list[Value]) -> list[Value]:
        return read(expression, ca.vertcat(self.plant.x, self.plant.p), [*state, *parameters])

    def _columns(self, matrix: Expression) -> list[list[Value]]:
        entries, n = self._read(matrix, self.state, self._true), len(self.state)
        return [entries[start : start + n] for start in range(0, len(entries), n)]

    def _from_anchor(self, state: Sequence[Value]) -> list[Value]:
        return [x - anchor for x, anchor in zip(state, self._anchor, strict=True)]

    def backup(self, state: Sequence[Value], deciding: Sequence[Value] | None = None) -> list[Value]:
        """u_b as it goes out: within the box around the input set. Where it jumps, ``deciding`` may pick the side."""
        plant, box = self.plant, self.plant.input_set
        values = ([*self._from_anchor(point), *self._middle] for point in (state, deciding or state))
        commands = read(plant.u_b, ca.vertcat(plant.x, plant.p), *values)
        for index, (lower, upper) in enumerate(zip(box.lower.tolist(), box.upper.tolist(), strict=True)):
            low, high = limits(commands[index])
            commands[index] = greater(commands[index], lower) if low < lower else commands[index]
            commands[index] = lesser(commands[index], upper) if high > upper else commands[index]
        return commands

    def velocity(self, command: Sequence[Value], disturbance: Sequence[Value] = ()) -> list[Value]:
        columns, weights = self.g + self.E[: len(disturbance)], [*command, *disturbance]
        return [f + dot((column[i] for column in columns), weights) for i, f in enumerate(self.f)]

    def room_in_input_set(self, command: Sequence[Value]) -> list[Value]:
        """What must not be negative for a backup command to go out as it is. Inside a box it always does."""
        faces = self.plant.input_set
        if isinstance(faces, Box):
            return []
        limits = faces.limits - np.abs(faces.normals) @ input_allowance(self.plant, np.eye(len(command)))
        return [limit - dot(row, command) for row, limit in zip(faces.normals.tolist(), limits.tolist(), strict=True)]


def steadiness(commands: Sequence[Value]) -> list[Value]:
    """What is positive only on a set where the commands do not jump."""
    nodes = [command for command in commands if isinstance(command, Node)]
    switches = nodes[0].graph.switches(nodes) if nodes else []
    sides = [(switch.arguments[0], switch) for switch in switches]
    return [magnitude(x) if switch.op is Op.SIGN else lesser(x - switch, switch + 1 - x) for x, switch in sides]


def input_allowance(plant: Plant, frame: Matrix) -> Vector:
    return INPUT_ALLOWANCE * np.abs(frame) @ (np.abs(plant.input_set.lower) + np.abs(plant.input_set.upper))


def product(matrix: Any, vector: Sequence[Value]) -> list[Value]:
    return [dot(row, vector) for row in (matrix.tolist() if isinstance(matrix, np.ndarray) else matrix)]


class Frame(NamedTuple):
    """R0: the rows ``pivots`` of g at one state. In it, an input counts as what it does to those states.

    Where g has no such rows, it is the identity, and ``pivots`` is empty.
    """

    pivots: tuple[int, ...]
    matrix: Matrix
    inverse: Matrix

    @classmethod
    def at(cls, plant: Plant, state: Vector) -> Frame:
        gain, span = plant.dynamics(state)[1], plant.input_set.upper - plant.input_set.lower
        rest, pivots = np.nan_to_num(gain * span, posinf=0.0, neginf=0.0), []
        least = 1e-9 * np.abs(rest).max()
        for _ in span:  # Gram-Schmidt, on the longest row that is left
            lengths = np.linalg.norm(rest, axis=1)
            pivot = int(np.argmax(lengths >= lengths.max() * (1 - 1e-9)))
            if not least < lengths[pivot] < math.inf:
                break
            pivots.append(pivot)
            rest = rest - np.outer(rest @ rest[pivot], rest[pivot]) / lengths[pivot] ** 2
        if len(pivots) == len(span) and np.isfinite(matrix := gain[sorted(pivots)]).all():
            inverse = np.asarray(np.linalg.inv(matrix), dtype=np.float64)
            residual = np.abs(inverse @ matrix - np.eye(len(span))) + 4e-15 * np.abs(inverse) @ np.abs(matrix)
            if (residual @ span <= 1e-11 * span).all():
                return cls(tuple(sorted(pivots)), matrix, inverse)
        return cls((), np.eye(len(span)), np.eye(len(span)))
