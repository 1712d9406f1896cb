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
from drbcbf_ros.core.verified.tube import layout
from drbcbf_ros.tubes import tube_text
from drbcbf_ros.tubes.velocity.body import depth_of, outline_of, rounded_box
from drbcbf_ros.tubes.velocity.model import FAR, Convex, HalfPlane, MobileBase, Ring
from drbcbf_ros.tubes.velocity.native import MOST_STEPS, VelocityTube

RESERVE = 0.002  # [m] that the rows keep from a shape, and that a recovery may cost
LEEWAY = 0.015  # [m] that they keep from a grid's cells
REST_SPEED = 0.01  # [m/s]
MOST_CORNERS, _DIRECTIONS, _MOST_NORMALS = 32, 64, 8  # as in clearance.c and sweep.c
_GROWTH = 1.1  # of a step over the one before, once only the backup law acts
_COARSE_GROWTH, _COARSE_SHARE = 1.6, 0.35  # among cells; the share is of the time to stop from full speed
_LAGS = 4.0  # after so many, what is left of the motion is taken as one step
_FILES = ("channels", "sweep", "clearance", "cells", "steer", "pieces", "grids", "base")
_MOTION = ("drift", "actuation", "disturbance_matrix", "_rate_limits", "backup", "channels")


_PIECE = layout(
    *((name, np.uintp) for name in ("constraint", "first_corner", "corner_count")),
    ("radius", float), ("growth", float), ("extent", float), ("normal", float, 2),
)  # fmt: skip
_GRID = layout(
    ("bits", np.uintp), ("rows", np.int64), ("words", np.int64), ("outside", np.int64), ("constraint", np.uintp),
    ("cell", float), ("origin", float, 2), ("along", float, 2),
    ("radius", float), ("growth", float), ("deepest", float),
)  # fmt: skip
_TRIED = layout(("count", np.intc), ("step", np.intc), ("bound", float), ("normals", float, (_MOST_NORMALS, 2)))


