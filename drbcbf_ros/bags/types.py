"""Message types as lists of fields: from the bag where it defines them, else the standard ones and ours."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from drbcbf_ros.core.errors import InputError

STATUS_TYPE = "drbcbf_ros/msg/FilterStatus"
MAX_DEFINITION_BYTES = 2**18
MAX_DEPTH = 20
CODES = {
    "bool": "?", "byte": "B", "char": "B", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i",
    "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
"""The kinds of number, as ``struct`` and NumPy write them."""

_RELEASES_WITHOUT_DEFINITIONS = (Stores.ROS2_HUMBLE, Stores.ROS2_GALACTIC, Stores.ROS2_FOXY)  # in their SQLite bags
_TYPE_NAME = re.compile(r"[A-Za-z]\w*/(msg|srv|action)/[A-Za-z]\w*", re.ASCII)
_FIELD_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_IDL_SECTION = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
Fields = list[tuple[str, Any]]  # each a name and its description, as `rosbags` parses them


@cache
def standard_types() -> Typestore:
    """The standard ROS 2 types, and FilterStatus. Nothing from a bag is ever registered here: that runs code."""
    store = get_typestore(Stores.LATEST)
    store.register(get_types_from_msg(Path(__file__).with_name("FilterStatus.msg").read_text("utf-8"), STATUS_TYPE))
    return store


def full_type_name(name: str) -> str:
    """``pkg/msg/Type``, given that or ``pkg/Type``."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


@lru_cache(maxsize=64)
def versions_of(name: str, definition: str) -> list[dict[str, Fields]]:
    """The fields of a type and of those that it uses, from its .msg or IDL text if any. Raises InputError.

    Without a text there may be several versions, the newest first: a few standard types have changed over the years.
    """
    _check_name(_TYPE_NAME, name)
    if len(definition) > MAX_DEFINITION_BYTES:
        raise InputError(f"its definition is longer than {MAX_DEFINITION_BYTES} bytes")
    try:
        parsed = _parse(name, definition.replace("\r\n", "\n"))
    except Exception as error:  # the parsers raise many kinds, and quote the whole definition
        raise InputError("its definition is malformed") from error
    older = [] if parsed else [get_typestore(release).fielddefs for release in _RELEASES_WITHOUT_DEFINITIONS]
    versions: list[dict[str, Fields]] = []
    for known in (parsed, *older):
        checked: dict[str, Fields] = {}
        _collect(name, {kind: list(fields) for kind, (_, fields) in known.items()}, checked, {}, 0)
        if checked not in versions:
            versions.append(checked)
    return versions


def _parse(name: str, definition: str) -> dict[str, Any]:
    if not definition.strip():
        return {}
    if not (_IDL_SECTION.match(definition) or re.search(r"^[ \t]*module\s+\w+\s*\{", definition, re.MULTILINE)):
        return get_types_from_msg(definition, name)
    types = {}
    for section in filter(str.strip, _IDL_SECTION.split(definition)):
        types.update(get_types_from_idl(re.sub(r"(?m)^[ \t]*#include.*$", "", section)))
    return types


def _collect(
    name: str, parsed: dict[str, Fields], checked: dict[str, Fields], seen: dict[str, int], depth: int
) -> None:
    """Check a type and those that it uses, and copy them to ``checked``. ``seen`` has the deepest use of each."""
    if seen.get(name, -1) >= depth:
        return
    seen[name] = depth
    _check_name(_TYPE_NAME, name)
    if depth > MAX_DEPTH:
        raise InputError(f"it contains itself, or is nested more than {MAX_DEPTH} deep")
    if name not in parsed and name not in standard_types().fielddefs:
        raise InputError(f"the bag does not define {name}; record it on ROS 2 Iron or later, or as MCAP")
    checked[name] = parsed[name] if name in parsed else list(standard_types().fielddefs[name][1])
    for field, (node, detail) in checked[name]:
        _check_name(_FIELD_NAME, field)
        if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            least = int(node == Nodetype.ARRAY)
            (node, detail), length = detail
            if type(length) is not int or length < least:
                raise InputError(f"field {field} has no valid length")
        if node == Nodetype.NAME:
            _collect(detail, parsed, checked, seen, depth + 1)
        elif detail[0] != "string" and detail[0] not in CODES:
            raise InputError(f"field {field} is a {detail[0]}, which cannot be read")


def _check_name(pattern: re.Pattern[str], name: str) -> None:
    if len(name) > 255 or not pattern.fullmatch(name):
        raise InputError(f"{name[:100]!r} is not a valid name")
