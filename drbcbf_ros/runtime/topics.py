"""The filter's topics as a config describes them: their types, frames and field maps."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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

    @property
    def type_name(self) -> str:
        """The full name, such as ``geometry_msgs/msg/Twist``."""
        return self.fields.type_name

    def read(self, message: Any) -> list[float]:
        """This topic's numbers. Raises InputError, with the cause, for a message that must be dropped."""
        if self.frame and hasattr(message, "header"):
            frame = message.header.frame_id
            if frame and frame.lstrip("/") != self.frame.lstrip("/"):
                raise InputError(f"its frame is {frame[:80]!r}, not {self.frame!r}")
        return self.fields.read(message)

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
    fields, frame = config.get("command.fields"), config["command.frame"]
    primary = _topic(config, PRIMARY, "command.type", "command.fields", fields, inputs, frame)
    type_parameter = "output.type" if config.get("output.type") else "command.type"
    fields_parameter = "output.fields" if config.get("output.fields") else "command.fields"
    safe = _topic(config, SAFE, type_parameter, fields_parameter, config.get(fields_parameter), inputs, frame)
    return Topics(_state_topics(config, len(plant.states)), primary, safe)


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


def _state_topics(config: "Config", size: int) -> tuple[Topic, ...]:
    fields = config.get("state.fields")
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
        return (_topic(config, STATE, "state.type", "state.fields", None, tuple(range(size)), config["state.frame"]),)
    topics = []
    for name, paths in parts.items():
        section = "state" if name == STATE else f"state_topics.{name}"
        if not config.get(f"{section}.type"):
            raise ConfigError(f"state.fields: reads from the topic '{name}'; give its type as {section}.type")
        frame = config.get(f"{section}.frame") or ""
        topics.append(
            _topic(config, name, f"{section}.type", "state.fields", list(paths.values()), tuple(paths), frame)
        )
    return tuple(topics)


def _topic(
    config: "Config",
    name: str,
    type_parameter: str,
    fields_parameter: str,
    fields: Sequence[str] | None,
    indices: tuple[int, ...],
    frame: str,
) -> Topic:
    with naming(type_parameter):
        type_name = full_type_name(config[type_parameter])
    with naming(fields_parameter):
        return Topic(name, FieldMap(type_name, fields, len(indices)), indices, frame, type_parameter, fields_parameter)
