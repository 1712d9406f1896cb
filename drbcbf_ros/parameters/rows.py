"""Lists that people write in rows, such as a polygon's corners. A model gets them flat."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class Rows(tuple[float, ...]):
    """A flat list that remembers the length of the rows that it was written in."""

    width: int


def flat_rows(rows: Sequence[Any], limit: int) -> tuple[list[Any], int]:
    """The entries of a list of lists, and the rows' length. Raises ValueError with words that follow a name."""
    widths = {len(row) if isinstance(row, list | tuple) else 0 for row in rows}
    if len(widths) > 1 or 0 in widths:
        raise ValueError("must be one flat list, or a list of rows that are all as long")
    (width,) = widths
    if width * len(rows) > limit:
        raise ValueError(f"has {width * len(rows)} entries; the limit is {limit}")
    return [entry for row in rows for entry in row], width


def in_rows(values: Sequence[float], width: int) -> Rows:
    """``values`` in rows of ``width``. Pairs that close a ring lose the last, so that each corner stands once."""
    rows = Rows(values[:-2] if width == 2 and _is_closed_ring(values) else values)
    rows.width = width
    return rows


def _is_closed_ring(values: Sequence[float]) -> bool:
    """Pairs of limits may end as they began too, but they seldom enclose an area without a repeat on the way."""
    if len(values) % 2 or len(values) < 8:
        return False
    corners = list(zip(values[0::2], values[1::2], strict=True))
    (x0, y0), (x1, y1) = corners[:2]
    turns = any((x1 - x0) * (y - y0) != (y1 - y0) * (x - x0) for x, y in corners)
    return turns and corners[0] == corners[-1] and len(set(corners)) == len(corners) - 1
