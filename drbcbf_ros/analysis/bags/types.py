"""Message types: from the bag where it has them, else the standard ones and ours.

`rosbags` turns a type into Python source and runs that. So a definition from a bag reaches it only as parsed, checked
here to be plain names and bounded sizes, and without its constants, which are the only free text in it.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from drbcbf_ros.analysis.bags.compression import ZSTD_MAGIC, decompress
from drbcbf_ros.analysis.bags.storage import Channel, Damage
from drbcbf_ros.errors import InputError

if TYPE_CHECKING:
    from rosbags.interfaces.typing import Typesdict

STATUS_TYPE = "drbcbf_ros/msg/FilterStatus"
MAX_DEFINITION_BYTES = 2**18
MAX_FIELDS = 10_000  # counting each element of a fixed array of strings or messages, since each becomes code
MAX_DEPTH = 20
_TYPE_NAME = re.compile(r"[A-Za-z]\w*/(msg|srv|action)/[A-Za-z]\w*", re.ASCII)
_FIELD_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_IDL_SECTION = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


@cache
def standard_types() -> Typestore:
    """The standard ROS 2 types, and FilterStatus."""
    store = get_typestore(Stores.LATEST)
    store.register(get_types_from_msg(Path(__file__).with_name("FilterStatus.msg").read_text("utf-8"), STATUS_TYPE))
    return store


def full_type_name(name: str) -> str:
    """`pkg/msg/Type`, given that or `pkg/Type`."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """A function from a channel's bytes to its message, which raises Damage on bytes that are not one."""
    name = full_type_name(channel.type)
    if channel.encoding not in ("cdr", "ros1"):
        raise InputError(f"topic {channel.topic}: encoded as {channel.encoding!r}; only cdr and ros1 can be read")
    try:
        store = checked_types(name, channel.definition)
    except Exception as error:  # the parser and the generator raise many kinds, and quote the whole definition
        cause = error if isinstance(error, InputError) else "its definition is malformed"
        raise InputError(f"topic {channel.topic}: cannot read type {name[:100]!r}: {cause}") from error
    layout = store.get_msgdef(name)
    by_encapsulation = {b"\0\1": layout.deserialize_cdr_le, b"\0\0": layout.deserialize_cdr_be}

    def decode(data: bytes) -> Any:
        try:
            if channel.encoding == "ros1":
                return store.deserialize_ros1(data, name)
            if data.startswith(ZSTD_MAGIC):  # CDR itself starts with a zero
                data = decompress("zstd", data)
            # `deserialize_cdr` refuses the spare bytes that rclpy leaves after a message with an empty array.
            return by_encapsulation[data[:2]](data[4:], 0, layout.cls, store)[0]
        except Exception as error:
            raise Damage(f"not a {name}") from error

    return decode


@lru_cache(maxsize=64)
def checked_types(name: str, definition: str) -> Typestore:
    """A store of its own for each definition, since two topics may hold two versions of one type."""
    _check_name(_TYPE_NAME, name)
    if len(definition) > MAX_DEFINITION_BYTES:
        raise InputError(f"its definition is longer than {MAX_DEFINITION_BYTES} bytes")
    checked: Typesdict = {}
    if _collect(name, _parse(name, definition), checked, {}, 0) > MAX_FIELDS:
        raise InputError(f"it has more than {MAX_FIELDS} fields")
    store = Typestore()
    store.register(checked)
    store.get_msgdef(name)
    return store


def _parse(name: str, definition: str) -> Typesdict:
    definition = definition.replace("\r\n", "\n")
    if not definition.strip():
        return {}
    if not (_IDL_SECTION.match(definition) or re.search(r"^[ \t]*module\s+\w+\s*\{", definition, re.MULTILINE)):
        return get_types_from_msg(definition, name)
    types: Typesdict = {}
    for section in filter(str.strip, _IDL_SECTION.split(definition)):
        types.update(get_types_from_idl(re.sub(r"(?m)^[ \t]*#include.*$", "", section)))
    return types


def _collect(name: str, parsed: Typesdict, checked: Typesdict, sizes: dict[str, int], depth: int) -> int:
    """Check a type and those it uses, copy them to `checked`, and return how many fields it has in all."""
    if name in sizes:
        return sizes[name]
    _check_name(_TYPE_NAME, name)
    if depth > MAX_DEPTH:
        raise InputError(f"it contains itself, or is nested more than {MAX_DEPTH} deep")
    if name not in parsed and name not in standard_types().fielddefs:
        raise InputError(f"the bag does not define {name}; record it on ROS 2 Iron or later, or as MCAP")
    fields: list[Any] = list((parsed.get(name) or standard_types().fielddefs[name])[1])
    size = 1
    for field, (kind, detail) in fields:
        _check_name(_FIELD_NAME, field)
        repeats = 1
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            is_array = kind == Nodetype.ARRAY
            (kind, detail), length = detail
            if type(length) is not int or length < is_array:
                raise InputError(f"field {field} has no valid length")
            if is_array and (kind == Nodetype.NAME or detail[0] == "string"):
                repeats = length
        if kind == Nodetype.BASE and type(detail[1]) is not int:
            raise InputError(f"field {field} has no valid length")
        size += repeats * (_collect(detail, parsed, checked, sizes, depth + 1) if kind == Nodetype.NAME else 1)
    checked[name], sizes[name] = ([], fields), size
    return size


def _check_name(pattern: re.Pattern[str], name: str) -> None:
    if len(name) > 255 or not pattern.fullmatch(name):
        raise InputError(f"{name[:100]!r} is not a valid name")
