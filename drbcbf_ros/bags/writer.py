"""Writing a rosbag2 MCAP bag through `rosbags`, so that it is valid whenever the writer is killed."""

from __future__ import annotations

import copy
import os
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter
from rosbags.typesys import get_types_from_msg
from rosbags.typesys.store import Typestore

from drbcbf_ros.bags.mcap import INTERIM_ENDING
from drbcbf_ros.bags.types import standard_types
from drbcbf_ros.core.errors import InputError

FLUSH_PERIOD = 0.25
"""Seconds of messages that a killed writer may lose."""

SYNC_PERIOD = 2.0
"""Seconds between updates of metadata.yaml, and of messages that a power cut may lose."""

_NEVER = QosTime(0, 0)  # as every distribution reads it: no deadline, lifespan or lease
_STREAM = Qos(
    history=QosHistory.KEEP_LAST,
    depth=16,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.VOLATILE,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)
_LATCHED = _STREAM._replace(durability=QosDurability.TRANSIENT_LOCAL)


def require_new(path: Path | str) -> Path:
    """The path of a bag to be recorded, if nothing is there yet."""
    path = Path(os.path.abspath(os.path.expanduser(path)))
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and a recording never overwrites; choose a new name")
    return path


class BagWriter:
    """A new bag. Keep calling `flush_if_due` while no messages come, and `close` at the end."""

    def __init__(self, path: Path | str, custom_data: dict[str, str] | None = None) -> None:
        self.path = require_new(path)
        try:
            self._writer = Writer(self.path, version=8, storage_plugin=StoragePlugin.MCAP)  # Humble cannot parse 9
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            self._writer.open()
        except (OSError, WriterError) as error:
            raise InputError(f"{self.path}: cannot record there: {getattr(error, 'strerror', error)}") from error
        for key, value in (custom_data or {}).items():
            self._writer.set_custom_data(key, value)
        self._storage = cast(McapWriter, self._writer.storage)
        self._connections: dict[str, Connection] = {}
        self._flushed_at, self._synced_at = time.monotonic(), -float("inf")

    def add_topic(self, name: str, kind: str, definition: str = "", *, latched: bool = False) -> None:
        """Declare a topic. Standard types and ours need no definition; others come as the text of .msg files.

        ``ros2 bag play`` offers it reliably, which every subscriber hears, and if ``latched`` to late ones too.
        """
        types = Typestore() if definition else standard_types()
        if definition:
            types.register(get_types_from_msg(definition, kind))
        offered = [_LATCHED if latched else _STREAM]
        self._connections[name] = self._writer.add_connection(name, kind, typestore=types, offered_qos_profiles=offered)

    def write(self, topic: str, log_time: int, data: bytes | memoryview) -> None:
        """Add a serialised message, with its log time in nanoseconds."""
        self._writer.write(self._connections[topic], log_time, data)
        if self._storage.chunk.msgs:
            self.flush_if_due()
        else:  # the chunk was full, and has just replaced the file's ending
            self.flush()

    def write_message(self, topic: str, log_time: int, message: Any) -> None:
        """Add a `rosbags` message of a standard type, or of ours."""
        self.write(topic, log_time, standard_types().serialize_cdr(message, self._connections[topic].msgtype))

    def flush_if_due(self) -> None:
        """Flush if messages have waited for FLUSH_PERIOD."""
        if self._storage.chunk.msgs and time.monotonic() - self._flushed_at > FLUSH_PERIOD:
            self.flush()

    def flush(self) -> None:
        """Put what has been written on disk, followed by an ending that the next chunk replaces."""
        file = self._storage.bio
        if self._storage.chunk.msgs:
            self._storage.close_chunk()
        end = file.tell()
        file.write(INTERIM_ENDING)
        file.seek(end)  # which flushes
        self._flushed_at = time.monotonic()
        if self._flushed_at - self._synced_at > SYNC_PERIOD:
            self._synced_at = self._flushed_at
            os.fsync(file.fileno())
            self._write_metadata()

    def close(self) -> None:
        """Write the index and the final metadata."""
        if self._writer.storage:
            self._writer.close()

    def _write_metadata(self) -> None:
        """`rosbags` writes metadata.yaml only as it closes, so close a copy of the writer that owns no file."""
        twin = copy.copy(self._writer)
        twin.storage = cast(Any, SimpleNamespace(path=self._storage.path, close=lambda *_: None))
        twin.close()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
