"""From a robot's description and the joints that are commanded to a linkage."""

from __future__ import annotations

import hashlib
import itertools
import logging
import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from drbcbf_ros.cache import store
from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.progress import working
from drbcbf_ros.tubes.velocity.arm.linkage import MOST_BODIES, Body, Linkage, Part, gaps, turn
from drbcbf_ros.urdf import spheres
from drbcbf_ros.urdf.reader import Joint, Robot, is_text, naming, read_srdf, read_urdf
from drbcbf_ros.urdf.shapes import Shape, swept

MAX_JOINTS = 25
MAX_SPHERES = 5000
MAX_PARTS = 100
_POSES, _BATCH = 1000, 40  # in which two links must touch, to count as always touching
_latest: dict[bytes, Linkage] = {}  # by all that it was made from, so that a change of obstacles is quick
_log = logging.getLogger("drbcbf_ros")


@dataclass(frozen=True)
class Description:
    """The config's values of these names."""

    urdf: str
    srdf: str
    joints: tuple[str, ...]
    held_joints: tuple[str, ...]
    held_positions: tuple[float, ...]
    max_speeds: tuple[float, ...]
    sphere_tolerance: float
    spheres_per_shape: int


def load_linkage(given: Description) -> Linkage:
    """Raises ConfigError, which names the link or the joint at fault."""
    place = "the URDF" if is_text(given.urdf) else f"{given.urdf:.300}"
    parameter = "'plant.urdf'" if is_text(given.urdf) else f"'plant.urdf' ({Path(place).name})"
    with naming(parameter):
        robot = read_urdf(given.urdf)
    with naming("'plant.srdf'"):
        excused = read_srdf(given.srdf, robot) if given.srdf else set()
    if robot.unseen:
        _warn(f"{place}: nothing protects these links, which have no <collision>: {', '.join(robot.unseen)}")
    key = hashlib.sha256(pickle.dumps((robot, sorted(map(sorted, excused)), repr(given)))).digest()
    if (linkage := _latest.get(key)) is not None:
        return linkage
    with naming(parameter):
        names = _commanded(robot, given)
        lower, upper, speeds = _limits(robot, names, given.max_speeds)
        bodies, shapes = _bodies(robot, names, dict(zip(given.held_joints, given.held_positions, strict=True)))
        parts = _parts(shapes, given)
    _latest.clear()
    return _latest.setdefault(key, _paired(Linkage(names, lower, upper, speeds, bodies, parts), excused))


@cache
def _warn(text: str) -> None:
    """Once, not at each live change."""
    _log.warning("%s", text)


def _commanded(robot: Robot, given: Description) -> tuple[str, ...]:
    if len(given.held_joints) != len(given.held_positions):
        raise ConfigError("'plant.held_positions' must have one number for each of 'plant.held_joints'")
    free = [name for name, joint in robot.joints.items() if joint.kind != "fixed" and not joint.mimics]
    names = given.joints or tuple(name for name in free if name not in given.held_joints)
    for parameter, listed in (("joints", names), ("held_joints", given.held_joints)):
        for name in listed:
            joint, fault = robot.joints.get(name), ""
            if joint is None:
                fault = f"is no joint of this robot; choose from {', '.join(free):.600}"
            elif name not in free:
                fault = f"mimics {joint.mimics[0]!r}; list that one alone" if joint.mimics else "is fixed; leave it out"
            elif (*names, *given.held_joints).count(name) > 1:
                fault = "is listed twice"
            if fault:
                raise ConfigError(f"{name!r:.200} in 'plant.{parameter}' {fault}")
    if not 0 < len(names) <= MAX_JOINTS:
        raise ConfigError(f"has {len(names)} joints to command; list 1 to {MAX_JOINTS} in 'plant.joints'")
    return names


def _follows(joint: Joint) -> tuple[str, float, float]:
    return joint.mimics or (joint.name, 1.0, 0.0)


def _limits(robot: Robot, names: Sequence[str], max_speeds: Sequence[float]) -> tuple[Vector, Vector, Vector]:
    """A joint keeps the limits of those that mimic it too."""
    if len(max_speeds) not in (0, 1, len(names)) or min(max_speeds, default=1.0) <= 0:
        raise ConfigError(f"'plant.max_speeds' must be one positive number, or one for each of {', '.join(names)}")
    lower, upper = np.full(len(names), -math.inf), np.full(len(names), math.inf)
    speeds = np.full(len(names), max_speeds or math.inf)
    for joint in robot.joints.values():
        leader, ratio, offset = _follows(joint)
        if leader in names and ratio:
            index = names.index(leader)
            low, high = sorted((end - offset) / ratio for end in (joint.lower, joint.upper))
            lower[index], upper[index] = max(lower[index], low), min(upper[index], high)
            speeds[index] = min(speeds[index], joint.speed / abs(ratio))
            if not lower[index] < upper[index]:
                raise ConfigError(f"joint {joint.name!r}: its <limit> leaves {leader!r} no room to move; widen it")
    for name, speed in zip(names, speeds.tolist(), strict=True):
        if not 1e-6 < speed < 1e6:
            raise ConfigError(f"joint {name!r}: has no usable speed limit; give <limit velocity> or 'plant.max_speeds'")
    return lower, upper, speeds


def _displaced(joint: Joint, position: float) -> Matrix:
    """The child's frame in the parent's."""
    frame = np.eye(4)
    if joint.kind == "prismatic":
        frame[:3, 3] = position * joint.axis
    else:
        frame[:3, :3] = turn(joint.axis, position)
    return joint.origin @ frame


