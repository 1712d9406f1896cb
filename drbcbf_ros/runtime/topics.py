"""The filter's topics as a config describes them: their types, frames and field maps."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.runtime.fields import FieldMap, full_type_name

if TYPE_CHECKING:
    from drbcbf_ros.core.plant import Plant
    from drbcbf_ros.parameters.config import Config

STATE, PRIMARY, SAFE = "state", "cmd_primary", "cmd_safe"
STATUS, CONFIG, MARKERS = "filter_status", "filter_config", "filter_markers"

_OTHER_TOPIC = re.compile(r"([A-Za-z][A-Za-z0-9_]*):(.*)", re.DOTALL)


@dataclass(frozen=True)
class Topic:
    """One topic, whose numbers are the elements ``indices`` of the state or the command."""

    name: str
    fields: FieldMap
    indices: tuple[int, ...]
    frame: str
    type_parameter: str
    fields_parameter: str
    section: str  # of the config
    clock_offset: float | None
    use_stamps: bool

    @cached_property
    def is_shared(self) -> bool:
        """Whether it holds states that are all found by name, as on ``joint_states``, among those of others."""
        return self.name not in (PRIMARY, SAFE) and self.fields.is_by_name

    @property
    def type_name(self) -> str:
        """The full name, such as ``geometry_msgs/msg/Twist``."""
        return self.fields.type_name

    def read(self, message: Any) -> list[float]:
        """This topic's numbers. Raises InputError, with the cause, for a message that must be dropped."""
        self._check_frame(message)
        return self.fields.read(message)

    def read_some(self, message: Any) -> dict[int, float]:
        """Likewise on a shared topic: those of the numbers that the message has, by their place."""
        found = self.fields.read_named(message)
        if found:
            self._check_frame(message)
        return found

    def _check_frame(self, message: Any) -> None:
        if self.frame and hasattr(message, "header"):
            frame = message.header.frame_id
            if frame and frame.lstrip("/") != self.frame.lstrip("/"):
                raise InputError(f"its frame is {frame[:80]!r}, not {self.frame!r}")

    def write(self, blank: Any, vector: Sequence[float]) -> Any:
        """Fill a blank message from the whole state or command, and return it. The caller stamps it."""
        if self.frame and hasattr(blank, "header"):
            blank.header.frame_id = self.frame
        return self.fields.write(blank, [vector[index] for index in self.indices])

    def check(self, blank: Any, *, writing: bool = False) -> None:
        """Raise ConfigError unless the field paths fit this blank message."""
        with naming(self.fields_parameter):
            self.fields.check(blank, writing=writing)


@dataclass(frozen=True)
class Topics:
    """The state topics, the primary command's and the safe command's."""

    states: tuple[Topic, ...]
    primary: Topic
    safe: Topic


def topics_of(config: "Config", plant: "Plant") -> Topics:
    """Read the message sections of a config. Raises ConfigError."""
    inputs = tuple(range(len(plant.inputs)))
    fields = _fields(config, plant, "command.fields", "command.type")
    primary = _topic(config, PRIMARY, "command.type", "command.fields", fields, inputs)
    type_parameter = "output.type" if config.get("output.type") else "command.type"
    fields_parameter = "output.fields" if config.get("output.fields") else "command.fields"
    fields = _fields(config, plant, fields_parameter, type_parameter)
    safe = _topic(config, SAFE, type_parameter, fields_parameter, fields, inputs)
    return Topics(_state_topics(config, plant), primary, safe)


def _fields(config: "Config", plant: "Plant", name: str, type_parameter: str) -> Any:
    return plant.implied(name, config[type_parameter]) if config.get(name) is None else config[name]


def stamp_of(message: Any) -> int:
    """A message's stamp [ns]; 0, which stands for "now", if it has none."""
    header = getattr(message, "header", None)
    return 0 if header is None else int(header.stamp.sec * 1_000_000_000 + header.stamp.nanosec)


@contextmanager
def naming(parameter: str) -> Iterator[None]:
    """Put the parameter's name before any ConfigError."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{parameter}: {error}") from None


def _state_topics(config: "Config", plant: "Plant") -> tuple[Topic, ...]:
    fields, size = _fields(config, plant, "state.fields", "state.type"), len(plant.states)
    declared = {name.split(".")[1] for name in config if name.startswith("state_topics.")}
    if fields is not None and len(fields) != size:
        raise ConfigError(f"state.fields: lists {len(fields)} field paths, but the model has {size} states")
    parts: dict[str, dict[int, str]] = {}
    for index, text in enumerate(fields or ()):
        match = _OTHER_TOPIC.fullmatch(text)
        name, path = match.groups() if match else (STATE, text)
        parts.setdefault(name, {})[index] = path
    for name in sorted(declared):
        if name in (STATE, PRIMARY, SAFE, STATUS, CONFIG, MARKERS):
            raise ConfigError(f"state_topics.{name}: the filter already has a topic of that name; choose another")
        if name not in parts:
            raise ConfigError(f"state_topics.{name}: no entry of state.fields reads it; write one like '{name}:x'")
    if fields is None:
        return (_topic(config, STATE, "state.type", "state.fields", None, tuple(range(size))),)
    topics = []
    for name, paths in parts.items():
        section = "state" if name == STATE else f"state_topics.{name}"
        if not config.get(f"{section}.type"):
            raise ConfigError(f"state.fields: reads from the topic '{name}'; give its type as {section}.type")
        topics.append(_topic(config, name, f"{section}.type", "state.fields", list(paths.values()), tuple(paths)))
    return tuple(topics)


def _topic(
    config: "Config",
    name: str,
    type_parameter: str,
    fields_parameter: str,
    fields: Sequence[str] | None,
    indices: tuple[int, ...],
) -> Topic:
    section = "state" if name == STATE else "command" if name in (PRIMARY, SAFE) else f"state_topics.{name}"
    with naming(type_parameter):
        type_name = full_type_name(config[type_parameter])
    with naming(fields_parameter):
        field_map = FieldMap(type_name, fields, len(indices))
    frame, offset = config.get(f"{section}.frame") or "", config.get(f"{section}.clock_offset")
    use_stamps = config.get(f"{section}.use_stamps") is not False
    return Topic(name, field_map, indices, frame, type_parameter, fields_parameter, section, offset, use_stamps)
