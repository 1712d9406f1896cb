"""What a parameter is, and how a value as people write it becomes a checked one."""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.files import parse_yaml
from drbcbf_ros.parameters.rows import Rows, flat_rows, in_rows

MAX_LIST_LENGTH = 1000
REQUIRED: Any = type("Required", (), {"__repr__": lambda self: "required"})()


@dataclass(frozen=True)
class Parameter:
    """One entry of the schema.

    ``kind`` is float, int, bool, text, floats, texts, or numbers (one float or a list of them). ``default`` is a value,
    ``REQUIRED`` or None for unset. ``low`` and ``high`` are inclusive. A ``*`` in the name matches one segment.
    """

    name: str
    kind: str
    default: Any
    doc: str
    _: KW_ONLY
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    def matches(self, name: str) -> bool:
        ours, theirs = self.name.split("."), name.split(".")
        return len(ours) == len(theirs) and all(b and a in ("*", b) for a, b in zip(ours, theirs, strict=True))

    def coerce(self, value: Any) -> Any:
        """Return the value in its one canonical form, or raise ValueError with words that follow the name."""
        if hasattr(value, "tolist"):
            value = value.tolist()
        if self.kind in ("floats", "numbers") and isinstance(value, str) and value.lstrip().startswith("["):
            value = _list_in(value)
        is_list = isinstance(value, list | tuple)
        if self.name == "plant.*" and is_list and (rows := self._rows(value)) is not None:
            return rows
        if self.kind in ("floats", "texts") or (self.kind == "numbers" and is_list):
            items = value if is_list else [value]
            if len(items) > MAX_LIST_LENGTH:
                raise ValueError(f"has {len(items)} entries; the limit is {MAX_LIST_LENGTH}")
            return tuple((self._text if self.kind == "texts" else self._float)(item) for item in items)
        return {"int": self._int, "bool": self._bool, "text": self._text}.get(self.kind, self._float)(value)

    def _rows(self, value: Any) -> Rows | None:
        if isinstance(value, Rows):
            return value
        rows = [row.tolist() if hasattr(row, "tolist") else row for row in value]
        if not any(isinstance(row, list | tuple) for row in rows):
            return None
        entries, width = flat_rows(rows, MAX_LIST_LENGTH)
        return in_rows([self._float(entry) for entry in entries], width)

    def _float(self, value: Any) -> float:
        try:
            if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
                raise ValueError
            number = float(value)
        except (ValueError, OverflowError):
            hint = ""
            if isinstance(value, str) and "," in value:
                hint = "; write decimals with a point, and lists in [brackets]"
            elif isinstance(value, list | tuple) and self.kind in ("floats", "numbers"):
                hint = "; write one flat list"
            raise ValueError(f"must be a number, not {_shown(value)}{hint}") from None
        if not math.isfinite(number):
            raise ValueError(f"must be finite, not {number}")
        if self.low is not None and number < self.low:
            raise ValueError(f"must be at least {self.low:g}, not {number:g}")
        if self.high is not None and number > self.high:
            raise ValueError(f"must be at most {self.high:g}, not {number:g}")
        return number

    def _int(self, value: Any) -> int:
        number = self._float(value)
        if not number.is_integer():
            raise ValueError(f"must be a whole number, not {number:g}")
        return int(number)

    def _bool(self, value: Any) -> bool:
        word = str(value).strip().lower() if isinstance(value, bool | str) else ""
        if word in ("true", "yes", "on", "false", "no", "off"):
            return word in ("true", "yes", "on")
        raise ValueError(f"must be true or false, not {_shown(value)}")

    def _text(self, value: Any) -> str:
        if hasattr(value, "__fspath__"):
            value = value.__fspath__()
        if not isinstance(value, str):
            raise ValueError(f"must be text, not {_shown(value)}")
        if not self.choices:
            return value.strip()
        for choice in self.choices:
            if choice.lower() == value.strip().lower():
                return choice
        raise ValueError(f"must be one of {', '.join(self.choices)}, not {_shown(value)}")


def _list_in(text: str) -> Any:
    """ROS has no nested lists, so Nav2 writes a polygon's pairs inside a string."""
    try:
        return parse_yaml(text, "is no list")
    except ConfigError as error:
        raise ValueError(str(error)) from None


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple | dict):
        return "a group" if isinstance(value, dict) else "a list"
    text = "an empty value" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
