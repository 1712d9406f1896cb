"""The plant that the arm's tube is derived for: joints that follow velocity commands, and spheres on the links."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.model import Model
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.sets import Box
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.core.tracing import Tracer
from drbcbf_ros.tubes.velocity.arm.linkage import Linkage, gaps
from drbcbf_ros.tubes.velocity.arm.traced import Spheres
from drbcbf_ros.tubes.velocity.model import FAR

MAX_OBSTACLES = 250
FACES = tuple(f"workspace.{axis}{end}" for end in ("min", "max") for axis in "xyz")
RESPONSES = ("lag", "max_acceleration")  # each joint has its own of these
_LEVEL, _NEARLY_LEVEL = 1e-9, 0.005
_POSES, _BATCH, _CLEAR = 600, 20, 0.005  # the search for a clear pose ends at this clearance [m]


class Manipulator(Model):
    """dq/dt = v and dv/dt = clip((u - v + d v) / lag, +-max_acceleration) for each joint, and the backup commands zero.

    Its sizes come from a linkage, so `bind` comes before all else.
    """

    parameters: tuple[str, ...] = (*RESPONSES, "workspace", "obstacles", "padding")
    defaults: Mapping[str, Any] = MappingProxyType({"workspace": (), "obstacles": (), "padding": 0.0})
    row_lengths = MappingProxyType({"obstacles": 4})
    _clear_pose: Vector | None = None

    def bind(self, linkage: Linkage, values: Mapping[str, Any]) -> dict[str, Any]:
        """Take the linkage's sizes, and return ``values`` with a response for each joint. Raises ConfigError."""
        self.linkage, self.inputs, count = linkage, linkage.joints, len(linkage.joints)
        self.states = tuple(f"{joint}/{kind}" for kind in ("position", "velocity") for joint in linkage.joints)
        own = {name: value for name, value in values.items() if name not in RESPONSES}
        for name in RESPONSES:
            given = np.ravel(values[name])
            ends = np.resize(given, (count, 2)) if len(given) in (1, 2, 2 * count) else np.zeros((1, 2))
            if ends.min() < 1e-6 or ends.max() > 1e6 or (ends[:, 0] > ends[:, 1]).any():
                raise ConfigError(
                    f"'plant.{name}' must be one positive number, [least, most], or such a pair for each of "
                    + ", ".join(linkage.joints)
                )
            own |= {f"{name}_{index}": tuple(row) for index, row in enumerate(ends.tolist())}
        self.parameters = tuple(own)
        self.ranges = tuple(f"{name}_{index}" for name in RESPONSES for index in range(count))
        return own

    def _each(self, p: Any, name: str) -> Any:
        return ca.vertcat(*(getattr(p, f"{name}_{index}") for index in range(len(self.inputs))))

    def drift(self, x: Any, p: Any) -> Any:
        speeds = x[len(self.inputs) :]
        return ca.vertcat(speeds, -speeds / self._each(p, "lag"))

    def actuation(self, x: Any, p: Any) -> Any:
        return ca.vertcat(ca.SX(len(self.inputs), len(self.inputs)), ca.diag(1 / self._each(p, "lag")))

    def disturbance_matrix(self, x: Any, p: Any) -> Any:
        return self.actuation(x, p) @ ca.diag(x[len(self.inputs) :])

    def _rate_limits(self, p: Any) -> dict[str, Any]:
        return dict(zip(self.states[len(self.inputs) :], ca.vertsplit(self._each(p, "max_acceleration")), strict=True))

    def validate(self, p: Any) -> None:
        if np.ndim(p.padding) or not 0 <= p.padding <= 10:
            raise ValueError("'plant.padding' must be one number from 0 to 10 m")
        box, balls = np.ravel(p.workspace), np.ravel(p.obstacles)
        if len(box) not in (0, 6) or (box[:3] >= box[3:]).any():
            raise ValueError("'plant.workspace' must be [xmin, ymin, zmin, xmax, ymax, zmax], each min below its max")
        if len(balls) % 4 or len(balls) > 4 * MAX_OBSTACLES or (balls[3::4] < 0).any() or (abs(balls) > FAR).any():
            raise ValueError(f"'plant.obstacles' must list x, y, z and a radius [m] for up to {MAX_OBSTACLES} spheres")
        if len(box) + len(balls) and not any(part.body for part in self.linkage.parts):
            link = self.linkage.bodies[-1].link
            raise ValueError(
                f"link {link!r} has no <collision>, nor has any other that moves, so nothing can be kept clear; "
                "add some to the URDF, or empty 'plant.workspace' and 'plant.obstacles'"
            )

    def watched(self, p: Any) -> dict[str, tuple[list[int], str, int]]:
        """By clearance: the parts that it concerns, and the face, obstacle or part that they are kept from."""
        linkage, parts, found = self.linkage, self.linkage.parts, {}
        moving = [index for index, part in enumerate(parts) if part.body]
        for face, name in enumerate(FACES[: np.size(p.workspace)]):
            if near := [index for index in moving if self._can_cross(index, face, p)]:
                found[name] = near, "face", face
        found |= {f"obstacle_{index}": (moving, "obstacle", index) for index in range(np.size(p.obstacles) // 4)}
        for pair in linkage.pairs:
            inner, outer = sorted(pair, key=lambda index: parts[index].body)
            found[" | ".join(parts[index].name for index in pair)] = [outer], "part", inner
        return found

    def _can_cross(self, index: int, face: int, p: Any) -> bool:
        """A link that only spins on the floor cannot, even if its URDF says 3.14 for pi."""
        part = self.linkage.parts[index]
        lean = self.linkage.lean(part.body, face % 3)
        if not _LEVEL < lean < _NEARLY_LEVEL:
            return lean > _LEVEL
        centres = self.linkage.centres(np.zeros(len(self.inputs)))[index]
        return bool(_inside_by(centres, part.spheres[:, 3], _padded(p)[0], face) > 0)

    def poses(self) -> Matrix:
        """Poses to try, from near the middle of the joints' ranges outward."""
        (lower, upper), spread = self.linkage.span, np.linspace(0.1, 0.95, _POSES)[:, None] ** 0.5
        shares = np.random.default_rng(0).uniform(-0.5, 0.5, (_POSES, len(lower))) * spread
        return np.asarray((lower + upper) / 2 + shares * (upper - lower))

    def clear_pose(self, p: Any) -> Vector:
        """A pose near the middle of the joints' ranges that is clear, or else the clearest that was found."""
        if self._clear_pose is None:
            poses, clear = self.poses(), np.zeros(0)
            while len(clear) < _POSES and clear.max(initial=0.0) < _CLEAR:
                clear = np.append(clear, self._clearances(poses[len(clear) : len(clear) + _BATCH], p))
            self._clear_pose = poses[np.argmax(clear >= min(clear.max(), clear.max() / 2, 0.1))]
        return self._clear_pose

    def _clearances(self, poses: Matrix, p: Any) -> Vector:
        parts, centres, least = self.linkage.parts, self.linkage.centres(poses), np.full(len(poses), FAR)
        box, balls = _padded(p)
        for near, kind, other in self.watched(p).values():
            for own, radii in ((centres[index], parts[index].spheres[:, 3]) for index in near):
                if kind == "face":
                    found = _inside_by(own, radii, box, other)
                elif kind == "obstacle":
                    found = gaps(own, radii, balls[None, other, :3], balls[other, 3:])
                else:
                    found = gaps(own, radii, centres[other], parts[other].spheres[:, 3])
                least = np.minimum(least, found)
        return least


def _inside_by(centres: Matrix, radii: Vector, box: Vector, face: int) -> Any:
    return ((1, -1)[face // 3] * (centres[..., face % 3] - box[face]) - radii).min(axis=-1)


def _padded(p: Any) -> tuple[Vector, Matrix]:
    """The workspace, which may be empty, and a row for each obstacle."""
    inward = np.repeat([p.padding, -p.padding], 3)[: np.size(p.workspace)]
    return np.ravel(p.workspace) + inward, np.reshape(p.obstacles, (-1, 4)) + np.array([0.0, 0.0, 0.0, p.padding])


class ArmPlant(Plant):
    """A mesh takes thousands of pairs of spheres, so ``h`` is traced only when a simulation or an audit asks for it.

    The functions are the joints' limits [rad or m], then the clearances [m] that the model watches.
    """

    model: Manipulator

    def _trace(self, tracer: Tracer, disturbance_bound: float | tuple[float, ...], age: float) -> None:
        self.linkage = linkage = self.model.linkage
        count = len(self.inputs)
        self.f, self.g = tracer.column("drift", self.states), tracer.matrix("actuation", count)
        self.E = tracer.matrix("disturbance_matrix", count)
        self.rate_limits = {self.states.index(k): v for k, v in self.ask("_rate_limits", tracer.symbols).items()}
        self.u_b, self.f_cl, self.h_b, self.backup_names = ca.SX(count, 1), self.f, ca.SX(0, 1), ()
        self.design, self.input_ends, self.usable, self.anchor, self.free = None, None, None, {}, ()

        shares = np.resize(disturbance_bound, count)
        if shares.max() >= 1:
            raise ConfigError("'disturbance_bound' is a share of each joint's speed, so it must be below 1")
        commands = linkage.speeds * (1 - shares)  # so that the speeds themselves keep their limits
        self.input_set = Box(-commands, commands)
        self.limits = np.array([[*linkage.lower, *-linkage.speeds], [*linkage.upper, *linkage.speeds]])
        self._ends = np.where(np.isfinite(self.limits), self.limits, [[-math.pi], [math.pi]])
        self.draw()

    def draw(self) -> None:
        """Take the workspace and the obstacles from the values."""
        self.model._clear_pose = None
        (self.workspace, self.obstacles), self.watched = _padded(self.values), self.model.watched(self.values)
        self._limited = np.flatnonzero(np.isfinite(self.linkage.lower)).tolist()
        limits = [f"{self.inputs[index]}.{end}" for index in self._limited for end in ("min", "max")]
        self.safety_names = self.constraint_names = (*limits, *self.watched)
        if not self.safety_names:
            raise ConfigError(f"joint {self.inputs[0]!r} has no limits, and nothing is there to keep the arm from")

    @cached_property
    def h(self) -> Expression:  # type: ignore[override]
        linkage, spheres = self.linkage, Spheres(self.linkage, self.x)
        heights = [h for i in self._limited for h in (self.x[i] - linkage.lower[i], linkage.upper[i] - self.x[i])]
        for near, kind, other in self.watched.values():
            if kind == "face":
                each = [spheres.inside_by(index, other, self.workspace[other]) for index in near]
            elif kind == "obstacle":
                centre, radius = ca.DM(self.obstacles[other, :3]), ca.DM(self.obstacles[other, 3])
                each = [spheres.clear_of(index, centre, radius) for index in near]
            else:
                each = [spheres.apart(index, other) for index in near]
            heights.append(ca.mmin(ca.vertcat(*each)))
        return ca.vertcat(*heights)

    @cached_property
    def constraints(self) -> Expression:  # type: ignore[override]
        return self.h

    def implied(self, name: str, message: str = "") -> Any:
        if name == "stop_command":
            return (0.0,) * len(self.inputs)
        if name == "simulation.start":
            return np.concatenate([self.model.clear_pose(self.values), np.zeros(len(self.inputs))])
        if not message.endswith("JointState"):
            return None
        for joint in self.inputs:
            if joint.isdigit() or set(joint) & set("[]"):
                raise ConfigError(f"{name}: must be set, since a field path cannot name the joint {joint!r}")
        kinds = ("position", "velocity") if name == "state.fields" else ("velocity",)
        return tuple(f"{kind}[{joint}]" for kind in kinds for joint in self.inputs)
