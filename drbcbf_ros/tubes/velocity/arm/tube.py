"""The velocity tube of an arm: its joints, bodies and spheres, laid out for the C side."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.sources import defines
from drbcbf_ros.core.verified.tube import layout
from drbcbf_ros.tubes import tube_text
from drbcbf_ros.tubes.velocity.arm.linkage import MOST_BODIES, Linkage
from drbcbf_ros.tubes.velocity.arm.model import RESPONSES, ArmPlant
from drbcbf_ros.tubes.velocity.model import FAR
from drbcbf_ros.tubes.velocity.native import VelocityTube

RESERVE = 0.004  # [m or rad] that a recovery may cost
LEEWAY = 0.007  # [m] that the rows keep, at most
_OVERRUN = 0.5  # [m or rad] past a joint's limits, up to which `_levers` hold

_BODY = layout(("origin", float, (4, 3)), ("ratio", float), *((n, np.intc) for n in ("parent", "joint", "slides")))
_BALL = layout(("centre", float, 3), ("radius", float), ("body", np.intc), ("children", np.intc))
_PAIR = layout(*((name, np.intc) for name in ("ball", "other", "constraint")), ("bound", float))


def _tube_layout(joints: int) -> np.dtype:
    return layout(
        ("joints", float, (joints, 11)), ("workspace", float, 6),
        *((name, np.uintp) for name in ("bodies", "balls", "pairs", "alpha", "levers", "work")),
        *((name, np.uintp) for name in ("body_count", "pair_count", "alpha_terms", "constraints")),
        *((name, float) for name in ("age", "reserve", "leeway", "rounding")),
    )  # fmt: skip


def _upright(axis: Vector) -> Matrix:
    """A frame whose z is this axis."""
    frame, side = np.eye(4), np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    if side.any():
        side /= np.linalg.norm(side)
        frame[:3, :3] = np.column_stack([side, np.cross(axis, side), axis])
    return frame


def _grow_tree(balls: list[Any], index: int, spheres: Matrix, body: int) -> None:
    """Put at ``index`` a ball that holds the spheres, with one for each half of them below it."""
    centres, radii = spheres[:, :3], spheres[:, 3:]
    if len(spheres) == 1:
        balls[index] = centres[0], radii.item(), body, 0
        return
    middle, first = ((centres - radii).min(axis=0) + (centres + radii).max(axis=0)) / 2, len(balls)
    balls[index] = middle, (np.sqrt(((centres - middle) ** 2).sum(axis=1)) + radii[:, 0]).max(), body, first
    balls += [None, None]
    ordered = spheres[centres[:, (centres.max(axis=0) - centres.min(axis=0)).argmax()].argsort(kind="stable")]
    _grow_tree(balls, first, ordered[: len(ordered) // 2], body)
    _grow_tree(balls, first + 1, ordered[len(ordered) // 2 :], body)


@lru_cache(maxsize=1)
def _laid_out(linkage: Linkage) -> tuple[Any, Any]:
    """The bodies, each turned so that its axis is z, and the balls: first each part's outermost."""
    frames = [_upright(body.axis) for body in linkage.bodies]
    bodies = [
        ((frames[body.parent].T @ body.origin @ frame)[:3].T, body.ratio, body.parent, body.joint, body.slides)
        for body, frame in zip(linkage.bodies, frames, strict=True)
    ]
    balls: list[Any] = [None] * len(linkage.parts)
    for index, part in enumerate(linkage.parts):
        _grow_tree(balls, index, part.spheres @ frames[part.body], part.body)
    return np.array(bodies, _BODY), np.array(balls, _BALL)


def _levers(linkage: Linkage) -> tuple[Vector, float]:
    """By joint, the most that a unit of it moves any two centres, summed; and how far one can be from the base."""
    reaches, levers = np.zeros(len(linkage.bodies)), np.zeros(len(linkage.joints))
    for part in linkage.parts:
        reaches[part.body] = max(reaches[part.body], np.linalg.norm(part.spheres[:, :3], axis=1).max())
    for index, body in reversed(list(enumerate(linkage.bodies))[1:]):
        levers[body.joint] += abs(body.ratio) * (1.0 if body.slides else reaches[index])
        slide = max(-linkage.lower[body.joint], linkage.upper[body.joint]) + _OVERRUN if body.slides else 0.0
        own = reaches[index] + np.linalg.norm(body.origin[:3, 3]) + abs(body.ratio) * slide
        reaches[body.parent] = max(reaches[body.parent], own)
    return levers, float(reaches[0])


class ArmTube(VelocityTube):
    most_rows, retreats = 512, 6
    plant: ArmPlant

    def __init__(self, plant: ArmPlant, settings: Settings) -> None:
        super().__init__(plant, settings, _tube_layout(len(plant.inputs)))
        self.names, count = plant.constraint_names, len(plant.constraint_names)
        # The rows keep the room to leave, so a command need keep no gap.
        self.reserves, self.gaps, self.patience = np.full(count, RESERVE), np.zeros(count), np.full(count, math.inf)
        levers, reach = _levers(plant.linkage)
        furthest = np.abs(plant.obstacles).max(initial=0.0)
        self._set(
            joints=self._joints(),
            workspace=plant.workspace if len(plant.workspace) else 0.0,
            alpha=np.array(settings.alpha),
            alpha_terms=len(settings.alpha),
            levers=levers,
            constraints=count,
            age=settings.age,
            reserve=RESERVE,
            leeway=LEEWAY,
            rounding=1e-11 * (1 + reach + furthest),
        )
        self._take_geometry()

    def _joints(self) -> list[tuple[float, ...]]:
        plant, settings, linkage, count = self.plant, self.settings, self.plant.linkage, len(self.plant.inputs)
        errors = settings.state_errors or (settings.state_error,) * (2 * count)
        shares = settings.disturbance_bounds or (settings.disturbance_bound,) * count
        rows = []
        for i in range(count):
            response = [end for name in RESPONSES for end in plant.ranges[f"{name}_{i}"][1:]]
            limits = linkage.lower[i], linkage.upper[i], linkage.speeds[i]
            repeats = math.isinf(limits[0]) and all(b.ratio == round(b.ratio) for b in linkage.bodies if b.joint == i)
            rows.append((*response, shares[i], errors[i], errors[count + i], *limits, math.tau * repeats))
        return rows

    def _take_geometry(self) -> None:
        plant, linkage = self.plant, self.plant.linkage
        (bodies, own), obstacles = _laid_out(linkage), np.zeros(len(plant.obstacles), _BALL)
        obstacles["centre"], obstacles["radius"] = plant.obstacles[:, :3], plant.obstacles[:, 3]
        first, pairs = len(self.names) - len(plant.watched), []
        for constraint, (near, kind, other) in enumerate(plant.watched.values(), first):
            code = {"face": -1 - other, "obstacle": len(own) + other, "part": other}[kind]
            pairs += [(index, code, constraint, -math.inf) for index in near]
        self._set(bodies=bodies, balls=np.concatenate([own, obstacles], dtype=_BALL), body_count=len(bodies))
        self._set(pairs=np.array(sorted(pairs, reverse=True), _PAIR), pair_count=len(pairs))

    def source(self) -> str:
        files = tube_text("velocity/channels.c", *(f"velocity/arm/{name}.c" for name in ("joints", "links", "arm")))
        constants = defines(FAR=FAR, MOST_BODIES=MOST_BODIES, OVERRUN=_OVERRUN)
        return constants + files + self._same_sizes(Body=_BODY, Ball=_BALL, Pair=_PAIR)
