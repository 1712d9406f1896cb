"""Reading ROS 2 parameter files as people save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import yaml

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.foreign import without_foreign

MAX_BYTES = 256 * 1024
_MAX_DEPTH = 16
_MAX_ENTRIES = 5000
_NODE = "/drbcbf_filter"
_SECTION = "ros__parameters"
_UNREADABLE = "\ufdd0"  # no text holds this character; it stands for a byte in an unknown code page
_NOT_UTF_8 = "is not UTF-8 text; save the file as UTF-8"
# A dump of the node has all of these. Its `config` only says where the node started from.
_DUMPED = {"config", "use_sim_time", "model", "autostart", "proof", "watchdog_rate", "state.frame", "command.frame"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys and deep nesting, and drops YAML 1.1's surprises: 010 is ten, and 1:30 is no number."""

    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise yaml.MarkedYAMLError(problem=f"nested deeper than {_MAX_DEPTH} levels", problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(node, yaml.ScalarNode) and _UNREADABLE in node.value:
            raise yaml.MarkedYAMLError(problem=f"a value {_NOT_UTF_8}", problem_mark=node.start_mark)
        return node

    def flatten_mapping(self, node: Any) -> None:
        super().flatten_mapping(node)
        if len(node.value) > _MAX_ENTRIES:
            raise yaml.MarkedYAMLError(problem=f"more than {_MAX_ENTRIES} entries", problem_mark=node.start_mark)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is set twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _number(loader: _Loader, node: Any) -> int | float | str:
    text = str(loader.construct_scalar(node))
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    try:
        return float(re.sub(r"\.(?=inf|nan)", "", text.lower()))
    except ValueError:
        return text


def _list(loader: _Loader, node: Any) -> list[Any]:
    """launch_ros writes lists as Python tuples."""
    return loader.construct_sequence(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _number)
_Loader.add_constructor("tag:yaml.org,2002:float", _number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _number)
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _list)


def read_text(path: Path) -> str:
    """Decode a file as UTF-8, or as what its byte-order mark says. Only its comments may be in another code page."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: larger than the limit of {MAX_BYTES // 1024} KiB for a config")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on ASCII, and on nothing else: not even on bytes that happen to be valid UTF-8.
        text = re.sub(r"[^\x00-\x7f]", _UNREADABLE, data.removeprefix(codecs.BOM_UTF8).decode("latin-1"))
    if "\0" in text:
        raise ConfigError(f"{path}: not UTF-8 text (it holds NUL bytes); save the file as UTF-8")
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if _UNREADABLE in line.partition("#")[0]:
            raise ConfigError(f"{path}: line {number} {_NOT_UTF_8}")
    return text


def parse_yaml(text: str, origin: str) -> Any:
    """Parse one YAML document into plain data."""
    if len(text) > MAX_BYTES:
        raise ConfigError(f"{origin}: larger than the limit of {MAX_BYTES // 1024} KiB for a config")
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; use spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise ConfigError(f"{origin}: {line}not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, KeyError) as error:
        raise ConfigError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None


def flatten(values: Mapping[Any, Any], origin: str) -> dict[str, Any]:
    """Turn nested groups into dotted names."""
    flat: dict[str, Any] = {}
    visited = 0

    def walk(group: Mapping[Any, Any], prefix: str) -> None:
        nonlocal visited
        for key, value in group.items():
            name = f"{prefix}{str(key).strip()}"
            visited += 1
            if visited > _MAX_ENTRIES:
                raise ConfigError(f"{origin}: more than {_MAX_ENTRIES} entries")
            if name.count(".") > 4 * _MAX_DEPTH:  # an alias can refer to itself
                raise ConfigError(f"{origin}: nested too deeply, at {name:.40}...")
            if isinstance(value, Mapping):
                walk(value, name + ".")
            elif name in flat:
                raise ConfigError(f"{origin}: {name!r} is set twice")
            else:
                flat[name] = value

    walk(values, "")
    return flat


def parse_sections(text: str, origin: str, known: Collection[str]) -> dict[str, dict[str, Any]]:
    """The sections of a ROS 2 parameter file by node name, each with its parameters by dotted name.

    ``known`` has the names of our parameters, which tell what ``/**`` holds for other nodes. That is left out.
    """
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if "\u00a0" in line.partition("#")[0]:
            raise ConfigError(f"{origin}: line {number} holds a no-break space (U+00A0); type a plain space")
    document = parse_yaml(text, origin)
    cure = f"parameters go under '/**:' and then '{_SECTION}:'"
    if not isinstance(document, Mapping) or not document:
        raise ConfigError(f"{origin}: {'empty' if not document else 'not a ROS 2 parameter file'}; {cure}")
    sections: dict[str, dict[str, Any]] = {}
    for path, value in flatten(document, origin).items():
        owner, found, name = path.partition(f".{_SECTION}.")
        if found:
            sections.setdefault("/" + "/".join(filter(None, re.split("[./]", owner))), {})[name] = value
        elif not (path.endswith(f".{_SECTION}") and value is None):
            raise ConfigError(f"{origin}: {path!r} is outside any node's section; {cure}")
    for section in sections.values():
        if section.keys() >= _DUMPED:
            del section["config"]
    return without_foreign(sections, known, origin)


def names_node(section: str, node: str) -> bool:
    """Whether a section's name, which may hold ``*`` and ``**``, covers a node's full name."""
    parts = [{"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, "/" + re.escape(part)) for part in section.split("/")[1:]]
    return len(parts) <= _MAX_DEPTH and re.fullmatch("".join(parts), node) is not None


def parse_parameters(text: str, origin: str, known: Collection[str]) -> dict[str, Any]:
    """The parameters of a config file. Later sections override earlier ones.

    Beside ``/**`` the file may hold one section of any name: skipped over a typing mistake, it would lose its limits
    without a word. Among several, ours must have the filter node's name.
    """
    sections = parse_sections(text, origin, known)
    if len(sections.keys() - {"/**"}) > 1:
        ours = {name: section for name, section in sections.items() if names_node(name, _NODE)}
        if not ours.keys() - {"/**"}:
            raise ConfigError(f"{origin}: has sections for {', '.join(sections)}, and none for {_NODE}; rename one")
        sections = ours
    return {name: value for section in sections.values() for name, value in section.items()}
