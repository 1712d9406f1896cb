"""A URDF's links and joints, and an SRDF's pairs, checked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.tubes.velocity.arm.linkage import turn
from drbcbf_ros.urdf.files import MIB, locate, parse_xml, read_bytes
from drbcbf_ros.urdf.meshes import read_corners
from drbcbf_ros.urdf.shapes import Shape, cylinders

MAX_BYTES = 4 * MIB
MAX_LINKS = 500
MAX_SHAPES = 500
_LARGEST = 1e3  # [m] of any length: more is a slip of units
_KINDS = ("revolute", "continuous", "prismatic", "fixed")


@dataclass
class Joint:
    """``origin`` is the child's frame in the parent's at position 0. A limit that is not given is infinite."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Matrix
    axis: Vector = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    lower: float = -math.inf
    upper: float = math.inf
    speed: float = math.inf
    mimics: tuple[str, float, float] | None = None  # its position is ratio * that joint's + offset


@dataclass
class Robot:
    """``joints`` are in the file's order. ``unseen`` are the links that are drawn, but have no collision geometry."""

    root: str
    shapes: dict[str, list[Shape]]
    joints: dict[str, Joint]
    unseen: list[str]


@contextmanager
def naming(place: str) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{place}: {error}") from None


def is_text(source: str) -> bool:
    """Whether a description is given itself, not by its address."""
    return source.lstrip("\ufeff \t\r\n").startswith("<")


def _document(source: str) -> tuple[Element, Path | None]:
    """The <robot> element, and the folder that its addresses count from."""
    path = None if is_text(source) else locate(source, None).absolute()
    if len(source) > MAX_BYTES:
        raise ConfigError(f"larger than the limit of {MAX_BYTES // MIB} MiB")
    root = parse_xml(read_bytes(path, MAX_BYTES) if path else source.lstrip("\ufeff"))
    if root.tag != "robot":
        raise ConfigError("its outermost element must be <robot>")
    if any(element.tag.startswith("xacro:") for element in root.iter()):
        raise ConfigError("is a xacro file; expand it first, with `xacro FILE > robot.urdf`")
    return root, path and path.parent


def read_urdf(source: str) -> Robot:
    """``source`` is an address, or the XML itself. Raises ConfigError."""
    root, folder = _document(source)
    links, joints = _by_name(root, "link"), {}
    if (count := len(root.findall("link/collision"))) > MAX_SHAPES:
        raise ConfigError(f"has {count} <collision> elements; the limit is {MAX_SHAPES}")
    for name, element in _by_name(root, "joint").items():
        with naming(f"joint {name!r}"):
            joints[name] = _joint(name, element, links)
    base, shapes = _root(links, joints), {}
    for name, element in links.items():
        with naming(f"link {name!r}"):
            shapes[name] = _shapes(element, folder)
    for joint in joints.values():
        with naming(f"joint {joint.name!r}"):
            joint.mimics = _leader(joint, joints)
    unseen = [name for name, link in links.items() if not shapes[name] and link.find("visual") is not None]
    return Robot(base, shapes, joints, unseen)


def read_srdf(source: str, robot: Robot) -> set[frozenset[str]]:
    """The pairs of links that are not to be kept apart."""
    root, _ = _document(source)

    def pairs(tag: str) -> set[frozenset[str]]:
        return {frozenset((element.get("link1", ""), element.get("link2", ""))) for element in root.iterfind(tag)}

    listed = pairs("disable_collisions")
    if listed and not any(pair <= robot.shapes.keys() for pair in listed):
        raise ConfigError(f"is for another robot: the URDF has no links {sorted(min(listed, key=sorted))!r:.200}")
    loners = {element.get("link", "") for element in root.iterfind("disable_default_collisions")} & robot.shapes.keys()
    return listed | set(map(frozenset, itertools.product(loners, robot.shapes))) - pairs("enable_collisions")


