"""Messages from and to the bytes that go on the wire. rclpy's conversions would cost more than the rest of a tick.

A topic's messages mostly differ in their numbers alone. So rclpy converts the first of each *shape*, which is all its
texts and lengths, and for the later ones a single ``Struct`` serves.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import make_dataclass
from functools import cache, lru_cache
from operator import itemgetter
from struct import Struct, calcsize
from typing import Any

from rclpy.serialization import deserialize_message

from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.runtime.fields import FieldMap

LITTLE_ENDIAN = b"\0\1"
_TYPE = re.compile(r"(sequence<)?([\w/ ]+)(?:<\d+>)?(?:, \d+)?>?(\[\d+\])?")
_CODES = {"double": "d", "float": "f"}
_CODES |= {f"int{8 * calcsize(code)}": code for code in "bhiq"} | {f"uint{8 * calcsize(code)}": code for code in "BHIQ"}
_MOST_SHAPES, _MOST_VALUES = 16, 1000


def cdr_struct(codes: Iterable[str]) -> Struct:
    """For LITTLE_ENDIAN and then these values. Each number is aligned to its own size, and each text to four bytes."""
    text, offset = "<2s2x", 0
    for code in codes:
        size = calcsize(code)
        gap = -offset % (4 if code.endswith("s") else size)
        text, offset = f"{text}{gap}x{code}", offset + gap + size
    return Struct(text)


def cdr_text(text: str) -> bytes:
    """A string, with its length before it and a zero after it."""
    encoded = text.encode().partition(b"\0")[0] + b"\0"
    return len(encoded).to_bytes(4, "little") + encoded


class _Shape:
    """That of one message. Raises NotImplementedError for a long one, or one with a rare type of field.

    values: what ``struct`` packs to give that message.
    fixed: picks those of the values that make the shape.
    build: from such values, a look-alike of the message that is made of dataclasses, arrays and lists.
    """

    def __init__(self, message: Any) -> None:
        self.values: list[Any] = [LITTLE_ENDIAN]
        self._codes: list[str] = []
        self._fixed, self._constants = [0], list[Any]()
        source = self._message(message)  # no text from a message is in it: it names each constant by its place
        self.build: Callable[[Sequence[Any]], Any] = eval(f"lambda v: {source}", {"c": self._constants, "array": array})
        self.struct, self.fixed = cdr_struct(self._codes), itemgetter(*self._fixed)
        self.expected = self.fixed(self.values)

    def _message(self, message: Any) -> str:
        types = message.get_fields_and_field_types()
        if not types:
            raise NotImplementedError
        fields = [self._field(getattr(message, name), kind) for name, kind in types.items()]
        return f"{self._constant(_look_alike(tuple(types)))}({', '.join(fields)})"

    def _field(self, value: Any, kind: str) -> str:
        if not (match := _TYPE.fullmatch(kind)):
            raise NotImplementedError
        is_sequence, kind, is_array = match.groups()
        if is_sequence:
            self._add("I", len(value), fixed=True)
        if is_sequence or is_array:
            first, items = len(self.values), [self._field(item, kind) for item in value]
            if kind in _CODES:
                return f"array({_CODES[kind]!r}, v[{first}:{len(self.values)}])"
            return f"[{', '.join(items)}]"
        if "/" in kind:
            return self._message(value)
        if kind == "string":
            self._add(f"{len(cdr_text(value))}s", cdr_text(value), fixed=True)
            return self._constant(value)
        if kind not in _CODES:
            raise NotImplementedError
        self._add(_CODES[kind], value)
        return f"v[{len(self.values) - 1}]"

    def _add(self, code: str, value: Any, *, fixed: bool = False) -> None:
        if len(self.values) == _MOST_VALUES:
            raise NotImplementedError
        if fixed:
            self._fixed.append(len(self.values))
        self._codes.append(code)
        self.values.append(value)

    def _constant(self, value: Any) -> str:
        self._constants.append(value)
        return f"c[{len(self._constants) - 1}]"


@cache
def _look_alike(fields: tuple[str, ...]) -> type:
    return make_dataclass("Message", fields, repr=False, eq=False, slots=True)


class Reader:
    """For one topic. Bytes that are not of a known shape to the letter are left to rclpy, which may refuse them."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._shapes, self._attempts = kind, list[_Shape](), 0

    def read(self, data: bytes) -> Any:
        """The message, or a look-alike that can be read in the same way."""
        for shape in self._shapes:
            if len(data) >= shape.struct.size:
                values = shape.struct.unpack_from(data)
                if shape.fixed(values) == shape.expected:
                    return shape.build(values)
        message = deserialize_message(data, self._kind)
        if self._attempts < _MOST_SHAPES:
            self._attempts += 1
            with suppress(NotImplementedError):
                self._shapes.append(_Shape(message))
        return message


class Writer:
    """Publishes a blank message with the map's fields filled in, and a header if the type has one."""

    def __init__(self, publisher: Any, fields: FieldMap) -> None:
        self._publisher, self._publish_raw, self._fields = publisher, publisher.handle.publish_raw, fields
        self._message = fields.write(publisher.msg_type(), [0.0] * len(fields.paths))
        self._is_stamped = hasattr(self._message, "header")
        self._form = lru_cache(_MOST_SHAPES)(self._form_in)

    def publish(self, numbers: Sequence[float], stamp: int, frame: str) -> None:
        """``stamp`` is in nanoseconds."""
        if form := self._form(frame):
            pack, values, places = form
            for place, number in zip(places, (*numbers, *divmod(stamp, 1_000_000_000)), strict=False):
                values[place] = number
            self._publish_raw(pack(*values))
            return
        if self._is_stamped:
            set_stamp(self._message, stamp)
            self._message.header.frame_id = frame
        self._publisher.publish(self._fields.write(self._message, numbers))

    def _form_in(self, frame: str) -> tuple[Callable[..., bytes], list[Any], list[int]] | None:
        """What packs the values, the values, and the places among them of the map's numbers and then of the stamp."""
        if self._is_stamped:
            self._message.header.frame_id = frame
        try:
            shape = _Shape(self._message)
            numbered = shape.build(range(len(shape.values)))
        except (NotImplementedError, OverflowError):  # a place may be too great for an array of bytes
            return None
        if self._fields.converts:
            return None
        stamp = [numbered.header.stamp.sec, numbered.header.stamp.nanosec] if self._is_stamped else []
        return shape.struct.pack, shape.values, [*map(int, self._fields.read(numbered)), *stamp]
