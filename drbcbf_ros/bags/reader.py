"""A bag of any kind as one stream of messages in order of log time, in constant memory."""

from __future__ import annotations

import math
import tempfile
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from drbcbf_ros.bags.decoding import Decoder
from drbcbf_ros.bags.files import list_files, open_storage
from drbcbf_ros.bags.storage import Damage
from drbcbf_ros.bags.types import full_type_name
from drbcbf_ros.core.errors import InputError

_log_time = itemgetter(0)


class Topic(NamedTuple):
    """A topic, its type and how many messages it has."""

    name: str
    type: str
    messages: int


@contextmanager
def open_bag(path: Path | str) -> Iterator[Bag]:
    """Open a bag's folder or one of its files. Nothing is written in or beside it."""
    with tempfile.TemporaryDirectory(prefix="drbcbf-bag-") as scratch:
        try:
            bag = Bag(Path(path), Path(scratch))
        except OSError as error:
            raise InputError(f"{error.filename or path}: cannot be read: {error.strerror or error}") from error
        yield bag


class Bag:
    """The topics and messages of all of a bag's files."""

    def __init__(self, path: Path, scratch: Path) -> None:
        listing = list_files(path)
        self.path = path
        self.files = listing.files
        self._losses = listing.losses
        self._storages = [open_storage(file, scratch) for file in listing.files]
        self.format = self._storages[0].format
        counts = Counter({(name, full_type_name(kind)): 0 for name, kind in listing.topics})
        for storage in self._storages:
            for channel in storage.channels.values():
                counts[channel.topic, full_type_name(channel.type)] += channel.count
        self.topics = [Topic(name, kind, count) for (name, kind), count in sorted(counts.items())]
        if self.losses and not self.topics:
            raise InputError(f"{path}: nothing in it can be read: {self.losses[0]}")

    @property
    def losses(self) -> list[str]:
        """What could not be read so far. If there is anything, results are partial."""
        return self._losses + [loss for storage in self._storages for loss in storage.losses]

    @property
    def duration(self) -> float:
        """Seconds of log time from the first message to the last."""
        blocks = [block for storage in self._storages for block in storage.blocks]
        return (max(b.latest for b in blocks) - min(b.earliest for b in blocks)) / 1e9 if blocks else 0.0

    def messages(self, topics: Collection[Topic]) -> Iterator[tuple[int, str, Any]]:
        """Yield log time [ns], topic name and message. One that cannot be decoded is left out, as a loss."""
        for time, name, decode, data in self._in_order({(topic.name, topic.type) for topic in topics}):
            try:
                yield time, name, decode(data)
            except Damage as damage:
                if (loss := f"{name}: some messages cannot be decoded ({damage})") not in self._losses:
                    self._losses.append(loss)

    def _in_order(self, topics: set[tuple[str, str]]) -> Iterator[tuple[int, str, Decoder, bytes]]:
        """Load blocks by their earliest time, holding back only what the next block could still precede."""
        blocks = []
        for storage in self._storages:
            wanted = {
                number: (channel.topic, Decoder(channel))
                for number, channel in storage.channels.items()
                if channel.count and (channel.topic, full_type_name(channel.type)) in topics
            }
            blocks += [(block, storage, wanted) for block in storage.blocks if block.channels & wanted.keys()]
        blocks.sort(key=lambda entry: entry[0].earliest)
        horizons = [*(block.earliest for block, _, _ in blocks[1:]), math.inf]
        held: list[tuple[int, str, Decoder, bytes]] = []
        for (block, storage, wanted), horizon in zip(blocks, horizons, strict=False):
            try:
                for time, number, data in storage.read(block, wanted):
                    held.append((time, *wanted[number], data))
            except (Damage, OSError) as damage:
                storage.lose(damage)
            held.sort(key=_log_time)
            ready = bisect_left(held, horizon + 1, key=_log_time)
            yield from held[:ready]
            del held[:ready]
