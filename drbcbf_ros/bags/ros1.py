"""ROS 1 bags (format 2.0), indexed or not. `rosbags` needs their index, and holds all of it in memory."""

from __future__ import annotations

import io
import struct
from collections.abc import Collection, Iterator
from typing import BinaryIO

from drbcbf_ros.bags.compression import decompress
from drbcbf_ros.bags.storage import Block, Channel, Damage, Storage, decode_text, read_exactly

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, BAG_HEADER, CHUNK, CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
Header = dict[bytes, bytes]


class Ros1Storage(Storage):
    """Indexed by reading every record."""

    format = "ros1"

    def index(self) -> None:
        size = self.path.stat().st_size
        for begin, end, records in self._stretches(len(MAGIC), size):
            messages = []
            for header, data in records:
                if header[b"op"] == MESSAGE:
                    messages.append(_time_and_channel(header))
                elif header[b"op"] == CONNECTION:
                    self._declare(header, data)
                elif header[b"op"] == BAG_HEADER:
                    if header.get(b"encryptor"):
                        raise Damage("it is encrypted; run `rosbag decrypt` on it first")
                    if not 0 < _number(header, b"index_pos") <= size:
                        self.lose("it was not closed properly")
            self.add_messages(begin, end, sum(len(data) + 50 for _, data in records), messages)

    def read(self, block: Block, wanted: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        for _, _, records in self._stretches(block.begin, block.end):
            for header, data in records:
                if header[b"op"] == MESSAGE:
                    time, channel = _time_and_channel(header)
                    if channel in wanted:
                        yield time, channel, data

    def _stretches(self, begin: int, end: int) -> Iterator[tuple[int, int, list[tuple[Header, bytes]]]]:
        """Yield the place and the contents of each chunk, and of each record outside one."""
        with self.path.open("rb") as file:
            file.seek(begin)
            for header, data in _records(file, end):
                records = [(header, data)]
                if header[b"op"] == CHUNK:
                    try:
                        data = decompress(decode_text(header.get(b"compression")), data, _number(header, b"size"))
                        records = list(_records(io.BytesIO(data), len(data)))
                    except Damage as damage:
                        self.lose(damage)
                yield begin, file.tell(), records
                begin = file.tell()

    def _declare(self, header: Header, data: bytes) -> None:
        fields = _fields(data)
        topic = "/" + decode_text(header.get(b"topic")).lstrip("/")
        kind = decode_text(fields.get(b"type")).replace("/", "/msg/", 1)
        channel = Channel(topic, kind, "ros1", decode_text(fields.get(b"message_definition")))
        self.channels.setdefault(_number(header, b"conn"), channel)


def _records(file: BinaryIO, end: int) -> Iterator[tuple[Header, bytes]]:
    while (place := file.tell()) < end:
        header = _fields(_sized(file))
        if b"op" not in header:
            raise Damage(f"cut short or damaged at byte {place}")
        yield header, _sized(file)


def _sized(file: BinaryIO) -> bytes:
    return read_exactly(file, int.from_bytes(read_exactly(file, 4), "little"))


def _fields(data: bytes) -> Header:
    fields, place = {}, 0
    while place < len(data):
        end = place + 4 + int.from_bytes(data[place : place + 4], "little")
        name, _, value = data[place + 4 : end].partition(b"=")
        fields[name], place = value, end
    return fields


def _number(header: Header, name: bytes) -> int:
    return int.from_bytes(header.get(name, b""), "little")


def _time_and_channel(header: Header) -> tuple[int, int]:
    if len(header.get(b"time", b"")) != 8:
        raise Damage("a message has no time")
    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
    return seconds * 10**9 + nanoseconds, _number(header, b"conn")
