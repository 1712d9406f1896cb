"""Any bag opens, in order of log time; what is damaged is left out and named."""

import os
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest
from bag_fixtures import NUMBER, fingerprint, message, numbers, read_numbers, write_bag, write_ros1_bag
from hypothesis import given, settings
from hypothesis import strategies as st
from places import SHARED

from drbcbf_ros.bags import compression
from drbcbf_ros.bags.reader import Topic, open_bag
from drbcbf_ros.bags.storage import Damage
from drbcbf_ros.bags.writer import BagWriter
from drbcbf_ros.core.errors import InputError

PUBLIC_BAGS = SHARED / "bags"
VALUES = list(range(1, 601))


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def write_chunked(path, chunks):
    with BagWriter(path) as writer:
        writer.add_topic("/n", NUMBER)
        for chunk in chunks:
            for entry in numbers(chunk):
                writer.write_message(*entry)
            writer.flush()
    return path


def write_splits(folder, parts, storage="MCAP"):
    folder.mkdir()
    for index, part in enumerate(parts):
        file = storage_file(write_bag(folder.parent / f"part{index}", numbers(part), storage))
        file.rename(folder / f"run_{index}{file.suffix}")
    return folder


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The bytes of one file of each format, holding VALUES."""
    folder = tmp_path_factory.mktemp("samples")
    files = {
        "mcap": storage_file(write_chunked(folder / "a", [VALUES[i : i + 50] for i in range(0, 600, 50)])),
        "sqlite": storage_file(write_bag(folder / "b", numbers(VALUES), "SQLITE3")),
        "ros1": write_ros1_bag(folder / "c.bag", numbers(VALUES)),
        "zstd": storage_file(write_bag(folder / "d", numbers(VALUES), "MCAP", "FILE")),
    }
    return {name: file.read_bytes() for name, file in files.items()}


@pytest.mark.parametrize(
    ("storage", "packing"),
    [(s, p) for s in ("MCAP", "SQLITE3") for p in ("NONE", "FILE", "MESSAGE")] + [("MCAP", "STORAGE")],
)
def test_reads_a_folder_a_bare_file_and_a_folder_without_metadata(tmp_path, storage, packing):
    bag = write_bag(tmp_path / "bag", numbers(VALUES), storage, packing)
    before = fingerprint(tmp_path)
    for path in (bag, storage_file(bag), bag / "metadata.yaml"):
        assert read_numbers(path) == (VALUES, [])
    assert fingerprint(tmp_path) == before
    (bag / "metadata.yaml").unlink()
    assert read_numbers(bag) == (VALUES, [])


@pytest.mark.parametrize("packing", [None, "BZ2", "LZ4"])
def test_reads_ros1(tmp_path, packing):
    bag = write_ros1_bag(tmp_path / "old.bag", numbers(VALUES), packing)
    assert read_numbers(bag) == (VALUES, [])
    with open_bag(bag) as opened:
        assert opened.topics == [Topic("/n", NUMBER, 600)]


@pytest.mark.parametrize("kind", ["mcap", "sqlite", "ros1", "zstd"])
def test_goes_by_first_bytes_not_by_name(tmp_path, samples, kind):
    file = tmp_path / "what? #1 100%.txt"
    file.write_bytes(samples[kind])
    assert read_numbers(file) == (VALUES, [])


@pytest.mark.parametrize("text", ["", "{", "[1]", "rosbag2_bagfile_information: {relative_file_paths: [1]}", "\0\1"])
def test_damaged_metadata_is_not_needed(tmp_path, text):
    bag = write_bag(tmp_path / "bag", numbers(VALUES))
    (bag / "metadata.yaml").write_text(text)
    assert read_numbers(bag) == (VALUES, [])


def test_paths_in_metadata_are_never_followed(tmp_path):
    other = storage_file(write_bag(tmp_path / "other", numbers([7])))
    bag = write_bag(tmp_path / "bag", numbers([1]))
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap", f"- bag.mcap\n  - {other}\n  - ../other/other.mcap"))
    assert read_numbers(bag) == ([1], ["missing or empty: other.mcap"])


def test_an_unpacked_copy_beside_its_original_is_not_read_twice(tmp_path):
    bag = write_bag(tmp_path / "bag", numbers(VALUES), "SQLITE3", "FILE")
    compression.unpack_file(bag / "bag.db3.zstd", bag / "bag.db3")
    assert read_numbers(bag) == (VALUES, [])


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_splits_are_joined_and_a_lost_one_is_named(tmp_path, storage):
    bag = write_splits(tmp_path / "run", [[2 * i, 2 * i + 3] for i in range(12)], storage)
    assert read_numbers(bag) == (sorted([*range(0, 24, 2), *range(3, 27, 2)]), [])
    next(bag.glob("run_4.*")).unlink()
    next(bag.glob("run_11.*")).write_bytes(b"")
    values, losses = read_numbers(bag)
    assert len(values) == 20
    assert "run_4" in losses[0] and "run_11" in losses[0]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 30), min_size=1, max_size=6), min_size=1, max_size=4))
def test_messages_come_in_order_however_they_were_stored(parts):
    with tempfile.TemporaryDirectory() as folder:
        bag = write_splits(Path(folder, "run"), parts)
        assert read_numbers(bag)[0] == sorted(value for part in parts for value in part)


@pytest.mark.parametrize("padding", [0, 5000], ids=["short", "zero-filled"])
@pytest.mark.parametrize("kind", ["mcap", "sqlite", "ros1"])
def test_a_file_cut_short_gives_what_is_whole_and_says_so(tmp_path, samples, kind, padding):
    file = tmp_path / "cut"
    file.write_bytes(samples[kind][: len(samples[kind]) * 3 // 4] + bytes(padding))
    values, losses = read_numbers(file)
    assert 100 < len(values) < 600
    assert values == VALUES[: len(values)]
    assert losses


def test_a_compressed_file_cut_short_gives_what_is_whole(tmp_path):
    source = storage_file(write_ros1_bag(tmp_path / "a.bag", numbers(range(8000))).parent)
    packed = compression.zstd.compress(source.read_bytes())
    source.write_bytes(packed[: len(packed) // 2])
    values, losses = read_numbers(source)
    assert len(values) > 1000 and values == list(range(len(values)))
    assert "compressed file is cut short" in losses[-1]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, samples):
    data = bytearray(samples["mcap"])
    second = data.index(compression.ZSTD_MAGIC, data.index(compression.ZSTD_MAGIC) + 1)
    data[second : second + 4] = b"junk"
    (tmp_path / "bag").write_bytes(data)
    values, losses = read_numbers(tmp_path / "bag")
    assert 550 <= len(values) < 600 and values[-1] == 600
    assert losses == ["bag: zstd data is damaged"]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(kind=st.sampled_from(["mcap", "sqlite", "ros1", "zstd"]), place=st.floats(0, 1), junk=st.binary(max_size=12))
def test_any_damage_gives_messages_or_a_clear_error(samples, kind, place, junk):
    data = samples[kind]
    place = int(place * len(data))
    with tempfile.NamedTemporaryFile() as file:
        file.write(data[:place] + junk + (data[place + len(junk) :] if junk else b""))
        file.flush()
        try:
            assert len(read_numbers(file.name)[0]) <= 600
        except InputError as error:
            assert file.name in str(error) or str(error).startswith("topic ")


def test_messages_still_in_a_write_ahead_log_are_read_without_touching_it(tmp_path):
    file = storage_file(write_bag(tmp_path / "bag", numbers([1, 2]), "SQLITE3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 2, topic_id, timestamp + 2, data FROM messages")
        killed = shutil.copytree(file.parent, tmp_path / "killed")
    before = fingerprint(killed)
    assert read_numbers(killed) == ([1, 2, 1, 2], ["bag.db3: it was not closed properly"])
    assert fingerprint(killed) == before


def test_a_file_that_a_journal_names_is_left_alone(tmp_path):
    file, other = storage_file(write_bag(tmp_path / "bag", numbers([1]), "SQLITE3")), tmp_path / "other"
    other.write_text("kept")
    magic, name = bytes.fromhex("d9d505f920a163d7"), bytes(other)
    Path(f"{file}-journal").write_bytes(magic + bytes(512) + name + struct.pack(">II", len(name), sum(name)) + magic)
    values, losses = read_numbers(file)
    assert values == [1] and "names another file" in losses[0]
    assert other.read_text() == "kept"


@pytest.mark.parametrize(
    "change",
    [
        "ALTER TABLE messages RENAME TO old; CREATE VIEW messages AS SELECT * FROM old",
        "ALTER TABLE messages DROP COLUMN data; ALTER TABLE messages ADD COLUMN data AS (zeroblob(12))",
        "DROP TABLE topics",
    ],
)
def test_sql_stored_in_a_database_is_not_run(tmp_path, change):
    file = storage_file(write_bag(tmp_path / "bag", numbers([1]), "SQLITE3"))
    with closing(sqlite3.connect(file)) as database:
        database.executescript(change)
    with pytest.raises(InputError, match="no plain tables"):
        read_numbers(file)


def test_decompression_stops_at_the_stated_size():
    packed = compression.zstd.compress(bytes(10_000))
    assert compression.decompress("zstd", packed + packed, 20_000) == bytes(20_000)
    for size in (9_999, 2**40):
        with pytest.raises(Damage):
            compression.decompress("zstd", packed, size)


def test_what_is_not_a_bag_is_refused_with_the_cause(tmp_path):
    for name in ("several", "nothing"):
        (tmp_path / name).mkdir()
    write_ros1_bag(tmp_path / "several" / "monday.bag", numbers([1]))
    write_ros1_bag(tmp_path / "several" / "tuesday.bag", numbers([1]))
    (tmp_path / "text").write_text("hello")
    (tmp_path / "packed").write_bytes(compression.zstd.compress(b"hello"))
    os.mkfifo(tmp_path / "pipe")
    causes = {"absent": "no such bag", "several": "monday.bag, tuesday.bag", "nothing": "holds no MCAP"}
    for name, cause in (causes | dict.fromkeys(("text", "packed", "pipe"), "not a bag")).items():
        with pytest.raises(InputError, match=cause):
            read_numbers(tmp_path / name)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_memory_does_not_grow_with_the_bag(tmp_path, storage):
    text = message("std_msgs/msg/String", "x" * 50_000)
    bag = write_bag(tmp_path / "bag", [("/text", time, text) for time in range(600)], storage)  # 30 MB
    tracemalloc.start()
    try:
        with open_bag(bag) as opened:
            assert sum(1 for _ in opened.messages(opened.topics)) == 600
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not PUBLIC_BAGS.is_dir(), reason="the public bags are not here")
@pytest.mark.parametrize(
    ("name", "count"),
    {
        "nav2_turtlebot.mcap": 8197,
        "split_mcap": 6074,
        "split_sqlite_no_metadata": 3177,
        "empty": 0,
        "mcap_zstd": 6,
        "db3_zstd": 6,
        "ros1.bag": 34,
    }.items(),
)
def test_public_bags_list_and_decode_in_full(name, count):
    before = fingerprint(PUBLIC_BAGS)
    with open_bag(PUBLIC_BAGS / name) as bag:
        assert bag.topics
        assert sum(topic.messages for topic in bag.topics) == count
        assert sum(1 for _ in bag.messages(bag.topics)) == count
        assert bag.losses == []
    assert fingerprint(PUBLIC_BAGS) == before
