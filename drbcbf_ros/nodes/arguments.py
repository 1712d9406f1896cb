"""A node's command line, with the parameters taken out and read by our own loader.

rcl's parser aborts on ``[1, 1.1]``, takes ``y`` for true, and skips a section with a mistyped node name in silence.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import KNOWN_NAMES, Config, find_parameter, load_config, with_model_file_in
from drbcbf_ros.parameters.files import flatten, names_node, parse_sections, parse_yaml, read_text
from drbcbf_ros.parameters.foreign import NAV2_WIDE

_FILE, _RULES = "--params-file", ("-p", "--param")
_NAMES = KNOWN_NAMES | {"in_simulation", "record", "trace", "wait_for"}  # with those of the other nodes


class Arguments:
    """``for_ros`` goes to ``rclpy.init``. The parameters can be read once the node knows its name."""

    def __init__(self, argv: Sequence[str]) -> None:
        self.for_ros: list[str] = []
        self.plain: list[str] = []  # what stands outside --ros-args
        self._sources: list[tuple[str, str]] = []
        inside, words = False, iter(argv)
        for word in words:
            if inside and (word == _FILE or word in _RULES):
                value = next(words, None)
                if value is None:
                    raise ConfigError(f"{word} needs {'a file' if word == _FILE else 'NAME:=VALUE'} after it")
                self._sources.append((word, value))
            elif word in ("--ros-args", "--"):
                inside = word == "--ros-args"
                self.for_ros.append(word)
            else:
                (self.for_ros if inside else self.plain).append(word)

    @property
    def origin(self) -> str:
        """Where the parameters come from, for error messages."""
        return " and ".join(dict.fromkeys(text if flag == _FILE else "-p" for flag, text in self._sources))

    def parameters(self, node: str) -> dict[str, Any]:
        """What the files and rules say to the node of this full name; the last one wins."""
        values: dict[str, Any] = {}
        for flag, text in self._sources:
            values |= _from_file(text, node) if flag == _FILE else _from_rule(text, node)
        return values


def config_of(parameters: Mapping[str, Any], source: str | None = None, origin: str = "parameters") -> Config:
    """The file that the parameter ``config``, or else ``source``, names, with the other parameters on top."""
    overrides = dict(parameters)
    named = overrides.pop("config", None)
    if not isinstance(named, str | None):
        raise ConfigError(f"'config' must be a shipped config's name or a path, not {named!r:.60}")
    if named or source:
        return load_config(named or source, overrides)
    if "model" not in overrides:
        raise ConfigError("no config: give '--ros-args -p config:=NAME_OR_PATH' or '--ros-args --params-file PATH'")
    return Config(with_model_file_in(Path(), overrides), origin)


def _from_file(path: str, node: str) -> dict[str, Any]:
    sections = parse_sections(read_text(Path(path)), path, _NAMES)
    ours = [name for name in sections if names_node(name, node)]
    # A file may serve many nodes. But if no section names this one, any parameters of ours were meant for it.
    if set(ours) <= {"/**"}:
        for name, section in sections.items():
            if name not in ours and any(key == "config" or find_parameter(key) for key in section):
                raise ConfigError(
                    f"{path}: the section {name!r} would be skipped, since this node is {node!r}; "
                    "name it '/**', or give this node a section of its own"
                )
    values: dict[str, Any] = {}
    for name in sorted(ours, key=lambda name: name != "/**"):
        values |= sections[name]
    return with_model_file_in(Path(path).parent, values)


def _from_rule(rule: str, node: str) -> dict[str, Any]:
    target, found, text = rule.partition(":=")
    pattern, _, name = target.rpartition(":")
    if not found or not name:
        raise ConfigError(f"-p {rule!r:.80}: write it as NAME:=VALUE")
    if pattern not in ("", node.rpartition("/")[2]) and not names_node("/" + pattern.lstrip("/"), node):
        if find_parameter(name):
            raise ConfigError(f"-p {target}: would be skipped, since this node is {node!r}; leave the node's name out")
        return {}
    if name in NAV2_WIDE - _NAMES:
        return {}
    return flatten({name: parse_yaml(text, f"-p {name}") if text.lstrip()[:1] not in "<" else text}, f"-p {name}")
