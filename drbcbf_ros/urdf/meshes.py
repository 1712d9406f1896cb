"""The corners of a mesh. Its faces do not matter, since the spheres enclose its convex hull."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.tubes.velocity.arm.linkage import turn
from drbcbf_ros.urdf.files import MIB, parse_xml, read_bytes

MAX_BYTES = 64 * MIB
MAX_CORNERS = 4_000_000
_MAX_NODES = 10_000
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_corners(path: Path) -> Matrix:
    """Shape (k, 3), all finite. Raises ConfigError."""
    reader = {".stl": _stl, ".obj": _obj, ".dae": _collada}.get(path.suffix.lower())
    if reader is None:
        raise ConfigError(f"{path}: only STL, OBJ and COLLADA (.dae) meshes are read; convert it")
    data = read_bytes(path, MAX_BYTES)
    try:
        with np.errstate(all="ignore"):
            corners = reader(data)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except (ValueError, KeyError, IndexError):
        corners = np.zeros((0, 3))
    if len(corners) < 3 or not np.isfinite(corners).all():
        raise ConfigError(f"{path}: is damaged, or holds no mesh; export it again")
    return corners


def _after(word: bytes, data: bytes) -> Matrix:
    """The three numbers on each line that starts with this word."""
    lines = re.findall(rb"(?im)^[ \t]*" + word + rb"[ \t]([^\r\n]*)", data.replace(b"\r", b"\n"))
    return np.array([line.split()[:3] for line in lines], dtype=np.float64).reshape(len(lines), 3)


def _stl(data: bytes) -> Matrix:
    count = int.from_bytes(data[80:84], "little")
    if count and len(data) >= 84 + count * _TRIANGLE.itemsize:  # text there would count more than the limit holds
        return np.frombuffer(data, _TRIANGLE, count, 84)["corners"].reshape(-1, 3).astype(np.float64)
    if b"endsolid" not in data[-1000:].lower():
        raise ValueError
    return _after(b"vertex", data)


def _obj(data: bytes) -> Matrix:
    return _after(b"v", data)


def _numbers(element: Element | None) -> Matrix:
    return np.array(("" if element is None else element.text or "").split(), dtype=np.float64)


def _collada(data: bytes) -> Matrix:
    """As RViz and MoveIt place it: with the file's unit and its nodes' transforms, whichever axis it calls up."""
    root = parse_xml(data)
    by_address = {f"#{element.get('id')}": element for element in root.iter() if "id" in element.attrib}
    if root.find(".//instance_controller") is not None:
        raise ConfigError("has a skinned mesh; export it as a rigid one")
    unit, scene = root.find("asset/unit"), root.find("scene/instance_visual_scene")
    meshes = {f"#{g.get('id')}": _positions(g, by_address) for g in root.iterfind("library_geometries/geometry")}
    top = root.find("library_visual_scenes/visual_scene") if scene is None else by_address[scene.attrib["url"]]
    placed = [(address, np.eye(4)) for address in meshes] if top is None else list(_instances(top, by_address))
    if sum(len(meshes[address]) for address, _ in placed) > MAX_CORNERS:
        raise ConfigError(f"has over {MAX_CORNERS} corners; give a simpler mesh for collisions")
    corners = np.vstack([meshes[address] @ frame[:3, :3].T + frame[:3, 3] for address, frame in placed])
    return corners * (1.0 if unit is None else float(unit.get("meter", 1.0)))


def _positions(geometry: Element, by_address: dict[str, Element]) -> Matrix:
    given = geometry.findall("*/vertices/input[@semantic='POSITION']")[0]
    source = by_address[given.attrib["source"]]
    stride = next((int(accessor.get("stride", 3)) for accessor in source.iter("accessor")), 3)
    return _numbers(source.find("float_array")).reshape(-1, stride)[:, [0, 1, 2]]


def _instances(scene: Element, by_address: dict[str, Element]) -> Iterator[tuple[str, Matrix]]:
    waiting, work = [(scene, np.eye(4))], 0
    while waiting:
        node, frame = waiting.pop()
        if (work := work + 1 + len(node)) > 10 * _MAX_NODES:
            raise ConfigError(f"has over {_MAX_NODES} nodes, or one that holds itself; give a simpler mesh")
        for child in node:
            if child.tag in ("matrix", "translate", "rotate", "scale", "lookat", "skew"):
                frame = frame @ _transform(child.tag, _numbers(child))
        yield from ((child.attrib["url"], frame) for child in node.iterfind("instance_geometry"))
        waiting += [(child, frame) for child in node.iterfind("node")]
        waiting += [(by_address[child.attrib["url"]], frame) for child in node.iterfind("instance_node")]


def _transform(kind: str, values: Matrix) -> Matrix:
    frame = np.eye(4)
    if kind == "matrix":
        frame = values.reshape(4, 4)
    elif kind == "translate":
        frame[:3, 3] = values.reshape(3)
    elif kind == "scale":
        frame[:3, :3] *= values.reshape(3)
    elif kind != "rotate":
        raise ConfigError(f"places a node by <{kind}>; export it with matrices")
    elif values[3]:
        frame[:3, :3] = turn(values[:3] / np.linalg.norm(values[:3]), np.radians(values[3]))
    return frame
