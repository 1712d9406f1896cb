"""What every kind of storage file offers: its channels, and its messages in blocks that can be loaded one by one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

BLOCK_BYTES = 2**20
"""Small records are gathered into blocks of about this size, so that the index of a long bag stays small."""

MAX_RECORD_BYTES = 2**28
"""The largest chunk or message that is loaded, after decompression."""


class Damage(Exception):
    """A part of a file cannot be read. What lies before it, and often what lies after, still can."""


@dataclass
class Channel:
    """One topic as one file describes it."""

    topic: str
    type: str
    encoding: str  # "cdr" or "ros1"; others are listed but not decoded
    definition: str = ""
    count: int = 0


@dataclass
class Block:
    """A stretch of a file (bytes, or rows of a table), with the log times [ns] and the channels found in it."""

    begin: int
    end: int
    earliest: int
    latest: int
    size: int
    channels: set[int]


class Storage(ABC):
    """One storage file. It is opened only while it is read, and only for reading."""

    format: str

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name  # as the user knows it: `path` may be a decompressed copy
        self.channels: dict[int, Channel] = {}
        self.blocks: list[Block] = []
        self.losses: list[str] = []

    @abstractmethod
    def index(self) -> None:
        """Fill in the channels and blocks, as far as the file is whole; then raise Damage if it is not."""

    @abstractmethod
    def read(self, block: Block, wanted: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Yield log time, channel and data of the block's wanted messages, in the order written. May raise Damage."""

    def lose(self, damage: object) -> None:
        """Note what could not be read, once."""
        text = f"{self.name}: {damage}"
        if text not in self.losses and len(self.losses) < 10:
            self.losses.append(text)

    def add_block(self, block: Block) -> None:
        """Append to the index, growing the last block while it is small."""
        last = self.blocks[-1] if self.blocks else None
        if last is None or last.size + block.size > BLOCK_BYTES or block.begin < last.end:
            self.blocks.append(block)
            return
        last.end, last.size = block.end, last.size + block.size
        last.earliest, last.latest = min(last.earliest, block.earliest), max(last.latest, block.latest)
        last.channels |= block.channels

    def add_messages(self, begin: int, end: int, size: int, messages: list[tuple[int, int]]) -> None:
        """Count and index the messages (log time, channel) of one stretch."""
        known = [(time, channel) for time, channel in messages if channel in self.channels]
        if len(known) < len(messages):
            self.lose("some messages belong to no topic")
        for _, channel in known:
            self.channels[channel].count += 1
        if known:
            self.add_block(Block(begin, end, min(known)[0], max(known)[0], size, {channel for _, channel in known}))


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read a record's bytes, or raise Damage."""
    place = file.tell()
    if size > MAX_RECORD_BYTES:
        raise Damage(f"the record at byte {place} claims {size} bytes; the limit is {MAX_RECORD_BYTES}")
    data = file.read(size)
    if len(data) < size:
        raise Damage(f"cut short at byte {place + len(data)}")
    return data


def decode_text(raw: object) -> str:
    """A name or a definition from a file, whatever it holds."""
    return raw.decode(errors="replace") if isinstance(raw, bytes) else str(raw or "")
