"""The velocity tube of a mobile base: its values and its pieces, laid out for the C side."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.sources import c_text, defines
from drbcbf_ros.core.velocity.model import Convex, HalfPlane, MobileBase
from drbcbf_ros.core.verified.tube import CommandTube

RESERVE = 0.002  # [m] that the rows keep from a shape, and that a recovery may cost
REST_SPEED = 0.01  # [m/s]
FAR = 1e6  # [m]: the bound of a constraint with no piece
MOST_CORNERS, _MOST_STEPS, _DIRECTIONS, _MOST_NORMALS = 32, 64, 64, 8  # as in clearance.c and sweep.c
_GROWTH = 1.1  # of a step over the one before, once only the backup law acts
_LAGS = 4.0  # after so many, what is left of the motion is taken as one step
_MOTION = ("drift", "actuation", "disturbance_matrix", "_rate_limits", "backup", "channels")


def _layout(*fields: tuple[Any, ...]) -> np.dtype:
    return np.dtype(list(fields), align=True)


_PIECE = _layout(
    *((name, np.uintp) for name in ("constraint", "first_corner", "corner_count")),
    ("radius", float), ("growth", float), ("normal", float, 2),
)  # fmt: skip
_TRIED = _layout(("count", np.intc), ("step", np.intc), ("bound", float), ("normals", float, (_MOST_NORMALS, 2)))


def _tube_layout(inputs: int) -> np.dtype:
    return _layout(
        ("responses", float, (inputs, 5)), ("position_error", float, 3), ("slip", float, 3), ("heading_error", float),
        ("speed_errors", float, inputs),
        *((name, float) for name in ("heading_slip", "step", "growth", "length", "reach", "rest")),
        ("directions", float, (_DIRECTIONS + 1, 2)), ("body", np.uintp), ("body_count", np.uintp), ("radius", float),
        *((name, np.uintp) for name in ("pieces", "corners", "tried", "reserves", "alpha")),
        *((name, np.uintp) for name in ("piece_count", "constraints", "alpha_terms", "mirrored")),
        ("age", float), ("sight", float),
    )  # fmt: skip


def _blur(norm: float, each: tuple[float, ...] | None) -> tuple[float, float, float]:
    """A bound on the first two entries, as a box's half-widths and a disc's radius."""
    return (0.0, 0.0, norm) if each is None else (each[0], each[1], 0.0)


def why_not_velocity(plant: Plant, settings: Settings) -> str:
    """Empty if the plant moves exactly as the tube assumes, and its backup law stops it."""
    kind = type(plant.model)
    if not issubclass(kind, MobileBase):
        return f"is for the built-in mobile robots, and {plant.name} is none"
    for method in _MOTION:
        if getattr(kind, method) is not getattr(MobileBase, method):
            return f"does not cover {plant.name}, which has a {method} of its own"
    safety, shapes = (next(c for c in kind.__mro__ if name in vars(c)) for name in ("safety", "shapes"))
    if safety is not shapes:
        return f"does not cover {plant.name}, whose safety functions are not its shapes"
    if max(settings.disturbance_bounds or [settings.disturbance_bound]) >= 1:
        return "needs 'disturbance_bound', a share of the speed, to be below 1"
    return "" if settings.max_hold else "needs 'max_hold', the longest time between two states"


class BaseTube(CommandTube):
    most_rows, retreats = 512, 5

    def __init__(self, plant: Plant, settings: Settings) -> None:
        super().__init__(plant, settings)
        model, count = plant.model, len(plant.constraint_names)
        assert isinstance(model, MobileBase) and not why_not_velocity(plant, settings)
        self.names = plant.constraint_names
        self.reserves, self.gaps = np.full(count, RESERVE), np.full(count, RESERVE / 2)
        self.patience = np.full(count, math.inf)
        self._values = np.zeros((), _tube_layout(len(plant.inputs)))
        self._kept: dict[str, Any] = {}  # the arrays whose addresses are in the values
        self.address = self._values.ctypes.data
        body = plant.ask("body", plant.values)
        corners = np.array(body.corners, dtype=np.float64).reshape(-1, 2)
        if not 1 <= len(corners) <= MOST_CORNERS:
            raise ConfigError(f"the footprint has {len(corners)} corners; the limit is {MOST_CORNERS}")
        reach = float(np.hypot(*corners.T).max())
        self._set(body=corners, body_count=len(corners), radius=body.radius, reach=reach)
        self._take_motion(model)
        top_rate = float(plant.input_set.upper[:-1].sum() * 1.5 + plant.input_set.upper[-1] * reach)
        self._set(
            reserves=self.reserves,
            alpha=np.array(settings.alpha),
            alpha_terms=len(settings.alpha),
            constraints=count,
            mirrored=len(plant.safety_names),
            age=settings.age,
            sight=top_rate * max(settings.age, 1 / max(settings.alpha[0], 1.0)),
        )
        shapes = plant.ask("shapes", plant.values)
        self.set_pieces((index, piece) for index, name in enumerate(plant.safety_names) for piece in shapes[name])

    def _take_motion(self, model: MobileBase) -> None:
        plant, settings, size = self.plant, self.settings, len(self.plant.states)
        errors = settings.state_errors or (settings.state_error,) * size
        shares = settings.disturbance_bounds or (settings.disturbance_bound,) * size
        responses, stops = [], []
        for (limit, lag, acceleration), share in zip(model.channels(), shares[3:], strict=True):
            fast, slow = plant.ranges[lag][1:]
            weak, strong = plant.ranges[acceleration][1:] if acceleration in plant.ranges else (math.inf, math.inf)
            responses.append((fast, slow, weak, strong, share))
            stops.append(getattr(plant.values, limit) / weak + _LAGS * slow)
        angles = np.arange(_DIRECTIONS + 1) % _DIRECTIONS * (math.tau / _DIRECTIONS)
        length = settings.age + max(stops)
        self._set(
            responses=responses,
            position_error=_blur(settings.state_error, settings.state_errors),
            slip=_blur(settings.disturbance_bound, settings.disturbance_bounds),
            heading_error=errors[2],
            speed_errors=errors[3:],
            heading_slip=shares[2],
            step=max(settings.flow_step, length * (_GROWTH - 1) / _GROWTH ** (_MOST_STEPS // 2)),
            growth=_GROWTH,
            length=length,
            rest=REST_SPEED,
            directions=np.column_stack([np.cos(angles), np.sin(angles)]),
        )

    def set_pieces(self, pieces: Iterable[tuple[int, Convex | HalfPlane]]) -> None:
        """Replace the world by these pieces, each with the index of its constraint."""
        table, corners = [], np.zeros((0, 2))
        for constraint, piece in pieces:
            if isinstance(piece, HalfPlane):
                table.append((constraint, 0, 0, piece.offset, 0.0, piece.normal))
            else:
                own = np.reshape(piece.corners, (-1, 2))
                table.append((constraint, len(corners), len(own), piece.radius, 0.0, (0.0, 0.0)))
                corners = np.vstack([corners, own])
        self._set(
            pieces=np.array(table, _PIECE), corners=corners, tried=np.zeros(len(table), _TRIED), piece_count=len(table)
        )

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray) and self._values.dtype[name] == np.uintp:
                self._kept[name] = np.ascontiguousarray(value)
                value = self._kept[name].ctypes.data
            self._values[name] = value

    def source(self) -> str:
        files = (f"velocity/{name}.c" for name in ("channels", "sweep", "clearance", "base"))
        sizes = {"Tube": self._values.itemsize, "Piece": _PIECE.itemsize, "Tried": _TRIED.itemsize}
        layouts = (f'_Static_assert(sizeof({name}) == {size}, "see tube.py");\n' for name, size in sizes.items())
        return defines(FAR=FAR) + c_text(*files) + "".join(layouts)

    def outline(self, library: Any, state: Vector) -> tuple[Vector, Matrix, Matrix]:
        table = np.zeros((_MOST_STEPS, 1 + 2 * len(state)))
        count = library.drbcbf_outline(*map(ctypes.c_void_p, (self.address, state.ctypes.data, table.ctypes.data)))
        times, lows, highs = table[:count, 0], table[:count, 1::2], table[:count, 2::2]
        return times, (lows + highs) / 2, (highs - lows) / 2