def _bodies(
    robot: Robot, names: Sequence[str], held: Mapping[str, float]
) -> tuple[tuple[Body, ...], dict[str, tuple[int, list[Shape]]]]:
    """The bodies, and each link's shapes in the frame of its body.

    A joint that is neither commanded nor held may be anywhere, so what it carries is swept over its whole range.
    """
    bodies, shapes = [Body(0, np.eye(4), np.zeros(3), False, 0, 0.0, robot.root)], {}
    # A link, its body, the loose joints on the way from there, each with its frame, and the link's frame after those.
    waiting: list[tuple[str, int, tuple[tuple[Joint, Matrix], ...], Matrix]] = [(robot.root, 0, (), np.eye(4))]
    while waiting:
        link, body, loose, frame = waiting.pop()
        own = [shape.moved(frame) for shape in robot.shapes[link]]
        for joint, before in reversed(loose):
            own = [swept(s, joint.axis, joint.kind == "prismatic", *_range(joint, robot)).moved(before) for s in own]
        if own:
            shapes[link] = body, own
        for joint in reversed([joint for joint in robot.joints.values() if joint.parent == link]):
            leader, ratio, offset = _follows(joint)
            start = frame @ _displaced(joint, offset + ratio * held.get(leader, 0.0))
            if joint.kind == "fixed" or leader in held or not ratio:
                waiting.append((joint.child, body, loose, start))
            elif leader not in names:
                waiting.append((joint.child, body, (*loose, (joint, frame @ joint.origin)), np.eye(4)))
            elif loose:
                raise ConfigError(
                    f"joint {loose[0][0].name!r} carries {joint.name!r}, so its position must be known; "
                    f"add {_follows(loose[0][0])[0]!r} to 'plant.joints', or to 'plant.held_joints' if it never moves"
                )
            elif len(bodies) == MOST_BODIES:
                raise ConfigError(f"joint {joint.name!r} is past the limit of {MOST_BODIES - 1} that may move")
            else:
                slides = joint.kind == "prismatic"
                bodies.append(Body(body, start, joint.axis, slides, names.index(leader), ratio, joint.child))
                waiting.append((joint.child, len(bodies) - 1, (), np.eye(4)))
    return tuple(bodies), shapes


def _range(joint: Joint, robot: Robot) -> tuple[float, float]:
    leader, ratio, offset = _follows(joint)
    low, high = sorted(ratio * end + offset for end in (robot.joints[leader].lower, robot.joints[leader].upper))
    low, high = (low, high) if math.isfinite(high - low) else (joint.lower, joint.upper)
    if joint.kind == "prismatic" and not high - low < 1e3:
        raise ConfigError(f"joint {joint.name!r} may slide without end; add it to 'plant.joints' or give it limits")
    return low, high


def _parts(shapes: Mapping[str, tuple[int, list[Shape]]], given: Description) -> tuple[Part, ...]:
    if len(shapes) > MAX_PARTS:
        raise ConfigError(f"has {len(shapes)} links with collision geometry; the limit is {MAX_PARTS}")
    parts: list[Part] = []
    for link, (body, own) in shapes.items():
        with naming(f"link {link!r}"):
            covers = [_cover(shape, given.sphere_tolerance, given.spheres_per_shape) for shape in own]
            parts.append(Part(link, body, np.vstack([c.spheres for c in covers]), max(c.bulge for c in covers)))
            if sum(len(part.spheres) for part in parts) > MAX_SPHERES:
                raise ConfigError(f"takes the arm past {MAX_SPHERES} spheres; lower 'plant.spheres_per_shape'")
        if parts[-1].bulge > 3 * given.sphere_tolerance:
            _warn(f"link {link!r}: its spheres stick out by {parts[-1].bulge:.3f} m; raise 'plant.spheres_per_shape'")
    return tuple(parts)


@cache
def _method() -> str:
    return store.digest(Path(spheres.__file__).read_text("utf-8"))


def _cover(shape: Shape, tolerance: float, most: int) -> spheres.Cover:
    if len(shape.corners) <= 2:
        return spheres.cover(shape, tolerance, most)
    corners = hashlib.sha256(shape.corners.tobytes()).hexdigest()
    name = f"spheres-{store.digest(_method(), corners, shape.radius, tolerance, most)}"
    if (stored := store.read_json(name)) is None:
        with working("fitting spheres to the links, once"):
            found = spheres.cover(shape, tolerance, most)
        store.write_json(name, stored := [found.spheres.tolist(), found.bulge])
    return spheres.Cover(np.array(stored[0]), stored[1])


def _paired(linkage: Linkage, excused: set[frozenset[str]]) -> Linkage:
    """Links on the two sides of one joint are left out if they mostly touch, and others if they always do."""
    parts = linkage.parts
    pairs: list[tuple[int, int]] = []
    touching: list[tuple[int, int]] = []
    poses = np.random.default_rng(0).uniform(*linkage.span, (_POSES // _BATCH, _BATCH, len(linkage.joints)))
    centres = cache(lambda batch: linkage.centres(poses[batch]))
    for (i, a), (j, b) in itertools.combinations(enumerate(parts), 2):
        if a.body == b.body or frozenset((a.name, b.name)) in excused:
            continue
        clear = (gaps(centres(k)[i], a.spheres[:, 3], centres(k)[j], b.spheres[:, 3]) > 0 for k in range(len(poses)))
        joined = linkage.bodies[max(a.body, b.body)].parent == min(a.body, b.body)
        apart = next(clear).mean() > 0.5 if joined else any(batch.any() for batch in clear)
        (pairs if apart else touching).append((i, j))
    return replace(linkage, pairs=tuple(pairs), touching=tuple(touching))
