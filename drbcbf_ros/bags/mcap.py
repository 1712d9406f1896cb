"""MCAP files, whole or cut short (mcap.dev/spec). `rosbags` reads only those that were closed properly."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection, Iterator
from typing import BinaryIO

from drbcbf_ros.bags.compression import decompress
from drbcbf_ros.bags.storage import Block, Channel, Damage, Storage, decode_text, read_exactly

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX, STATISTICS, METADATA, DATA_END = 2, 3, 4, 5, 6, 8, 11, 12, 15
_RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_FOOTER = struct.Struct("<BQQ12x8s")  # opcode, length, start of the summary, magic
_UNFINISHED = struct.pack("<I17sI", 17, b"drbcbf_unfinished", 0)  # a metadata record with a name and no entries

INTERIM_ENDING = (
    _RECORD.pack(METADATA, len(_UNFINISHED))
    + _UNFINISHED
    + _RECORD.pack(DATA_END, 4)
    + bytes(4)
    + _FOOTER.pack(FOOTER, 20, 0, MAGIC)
)
"""What our recorder keeps at the end of a growing file: it makes the file valid, and marks it as unfinished."""


class McapStorage(Storage):
    """Indexed from the summary where there is a sound one, and by reading every record where there is not."""

    format = "mcap"

    def index(self) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        with self.path.open("rb") as file:
            if not self._index_from_summary(file):
                self.channels, self.blocks = {}, []
                self._index_by_reading(file)

    def read(self, block: Block, wanted: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        with self.path.open("rb") as file:
            for _, _, opcode, body in _records(file, block.begin, block.end, (MESSAGE, CHUNK)):
                try:
                    for inner, data in _unpack_chunk(body) if opcode == CHUNK else [(opcode, body)]:
                        if inner == MESSAGE:
                            channel, time = _MESSAGE.unpack_from(data)
                            if channel in wanted:
                                yield time, channel, data[_MESSAGE.size :]
                except (Damage, struct.error) as damage:
                    self.lose(damage)

    def _index_from_summary(self, file: BinaryIO) -> bool:
        end = file.seek(0, 2) - _FOOTER.size
        if end < len(MAGIC):
            return False
        file.seek(end)
        opcode, _, begin, magic = _FOOTER.unpack(file.read(_FOOTER.size))
        if (opcode, magic) != (FOOTER, MAGIC) or not 0 < begin < end:
            return False
        counts: dict[int, int] = {}
        try:
            for _, _, opcode, body in _records(file, begin, end, (SCHEMA, CHANNEL, CHUNK_INDEX, STATISTICS)):
                if opcode == CHUNK_INDEX:
                    self._add_chunk_index(body, begin)
                elif opcode == STATISTICS:
                    counts = dict(struct.iter_unpack("<HQ", _sized(body, 42)[0]))
                else:
                    self._declare(opcode, body)
        except (Damage, struct.error):
            return False
        used = {channel for channel, count in counts.items() if count}
        indexed = set().union(*(block.channels for block in self.blocks))
        if not used or used != indexed or not used <= self.channels.keys():
            return False
        for channel in used:
            self.channels[channel].count = counts[channel]
        return True

    def _add_chunk_index(self, body: bytes, data_end: int) -> None:
        earliest, latest, begin, length = struct.unpack_from("<4Q", body)
        offsets, place = _sized(body, 32)
        _, place = _sized(body, place + 8)
        (size,) = struct.unpack_from("<8xQ", body, place)
        if begin + length > data_end:
            raise Damage("a chunk lies outside the file")
        channels = {channel for channel, _ in struct.iter_unpack("<HQ", offsets)}
        if channels:
            self.add_block(Block(begin, begin + length, earliest, latest, size, channels))

    def _index_by_reading(self, file: BinaryIO) -> None:
        for begin, end, opcode, body in _records(file, len(MAGIC), None, (SCHEMA, CHANNEL, MESSAGE, CHUNK, METADATA)):
            if (opcode, body) == (METADATA, _UNFINISHED):
                raise Damage("its recorder was killed, or is still running")
            messages, size = [], 0
            try:
                for inner, data in _unpack_chunk(body) if opcode == CHUNK else [(opcode, body)]:
                    size += len(data)
                    if inner == MESSAGE:
                        channel, time = _MESSAGE.unpack_from(data)
                        messages.append((time, channel))
                    else:
                        self._declare(inner, data)
            except (Damage, struct.error) as damage:
                self.lose(damage)
            self.add_messages(begin, end, size, messages)

    def _declare(self, opcode: int, body: bytes) -> None:
        if opcode == SCHEMA:
            name, place = _sized(body, 2)
            _, place = _sized(body, place)
            definition, _ = _sized(body, place)
            self._schemas[struct.unpack_from("<H", body)[0]] = decode_text(name), decode_text(definition)
        elif opcode == CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            topic, place = _sized(body, 4)
            encoding, _ = _sized(body, place)
            if schema and schema not in self._schemas:
                raise Damage("a topic's type is missing")
            kind, text = self._schemas.get(schema, ("", ""))
            self.channels.setdefault(number, Channel(decode_text(topic), kind, decode_text(encoding), text))


def _records(
    file: BinaryIO, place: int, end: int | None, opcodes: Collection[int]
) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield begin, end, opcode and body of the chosen records, up to `end` or else up to the footer."""
    size = file.seek(0, 2)
    while end is None or place < end:
        file.seek(place)
        opcode, length = _RECORD.unpack(read_exactly(file, _RECORD.size))
        begin, place = place, place + _RECORD.size + length
        if opcode == FOOTER:
            return
        if opcode == 0 or place > size:  # power loss leaves zeros as often as a short file
            raise Damage(f"cut short at byte {begin}")
        if opcode in opcodes:
            yield begin, place, opcode, read_exactly(file, length)


def _unpack_chunk(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield opcode and body of each record in a chunk."""
    size, checksum = struct.unpack_from("<16xQI", body)
    method, place = _sized(body, 28)
    (length,) = struct.unpack_from("<Q", body, place)
    data = decompress(decode_text(method), body[place + 8 : place + 8 + length], size)
    if len(data) != size or (checksum and checksum != zlib.crc32(data)):
        raise Damage("a chunk does not match its size or checksum")
    place = 0
    while place < size:
        opcode, length = _RECORD.unpack_from(data, place)
        place += _RECORD.size + length
        if opcode == 0 or place > size:
            raise Damage("a chunk is damaged")
        yield opcode, data[place - length : place]


def _sized(body: bytes, place: int) -> tuple[bytes, int]:
    """A field that starts with its length, and the place after it."""
    end = place + 4 + struct.unpack_from("<I", body, place)[0]
    if end > len(body):
        raise Damage("a record is damaged")
    return body[place + 4 : end], end
