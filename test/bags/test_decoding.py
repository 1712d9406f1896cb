"""Our decoder reads whatever `rosbags` encodes."""

import struct

import numpy as np
import pytest
from bag_fixtures import NUMBER, TYPES
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from drbcbf_ros.bags.decoding import Decoder
from drbcbf_ros.bags.storage import Channel, Damage
from drbcbf_ros.core.errors import InputError

CDR = b"\0\1\0\0"
DTYPES = {"byte": "uint8", "char": "uint8"}


def random_field(random, node, detail, types=TYPES):
    if node == Nodetype.NAME:
        fields = [kind for name, kind in types.fielddefs[detail][1] if "needs_at" not in name]
        return types.types[detail](*(random_field(random, *kind, types) for kind in fields))
    if node == Nodetype.BASE:
        if detail[0] == "string":
            return "aé€z"[: random.integers(5)]
        return np.array(random.uniform(0, 100)).astype(DTYPES.get(detail[0], detail[0])).item()
    element = detail[0]
    count = detail[1] if node == Nodetype.ARRAY else random.integers(3)
    items = [random_field(random, *element, types) for _ in range(count)]
    is_numbers = element[0] == Nodetype.BASE and element[1][0] != "string"
    return np.array(items, DTYPES.get(element[1][0], element[1][0])) if is_numbers else items


def assert_same(ours, theirs):
    if hasattr(theirs, "__msgtype__"):
        for name in vars(theirs):
            if "needs_at" not in name and name.islower() and name != "__msgtype__":
                assert_same(getattr(ours, name), getattr(theirs, name))
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("encoding", ["little-endian", "big-endian", "ros1"])
def test_every_standard_type_is_decoded_to_what_was_encoded(encoding):
    random = np.random.default_rng(0)
    for kind in TYPES.fielddefs:
        decode = Decoder(Channel("/t", kind, "ros1" if encoding == "ros1" else "cdr"))
        for _ in range(4):
            content = random_field(random, Nodetype.NAME, kind)
            if encoding == "ros1":
                data = TYPES.serialize_ros1(content, kind)
            else:
                data = TYPES.serialize_cdr(content, kind, little_endian=encoding == "little-endian")
            assert_same(decode(bytes(data)), content)


@pytest.mark.parametrize("release", ["FOXY", "GALACTIC", "HUMBLE"])
def test_a_bag_without_definitions_is_decoded_as_its_release_laid_the_types_out(release):
    random, types = np.random.default_rng(0), get_typestore(Stores[f"ROS2_{release}"])
    changed = [
        kind for kind, (_, fields) in types.fielddefs.items() if fields != TYPES.fielddefs.get(kind, (0, fields))[1]
    ]
    assert "sensor_msgs/msg/Range" in changed
    for kind in sorted(
        {*changed, "visualization_msgs/msg/MarkerArray"} - {"rmw_dds_common/msg/Gid"}
    ):  # which has shrunk
        decode = Decoder(Channel("/t", kind, "cdr"))
        for _ in range(20):
            content = random_field(random, Nodetype.NAME, kind, types)
            assert_same(decode(bytes(types.serialize_cdr(content, kind))), content)


def test_messages_of_one_size_and_another_layout_are_told_apart():
    decode = Decoder(Channel("/t", "robot/msg/Two", "cdr", "int32[] a\nint32[] b"))
    first, second = (decode(CDR + struct.pack("<3i", *words)) for words in ((1, 7, 0), (0, 1, 7)))
    assert (list(first.a), list(first.b), list(second.a), list(second.b)) == ([7], [], [], [7])


def test_the_spare_bytes_that_rclpy_leaves_are_ignored():
    assert Decoder(Channel("/t", NUMBER, "cdr"))(CDR + struct.pack("<d8x", 3)).data == 3


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 2, 8, 2**31, 2**32 - 1]), max_size=12))
def test_any_lengths_give_a_message_or_damage(words):
    data = CDR + struct.pack(f"<{len(words)}I", *words)
    try:
        content = Decoder(Channel("/t", "sensor_msgs/msg/JointState", "cdr"))(data)
    except Damage:
        return
    assert len(content.name) * 4 + content.position.nbytes < len(data)


@pytest.mark.parametrize(
    ("encoding", "definition"), [("cdr", "string[1000000000] x"), ("ros1", "std_msgs/Empty[1000000000] x")]
)
def test_an_absurd_message_is_refused_at_once(encoding, definition):
    with pytest.raises(Damage, match="over the limit"):
        Decoder(Channel("/t", "robot/msg/Huge", encoding, definition))(CDR + bytes(10**6))


def test_other_encodings_are_refused():
    with pytest.raises(InputError, match="protobuf"):
        Decoder(Channel("/t", "foxglove.Pose", "protobuf"))
