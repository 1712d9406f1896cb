"""Bags for tests, written by `rosbags` alone, as other people's tools would write them."""

import hashlib

from rosbags import rosbag1
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from drbcbf_ros.bags.reader import open_bag
from drbcbf_ros.bags.types import standard_types

TYPES = standard_types()
NUMBER = "std_msgs/msg/Float64"


def message(kind, *fields):
    return TYPES.types[kind](*fields)


def numbers(values, topic="/n"):
    """Each value as a message, logged at that many nanoseconds."""
    return [(topic, value, message(NUMBER, float(value))) for value in values]


def write_bag(path, entries, storage="MCAP", compression="NONE", types=TYPES):
    """Write (topic, log time [ns], message) entries, and return the bag's path."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time, content in entries:
            kind = content.__msgtype__
            if (topic, kind) not in connections:
                connections[topic, kind] = writer.add_connection(topic, kind, typestore=types)
            writer.write(connections[topic, kind], time, types.serialize_cdr(content, kind))
    return path


def write_ros1_bag(path, entries, compression=None):
    types = get_typestore(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 2000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    connections = {}
    with writer:
        for topic, time, content in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, content.__msgtype__, typestore=types)
            writer.write(connections[topic], time, types.serialize_ros1(content, content.__msgtype__))
    return path


def read_entries(path):
    """All of a bag as (topic, log time, message) entries. No types are given, so the bag must define them."""
    with AnyReader([path]) as reader:
        return [(each.topic, time, reader.deserialize(data, each.msgtype)) for each, time, data in reader.messages()]


def latched_topics(path):
    """The topics that a player would offer to late subscribers too. Each topic must be offered reliably."""
    with AnyReader([path]) as reader:
        offers = {each.topic: each.ext.offered_qos_profiles for each in reader.connections}
    assert all([qos.reliability.name for qos in offered] == ["RELIABLE"] for offered in offers.values())
    return {topic for topic, (qos,) in offers.items() if qos.durability.name == "TRANSIENT_LOCAL"}


def read_numbers(path):
    """The values in a bag of numbers, and what the reader says is lost."""
    with open_bag(path) as bag:
        return [content.data for _, _, content in bag.messages(bag.topics)], bag.losses


def fingerprint(folder):
    return {str(file): hashlib.sha256(file.read_bytes()).hexdigest() for file in folder.rglob("*") if file.is_file()}