def _by_name(root: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in root.iterfind(tag):
        name = element.get("name", "")
        if not 0 < len(name) <= 200:
            raise ConfigError(f"{tag} number {len(found) + 1} needs a name of 1 to 200 characters")
        if name in found:
            raise ConfigError(f"has two {tag}s named {name!r}; rename one")
        if len(found) == MAX_LINKS:
            raise ConfigError(f"has more {tag}s than the limit of {MAX_LINKS}")
        found[name] = element
    return found


def _numbers(element: Element | None, name: str, count: int, default: str | None = None) -> Vector:
    text, tag = (default, "") if element is None else (element.get(name, default), element.tag)
    try:
        values = np.array((text or "").split(maxsplit=count), dtype=np.float64)
    except ValueError:
        values = np.zeros(0)
    if len(values) != count or not np.isfinite(values).all():
        given = "is missing" if text is None else f"is {text!r:.60}"
        raise ConfigError(f"<{tag} {name}> {given}; give {count} finite number{'s' * (count > 1)}")
    return values


def _lengths(element: Element, name: str, count: int) -> Vector:
    values = _numbers(element, name, count)
    if values.min() < 0 or values.max() > _LARGEST:
        raise ConfigError(f"<{element.tag} {name}> is {element.get(name)!r:.60}; give 0 to {_LARGEST:g} m")
    return values


def _origin(element: Element) -> Matrix:
    origin, frame = element.find("origin"), np.eye(4)
    for axis, angle in zip(np.eye(3), _numbers(origin, "rpy", 3, "0 0 0"), strict=True):
        frame[:3, :3] = turn(axis, angle) @ frame[:3, :3]
    frame[:3, 3] = _numbers(origin, "xyz", 3, "0 0 0")
    if origin is not None and "quat_xyzw" in origin.attrib:
        raise ConfigError("<origin quat_xyzw> is not read; give rpy")
    if np.abs(frame).max() > _LARGEST:
        raise ConfigError(f"<origin xyz> is over {_LARGEST:g} m; give it in metres")
    return frame


def _joint(name: str, element: Element, links: dict[str, Element]) -> Joint:
    kind, ends = element.get("type", ""), []
    if kind not in _KINDS:
        raise ConfigError(f"has the type {kind!r:.40}; make it one of {', '.join(_KINDS)}")
    for tag in ("parent", "child"):
        ends.append(next((end.get("link", "") for end in element.iterfind(tag)), ""))
        if ends[-1] not in links:
            raise ConfigError(f"its {tag} {ends[-1]!r:.200} is no link of this robot")
    joint = Joint(name, kind, ends[0], ends[1], _origin(element))
    if kind == "fixed":
        return joint
    axis, limit, mimic = _numbers(element.find("axis"), "xyz", 3, "1 0 0"), element.find("limit"), element.find("mimic")
    if not 1e-9 < math.hypot(*axis) < 1e9:
        raise ConfigError("its <axis> has no direction; give a unit vector")
    joint.axis = axis / math.hypot(*axis)
    joint.speed = abs(_numbers(limit, "velocity", 1, "0").item()) or math.inf
    if kind != "continuous":
        if limit is None:
            raise ConfigError(f"is {kind}, but has no <limit>; give lower, upper and velocity")
        joint.lower, joint.upper = (_numbers(limit, end, 1, "0").item() for end in ("lower", "upper"))
        if joint.lower > joint.upper:
            raise ConfigError(f"its lower limit, {joint.lower:g}, is above its upper, {joint.upper:g}")
    if mimic is not None:
        ratio, offset = _numbers(mimic, "multiplier", 1, "1").item(), _numbers(mimic, "offset", 1, "0").item()
        if max(abs(ratio), abs(offset)) > _LARGEST:
            raise ConfigError(f"its <mimic> has a multiplier or an offset over {_LARGEST:g}")
        joint.mimics = mimic.get("joint", ""), ratio, offset
    return joint


def _root(links: dict[str, Element], joints: dict[str, Joint]) -> str:
    """The one link that all others hang from."""
    above: dict[str, Joint] = {}
    for joint in joints.values():
        if above.setdefault(joint.child, joint) is not joint:
            both = f"{above[joint.child].name!r} and {joint.name!r}"
            raise ConfigError(f"link {joint.child!r} is the child of both {both}; a URDF must be a tree")
    for link in above:
        for _ in range(len(above)):
            link = above[link].parent if link in above else link
        if link in above:
            raise ConfigError(f"joint {above[link].name!r} closes a loop at link {link!r}; a URDF must be a tree")
    roots = [name for name in links if name not in above]
    if len(roots) != 1:
        raise ConfigError(f"no joint connects link {roots[1]!r} to {roots[0]!r}; add one" if roots else "has no link")
    return roots[0]


def _leader(joint: Joint, joints: dict[str, Joint]) -> tuple[str, float, float] | None:
    """What a mimic joint follows in the end."""
    mimics = joint.mimics
    for _ in joints:
        if mimics is None:
            return None
        name, ratio, offset = mimics
        if name not in joints or joints[name].kind == "fixed":
            raise ConfigError(f"mimics {name!r:.200}, which is no moving joint of this robot")
        if (further := joints[name].mimics) is None:
            return mimics
        mimics = further[0], ratio * further[1], ratio * further[2] + offset
    raise ConfigError("its <mimic> leads round in a circle; one of those joints must move freely")


def _shapes(link: Element, folder: Path | None) -> list[Shape]:
    shapes, tubes = [], []
    for collision in link.iterfind("collision"):
        frame, found = _origin(collision), collision.findall("geometry/*")
        if len(found) != 1:
            raise ConfigError("each <collision> needs a <geometry> with one shape")
        (element,) = found
        if element.tag in ("cylinder", "capsule"):
            ends = np.outer([-0.5, 0.5], [0.0, 0.0, _lengths(element, "length", 1).item()])
            shape = Shape(ends, _lengths(element, "radius", 1).item())
        elif element.tag == "sphere":
            shape = Shape(np.zeros((1, 3)), _lengths(element, "radius", 1).item())
        elif element.tag == "box":
            shape = Shape(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * _lengths(element, "size", 3))
        elif element.tag == "mesh":
            corners = read_corners(locate(element.get("filename", ""), folder))
            shape = Shape(corners * _numbers(element, "scale", 3, "1 1 1"))
            if not np.abs(shape.corners).max() <= _LARGEST / 50:
                raise ConfigError(f"its mesh reaches {np.abs(shape.corners).max():.0f} m; if it is in mm, give a scale")
        else:
            raise ConfigError(f"has a <{element.tag:.40}>; give a box, a cylinder, a capsule, a sphere or a mesh")
        if element.tag == "cylinder":
            tubes.append((shape, frame))
        else:
            shapes.append(shape.moved(frame))
    return cylinders(tubes, shapes)
