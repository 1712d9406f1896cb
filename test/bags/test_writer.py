"""Our bags are standard ones, at every moment of their writing."""

import signal
import subprocess
import sys

import pytest
from bag_fixtures import NUMBER, TYPES, fingerprint, numbers, read_entries, read_numbers

from drbcbf_ros.bags.writer import BagWriter
from drbcbf_ros.core.errors import InputError

KILLED_WRITER = """
import os, signal, struct, sys
from drbcbf_ros.bags.writer import BagWriter
writer = BagWriter(sys.argv[1])
writer.add_topic("/n", "std_msgs/msg/Float64")
for value in range(60_000):  # over 20,000 beyond the one chunk that a kill can cost
    writer.write("/n", value, b"\\0\\1\\0\\0" + struct.pack("<d", value))
    if value == 100:
        writer.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_another_reader_reads_it_with_its_definitions(tmp_path):
    with BagWriter(tmp_path / "new" / "bag") as writer:
        writer.add_topic("/n", NUMBER)
        writer.add_topic("/own", "robot/msg/Level", "float64 data")
        for _, time, content in numbers(range(10)):
            writer.write("/own" if time % 2 else "/n", time, TYPES.serialize_cdr(content, NUMBER))
            writer.flush()
    assert [content.data for _, _, content in read_entries(writer.path)] == list(range(10))
    assert read_numbers(writer.path) == (list(range(10)), [])


def test_a_killed_writer_leaves_a_bag_that_any_reader_opens(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path / "bag"]).returncode == -signal.SIGKILL
    values, losses = read_numbers(tmp_path / "bag")
    assert len(values) > 20_000 and values == list(range(len(values)))
    assert losses == ["bag.mcap: its recorder was killed, or is still running"]
    assert [content.data for _, _, content in read_entries(tmp_path / "bag")] == values


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").write_text("precious")
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    before = fingerprint(tmp_path)
    for name in ("folder", "file", "link"):
        with pytest.raises(InputError, match="never overwrites"):
            BagWriter(tmp_path / name)
    with pytest.raises(InputError, match="cannot record there"):
        BagWriter(tmp_path / "file" / "bag")
    assert fingerprint(tmp_path) == before