def _tube_layout(inputs: int) -> np.dtype:
    return layout(
        ("responses", float, (inputs, 5)), ("position_error", float, 3), ("slip", float, 3), ("heading_error", float),
        ("speed_errors", float, inputs),
        *((name, float) for name in ("heading_slip", "step", "growth", "length", "shared", "reach", "rest")),
        ("directions", float, (_DIRECTIONS + 1, 2)), ("body", np.uintp), ("body_count", np.uintp), ("radius", float),
        *((name, np.uintp) for name in ("pieces", "corners", "tried", "reserves", "alpha")),
        *((name, np.uintp) for name in ("piece_count", "constraints", "alpha_terms", "mirrored")),
        ("age", float), ("sight", float), ("grids", np.uintp), ("grid_count", np.uintp), ("box", float, 5),
        ("probe", float, 2), ("leeway", float), ("room", float), ("look_ahead", float), ("weights", float, inputs),
        ("work", np.uintp),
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
    if plant.backup_names != plant.safety_names:
        return f"does not cover {plant.name}, whose backup set does not have one function for each safety function"
    if plant.input_ends or not plant.input_set.contains(np.zeros(len(plant.inputs))):
        return f"does not cover {plant.name}, whose input set may not let it stop"
    if max(settings.disturbance_bounds or [settings.disturbance_bound]) >= 1:
        return "needs 'disturbance_bound', a share of the speed, to be below 1"
    return "" if settings.max_hold else "needs 'max_hold', the longest time between two states"


class BaseTube(VelocityTube):
    """The body lies within ``reach`` of the state's position, and holds all within ``depth`` of its point ``probe``.

    ``pose_errors`` bound the errors of a sample's position and heading.
    """

    most_rows, retreats = 512, 5

    def __init__(self, plant: Plant, settings: Settings) -> None:
        super().__init__(plant, settings, _tube_layout(len(plant.inputs)))
        model, count = plant.model, len(plant.constraint_names)
        assert isinstance(model, MobileBase) and not why_not_velocity(plant, settings)
        self.names = plant.constraint_names
        self.reserves, self.gaps = np.full(count, RESERVE), np.full(count, RESERVE / 2)
        self.patience = np.full(count, math.inf)
        body = plant.ask("body", plant.values)
        corners = np.array(body.corners, dtype=np.float64).reshape(-1, 2)
        if not 1 <= len(corners) <= MOST_CORNERS:
            raise ConfigError(f"the footprint has {len(corners)} corners; the limit is {MOST_CORNERS}")
        reach = float(np.hypot(*corners.T).max())
        self._set(body=corners, body_count=len(corners), radius=body.radius, reach=reach)
        self.reach, self.probe = reach + body.radius, corners.mean(axis=0)
        self.outline_of_body, self.depth = outline_of(corners, body.radius), depth_of(corners, self.probe) + body.radius
        self._set(box=rounded_box(corners, body.radius), probe=self.probe, leeway=LEEWAY)
        self._set(room=reach - np.abs(corners[:, 0]).max())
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
        self._own = [(index, piece) for index, name in enumerate(plant.safety_names) for piece in shapes[name]]
        self.set_pieces(())

    def redrawn(self, name: str, patience: float) -> int:
        """The index of a constraint that a source draws, added if it is new. Call it before the filter is built.

        With no end to the patience there is no recovery either.
        """
        if name not in self.names:
            self.names += (name,)
            self.reserves, self.gaps = np.append(self.reserves, RESERVE), np.append(self.gaps, RESERVE / 2)
            self.patience = np.append(self.patience, patience)
        both = [index for index, own in enumerate(self.names) if own.removeprefix("backup:") == name]
        self.patience[both] = patience
        if patience == math.inf:
            self.reserves[both] = self.gaps[both] = 0.0
        self._set(reserves=self.reserves, constraints=len(self.names))
        return both[0]

    def make_grids(self, count: int, look_ahead: float) -> Any:
        """Room for grids, which are absent until their ``bits`` are set."""
        grids, weights = np.zeros(count, _GRID), self.settings.input_weights or 1.0
        self._set(grids=grids, grid_count=count, weights=weights)
        self._set(look_ahead=look_ahead if self.settings.intervention == "nearest" else 0.0)
        if count:  # cells cost centimetres anyway, so fewer steps serve
            self._set(growth=_COARSE_GROWTH, length=self._values["length"] * _COARSE_SHARE, shared=self._values["step"])
        return grids

    def _take_motion(self, model: MobileBase) -> None:
        plant, settings, size = self.plant, self.settings, len(self.plant.states)
        errors = settings.state_errors or (settings.state_error,) * size
        shares = settings.disturbance_bounds or (settings.disturbance_bound,) * size
        self.pose_errors = math.hypot(*errors[:2]) if settings.state_errors else settings.state_error, errors[2]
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
            step=max(settings.flow_step, length * (_GROWTH - 1) / _GROWTH ** (MOST_STEPS // 2)),
            growth=_GROWTH,
            length=length,
            rest=REST_SPEED,
            directions=np.column_stack([np.cos(angles), np.sin(angles)]),
        )

    def set_pieces(self, pieces: Iterable[tuple[int, Convex | HalfPlane | Ring]]) -> None:
        """Make the world the plant's own shapes and these, each with the index of its constraint."""
        tables, corners, first = [np.zeros(0, _PIECE)], [np.zeros((0, 2))], 0
        for constraint, piece in (*self._own, *pieces):
            if isinstance(piece, HalfPlane):
                tables.append(np.array([(constraint, 0, 0, piece.offset, 0.0, math.inf, piece.normal)], _PIECE))
                continue
            own = np.reshape(piece.corners, (-1, 2))
            if isinstance(piece, Convex):
                table = np.array([(constraint, first, len(own), piece.radius, 0.0, math.inf, (0.0, 0.0))], _PIECE)
            else:
                table, own = np.zeros(len(own), _PIECE), np.concatenate([own, own[:1]])
                table["constraint"], table["corner_count"] = constraint, 2
                table["first_corner"] = first + np.arange(len(table))
                table["extent"] = np.hypot(*(own[1:] - own[:-1]).T)
            tables.append(table)
            corners.append(own)
            first += len(own)
        table = np.concatenate(tables)
        self._set(pieces=table, corners=np.concatenate(corners), piece_count=len(table))
        self._set(tried=np.zeros(len(table), _TRIED))

    def source(self) -> str:
        files = (f"velocity/{name}.c" for name in _FILES)
        return (
            defines(FAR=FAR)
            + c_text("vectorised.h")
            + tube_text(*files)
            + self._same_sizes(Piece=_PIECE, Tried=_TRIED, Grid=_GRID)
        )

    def clearances(self, pose: Iterable[float], up_to: float) -> Vector:
        """Each constraint's value at a pose. That of a grid is no more than ``up_to``."""
        each, sample = np.zeros(len(self.names)), np.zeros(len(self.plant.states))
        sample[:3] = tuple(pose)
        self._call("clearances", sample, ctypes.c_double(up_to), each)
        return each

    def poses(self, state: Vector, command: Vector) -> Matrix:
        """Rows of x, y and heading: the state's, then roughly those until rest if this command is the last."""
        table = np.zeros((MOST_STEPS, 3))
        return np.vstack([state[:3], table[: self._call("poses", state, command, table)]])

    def binding(self) -> tuple[float, float] | None:
        """The place in the world whose row the last primary command broke most."""
        place = np.zeros(2)
        return (place.item(0), place.item(1)) if self._call("binding", place) else None
