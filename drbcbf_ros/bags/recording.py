"""What makes a bag ours: one note, its first message, with the format's version, the config and the topics' roles."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from drbcbf_ros.bags.reader import Bag
from drbcbf_ros.bags.types import standard_types
from drbcbf_ros.bags.writer import BagWriter
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.parameters.config import Config

FORMAT = 1
NOTE_TOPIC = "/drbcbf_recording"
TEXT_TYPE = "std_msgs/msg/String"


@dataclass(frozen=True)
class Note:
    """``topics`` gives the name in the bag for each of the filter's own topic names. Other bags have an empty note."""

    format: int | None = None
    config: str = ""
    topics: Mapping[str, str] = field(default_factory=dict)


def start_recording(path: Path | str, config: Config, topics: Mapping[str, str], log_time: int) -> BagWriter:
    """Make a new bag, with the note already on disk."""
    writer = BagWriter(path, {"drbcbf_format": str(FORMAT)})
    writer.add_topic(NOTE_TOPIC, TEXT_TYPE, latched=True)
    text = json.dumps({"format": FORMAT, "config": config.to_yaml(), "topics": dict(topics)})
    writer.write_message(NOTE_TOPIC, log_time, standard_types().types[TEXT_TYPE](text))
    writer.flush()
    return writer


def read_note(bag: Bag) -> Note:
    """The bag's note. Raises InputError for one that is damaged, or from a later release."""
    topics = [topic for topic in bag.topics if (topic.name, topic.type) == (NOTE_TOPIC, TEXT_TYPE)]
    first = next(bag.messages(topics), None)
    if first is None:
        return Note()
    try:
        note = json.loads(first[2].data)
        version = note["format"]
        is_later = version > FORMAT
        if not is_later and all(isinstance(text, str) for text in (note["config"], *note["topics"].values())):
            return Note(int(version), note["config"], note["topics"])
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        is_later = False
    if is_later:
        raise InputError(f"{bag.path}: is in format {version}, and this release reads up to {FORMAT}; upgrade it")
    raise InputError(f"{bag.path}: the note on {NOTE_TOPIC} is damaged; copy the bag without that topic")
