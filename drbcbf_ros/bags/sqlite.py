"""rosbag2's SQLite files, of any schema version, whole or cut short."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from drbcbf_ros.bags.storage import (
    BLOCK_BYTES,
    MAX_RECORD_BYTES,
    Block,
    Channel,
    Damage,
    Storage,
    decode_text,
)

MAGIC = b"SQLite format 3\0"
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
_FAILURES = (sqlite3.Error, UnicodeDecodeError, MemoryError)  # the last when a damaged row claims an absurd size
_ROW_BYTES = 100  # about what a row costs in memory beside its data


class SqliteStorage(Storage):
    """Opened as immutable, so that SQLite neither locks the file nor writes beside it."""

    format = "sqlite3"

    def index(self) -> None:
        with self._connect() as database:
            if not (_is_plain_table(database, "topics") and _is_plain_table(database, "messages")):
                raise Damage("this database has no plain tables 'topics' and 'messages', as a bag's has")
            definitions = {}
            if _is_plain_table(database, "message_definitions"):  # from Iron on
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(database.execute(query))
            for number, *texts in database.execute("SELECT rowid, name, type, serialization_format FROM topics"):
                name, kind, encoding = map(decode_text, texts)
                self.channels[number] = Channel(name, kind, encoding, decode_text(definitions.get(texts[1])))
            self._index_rows(database)

    def read(self, block: Block, wanted: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        query = (
            "SELECT timestamp, topic_id, data FROM messages NOT INDEXED WHERE rowid >= ? AND rowid < ?"
            f" AND topic_id IN ({','.join('?' * len(wanted))}) AND typeof(timestamp) = 'integer'"
            " AND typeof(data) = 'blob' LIMIT ?"
        )
        with self._connect() as database:
            yield from database.execute(query, (block.begin, block.end, *wanted, block.end - block.begin))

    def _index_rows(self, database: sqlite3.Connection) -> None:
        messages: list[tuple[int, int]] = []
        begin = row = size = 0
        try:
            query = "SELECT rowid, timestamp, topic_id, length(data) FROM messages NOT INDEXED"
            for number, time, channel, length in database.execute(query):
                if not (isinstance(time, int) and isinstance(length, int) and row < number < 2**62):
                    raise Damage(f"damaged after message {row}")
                begin = begin if messages else number
                row, size = number, size + length + _ROW_BYTES
                messages.append((time, channel))
                if size > BLOCK_BYTES:
                    self.add_messages(begin, row + 1, size, messages)
                    messages, size = [], 0
        finally:
            self.add_messages(begin, row + 1, size, messages)

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?immutable=1", uri=True)) as database:
                database.text_factory = bytes
                database.execute("PRAGMA trusted_schema = OFF")
                database.execute("PRAGMA cell_size_check = ON")
                database.execute("PRAGMA writable_schema = ON")  # writes nothing: it lets a truncated file open
                if hasattr(database, "setlimit"):  # Python 3.11
                    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES)  # type: ignore[attr-defined,unused-ignore]
                yield database
        except _FAILURES as error:
            raise Damage(f"cut short or damaged ({str(error) or type(error).__name__})") from error


def apply_journal(copy: Path) -> None:
    """Bring a private copy of a database up to date from the journal that a killed recorder left beside it."""
    if (journal := Path(f"{copy}-journal")).exists():
        with journal.open("rb") as file:
            file.seek(max(0, journal.stat().st_size - len(_JOURNAL_MAGIC)))
            if file.read() == _JOURNAL_MAGIC:  # it ends with the path of a super-journal, which SQLite would delete
                raise Damage("its journal names another file, as no bag's does, and was left out")
    try:
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            database.execute("PRAGMA journal_mode = DELETE")
    except _FAILURES as error:
        raise Damage(f"its journal cannot be read ({str(error) or type(error).__name__})") from error


def _is_plain_table(database: sqlite3.Connection, name: str) -> bool:
    """Views, virtual tables and generated columns would run the file's own SQL when read."""
    query = "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE AND sql LIKE 'CREATE TABLE%' AND rootpage > 0"
    if not database.execute(query, (name,)).fetchall():
        return False
    return not any(hidden for *_, hidden in database.execute(f"PRAGMA table_xinfo({name})"))
