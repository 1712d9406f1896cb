"""``FilterStatus`` as the CDR bytes that go on the wire. Filling a message for rclpy to convert costs twice as much."""

from collections.abc import Mapping
from functools import lru_cache
from struct import Struct
from typing import Any

from drbcbf_ros.nodes.filter.cdr import LITTLE_ENDIAN, cdr_struct, cdr_text


def status_bytes(fields: Mapping[str, Any], stamp: int) -> bytes:
    """``fields`` are those of ``status_fields``, which are in the message's order. ``stamp`` is in nanoseconds."""
    (tick, time, config, mode, reason, command, primary, state, predicted, new_state, clipped, active, taus, names,
     margins, *rest) = fields.values()  # fmt: skip
    sizes = len(command), len(primary), len(state), len(margins)
    layout, reason, active, names = _layout(reason, tuple(active), tuple(names), *sizes)
    return layout.pack(
        LITTLE_ENDIAN, *divmod(stamp, 1_000_000_000), 1, 0, tick, time, config, mode, reason,
        len(command), *command, len(primary), *primary, len(state), *state, predicted, new_state, clipped,
        active, len(taus), *taus, names, len(margins), *margins, *rest,
    )  # fmt: skip


@lru_cache(maxsize=256)
def _layout(
    reason: str, active: tuple[str, ...], names: tuple[str, ...], command: int, primary: int, state: int, margins: int
) -> tuple[Struct, bytes, bytes, bytes]:
    """The layout for these texts and lengths, and the texts as bytes."""
    texts = cdr_text(reason), _texts(active), _texts(names)
    first, second, third = (f"{len(text)}s" for text in texts)
    codes = [*"iIIBQdIB", first, "I", *"d" * command, "I", *"d" * primary, "I", *"d" * state, *"???"]
    codes += [second, "I", *"d" * len(active), third, "I", *"d" * margins, *"dd?dddd??dd?"]
    return cdr_struct(codes), *texts


def _texts(texts: tuple[str, ...]) -> bytes:
    """A sequence of strings."""
    data = bytearray(len(texts).to_bytes(4, "little"))
    for text in texts:
        data += bytes(-len(data) % 4) + cdr_text(text)
    return bytes(data)
