"""Our decoder reads whatever `rosbags` encodes."""

import struct

import numpy as np
import pytest
from bag_fixtures import NUMBER, TYPES
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.interfaces import Nodetype

from drbcbf_ros.bags.decoding import Decoder
from drbcbf_ros.bags.storage import Channel, Damage
from drbcbf_ros.core.errors import InputError

CDR = b"\0\1\0\0"
DTYPES = {"byte": "uint8", "char": "uint8"}


def random_field(random, node, detail):
    if node == Nodetype.NAME:
        fields = TYPES.fielddefs[detail][1]
        return TYPES.types[detail](*(random_field(random, *kind) for name, kind in fields if "needs_at" not in name))
    if node == Nodetype.BASE:
        if detail[0] == "string":
            return "aé€z"[: random.integers(5)]
        return np.array(random.uniform(0, 100)).astype(DTYPES.get(detail[0], detail[0])).item()
    element = detail[0]
    items = [random_field(random, *element) for _ in range(detail[1] if node == Nodetype.ARRAY else random.integers(3))]
    is_numbers = element[0] == Nodetype.BASE and element[1][0] != "string"
    return np.array(items, DTYPES.get(element[1][0], element[1][0])) if is_numbers else items


def assert_same(ours, theirs):
    if hasattr(theirs, "__msgtype__"):
        for name, _ in TYPES.fielddefs[theirs.__msgtype__][1]:
            if "needs_at" not in name:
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
