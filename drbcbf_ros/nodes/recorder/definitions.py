"""The definition of an installed message type, so that a bag can be read where that type is not installed."""

import re
from typing import Any

from drbcbf_ros.nodes.messages import message_class

_IDL_TYPES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
_FIELD = re.compile(r"(?P<sequence>sequence<)?(?P<base>[\w/]+)(<(?P<letters>\d+)>)?(, ?(?P<most>\d+))?>?(?P<size>.*)")


def definition_of(kind: Any) -> str:
    """The text of an rclpy message class as a .msg file, followed by that of each type it uses, as rosbag2 has it."""
    used: list[str] = []
    sections = [_fields_of(kind, used)]
    for name in used:  # which grows as it is read
        sections.append(f"{'=' * 80}\nMSG: {name}\n{_fields_of(message_class(name.replace('/', '/msg/')), used)}")
    return "".join(sections)


def _fields_of(kind: Any, used: list[str]) -> str:
    lines = []
    for name, text in kind.get_fields_and_field_types().items():
        field = _FIELD.fullmatch(text)
        assert field, text
        base = _IDL_TYPES.get(field["base"], field["base"])
        if "/" in base and base not in used:
            used.append(base)
        letters = f"<={field['letters']}" if field["letters"] else ""
        size = f"[<={field['most']}]" if field["most"] else "[]" if field["sequence"] else field["size"]
        lines.append(f"{base}{letters}{size} {name}\n")
    return "".join(lines)
