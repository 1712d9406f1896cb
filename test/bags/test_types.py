"""Types come from the bag or from us, and a definition from a bag is only ever data."""

import builtins
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import pytest
from bag_fixtures import numbers, read_numbers, write_bag
from places import ROOT

from drbcbf_ros.bags import types
from drbcbf_ros.bags.decoding import Decoder
from drbcbf_ros.bags.storage import Channel
from drbcbf_ros.core.errors import InputError

CDR = b"\0\1\0\0"
RULE = "=" * 80


def decode(kind, definition, data=b""):
    return Decoder(Channel("/t", kind, "cdr", definition))(CDR + data)


def test_a_humble_database_without_definitions_uses_the_standard_ones(tmp_path):
    bag = write_bag(tmp_path / "bag", numbers([1, 2]), "SQLITE3")
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE schema; DROP TABLE metadata")
    assert read_numbers(bag) == ([1, 2], [])


def test_an_undefined_type_is_named_with_the_cure():
    with pytest.raises(InputError, match=r"does not define robot/msg/State; record it"):
        decode("robot/msg/State", "")


@pytest.mark.parametrize(
    "definition",
    [
        f"Part part\n{RULE}\nMSG: robot/Part\nfloat64 x\n",
        f"Part part\r\n{RULE}\r\nMSG: robot/Part\r\nfloat64 x\r\n",
        "geometry_msgs/Vector3 part",
        f'{RULE}\nIDL: robot/msg/State\n#include "robot/msg/Part.idl"\n'
        "module robot { module msg { struct State { robot::msg::Part part; }; }; };\n"
        f"{RULE}\nIDL: robot/msg/Part\nmodule robot {{ module msg {{ struct Part {{ double x; }}; }}; }};\n",
    ],
    ids=["msg", "crlf", "standard part", "idl"],
)
def test_the_bags_own_definition_is_used(definition):
    data = struct.pack("<3d", 1.5, 0, 0) if "Vector3" in definition else struct.pack("<d", 1.5)
    assert decode("robot/msg/State", definition, data).part.x == 1.5


def test_two_versions_of_one_type_can_be_read_side_by_side():
    assert decode("std_msgs/msg/Float64", "float32 data", struct.pack("<f", 2)).data == 2
    assert decode("std_msgs/msg/Float64", "", struct.pack("<d", 3)).data == 3


def test_no_code_is_compiled_from_a_definition(monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("exec", "eval", "compile"):
            patch.delattr(builtins, name)
        content = decode("robot/msg/Fresh", "string NOTE=print(1)\nint8 class", b"\7")
    assert getattr(content, "class") == 7


@pytest.mark.parametrize(
    ("kind", "definition", "cause"),
    [
        ('robot/msg/A"""\nprint(1)', "float64 x", "not a valid name"),
        ("robot/msg/A", "float64 x=print(1)", "malformed"),
        ("robot/msg/A", "A again", "contains itself"),
        ("robot/msg/A", "float64[-1] x", "no valid length"),
        ("robot/msg/A", "#" * 300_000, "longer than"),
        ("robot/msg/A", 'module robot { module msg { struct A { double x["1"]; }; }; };', "malformed|length"),
        ("robot/msg/A", "module robot { module msg { struct A { double __class__; }; }; };", "malformed|valid name"),
    ],
    ids=range(7),
)
def test_a_definition_that_is_not_plain_and_small_is_refused(kind, definition, cause, capsys):
    with pytest.raises(InputError, match=cause):
        decode(kind, definition)
    assert capsys.readouterr().out == ""


def test_our_copy_of_the_status_definition_is_the_published_one():
    published = ROOT / "msg" / "FilterStatus.msg"
    assert Path(types.__file__).with_name("FilterStatus.msg").read_text() == published.read_text()
