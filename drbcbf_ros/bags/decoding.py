"""Messages from bytes, in CDR or in ROS 1's encoding.

`rosbags` decodes by turning a type into Python source and running it, which no bag should be able to cause, and it
takes half of a replay's time. Here a type stays data. Messages whose strings and arrays have the same lengths share a
layout, so that one ``struct`` call unpacks each, and its fields are properties that pick from the result.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from drbcbf_ros.bags.compression import ZSTD_MAGIC, decompress
from drbcbf_ros.bags.storage import Channel, Damage
from drbcbf_ros.bags.types import CODES, Fields, full_type_name, versions_of
from drbcbf_ros.core.errors import InputError

MAX_VALUES = 20_000  # in one message; an array of numbers counts as one
_MOST_CACHED = 200_000  # in the layouts kept for one channel, where each also counts for a hundred
_BYTE_ORDERS = {b"\0\1": "<", b"\0\0": ">"}
_FILLER = "structure_needs_at_least_one_member"
Getter = Callable[[Any], Any]


class Decoder:
    """Called with a channel's bytes, it returns a read-only message or raises Damage."""

    def __init__(self, channel: Channel) -> None:
        self._name, self._is_cdr = full_type_name(channel.type), channel.encoding == "cdr"
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"topic {channel.topic}: encoded as {channel.encoding!r}; only cdr and ros1 can be read")
        try:
            self._versions = versions_of(self._name, channel.definition)
        except InputError as error:
            raise InputError(f"topic {channel.topic}: cannot read type {self._name[:100]!r}: {error}") from None
        self._layouts: dict[int, list[_Layout]] = {}  # by the size of the message
        self._cached = 0

    def __call__(self, data: bytes) -> Any:
        if self._is_cdr and data.startswith(ZSTD_MAGIC):  # CDR itself starts with a zero
            data = decompress("zstd", data)
        for layout in self._layouts.get(len(data), ()):
            values = layout.unpack(data)
            if layout.pick_lengths(values) == layout.lengths:
                return layout.view(values)
        layout = self._new_layout(data)
        self._cached += layout.values + 100
        if self._cached > _MOST_CACHED:
            self._layouts, self._cached = {}, 0
        self._layouts.setdefault(len(data), []).append(layout)
        return layout.view(layout.unpack(data))

    def _new_layout(self, data: bytes) -> _Layout:
        """That of the newest version of the type that fits. Types grow, so a newer one finds the message too short."""
        damage = Damage(f"not a {self._name}")
        for types in self._versions:
            try:
                return _Layout(types, self._name, data, self._is_cdr)
            except Damage as error:
                damage = error
            except (struct.error, KeyError):
                pass
        raise damage


class _Layout:
    """Where each field lies in one message, and in any other that has the same ``lengths``."""

    def __init__(self, types: dict[str, Fields], name: str, data: bytes, is_cdr: bool) -> None:
        self._types, self._data, self._is_cdr = types, data, is_cdr
        self._order = _BYTE_ORDERS[data[:2]] if is_cdr else "<"
        self._codes = [self._order, "2s2x" if is_cdr else "0s"]  # the encapsulation is value 0, and counts as a length
        self._start = self._place = 4 if is_cdr else 0
        self._length_indices, self.values, self._messages = [0], 1, 0
        self.view = self._message(name)
        self.unpack = struct.Struct("".join(self._codes)).unpack_from
        self.pick_lengths = itemgetter(*self._length_indices)
        self.lengths = self.pick_lengths(self.unpack(data))
        del self._data, self._codes

    def _message(self, name: str) -> Any:
        self._messages += 1
        if self._messages > MAX_VALUES:
            raise Damage(f"over the limit of {MAX_VALUES} values")
        fields = [field for field in self._types[name] if field[0] != _FILLER]
        if not fields and self._is_cdr:
            self._add("B", 1, 1)
        members = {field: property(self._field(*kind)) for field, kind in fields}
        return type("Message", (tuple,), {"__slots__": (), **members})

    def _field(self, node: Nodetype, detail: Any) -> Getter:
        if node == Nodetype.NAME:
            return self._message(detail)
        if node == Nodetype.BASE:
            return self._string() if detail[0] == "string" else itemgetter(self._numbers(detail[0]))
        element, count = detail[0], detail[1] if node == Nodetype.ARRAY else self._length()
        if element[0] == Nodetype.NAME or element[1][0] == "string":
            getters = [self._field(*element) for _ in range(count)]
            return lambda values: [get(values) for get in getters]
        index, dtype = self._numbers(element[1][0], count), np.dtype(self._order + CODES[element[1][0]])
        return lambda values: np.frombuffer(values[index], dtype)

    def _string(self) -> Getter:
        size = self._length()
        index, end = self._add(f"{size}s", size, 1), -1 if self._is_cdr else None
        return lambda values: values[index][:end].decode(errors="replace")

    def _length(self) -> int:
        self._length_indices.append(self._numbers("uint32"))
        return int(struct.unpack_from(self._order + "I", self._data, self._place - 4)[0])

    def _numbers(self, kind: str, count: int | None = None) -> int:
        """One number, or the bytes of ``count`` of them."""
        size = struct.calcsize("<" + CODES[kind])
        if count is None:
            return self._add(CODES[kind], size, size)
        return self._add(f"{count * size}s", count * size, size if count else 1)

    def _add(self, code: str, size: int, alignment: int) -> int:
        """Take the next value, and return its index."""
        padding = (self._start - self._place) % alignment if self._is_cdr else 0
        self._codes.append(f"{padding}x{code}")
        self._place += padding + size
        self.values += 1
        if self._place > len(self._data):
            raise struct.error("the message is too short")
        if self.values > MAX_VALUES:
            raise Damage(f"over the limit of {MAX_VALUES} values")
        return self.values - 1
