"""Time series for plots, in bounded memory. Thinning keeps every minimum and maximum."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

MAX_SPANS = 8192
_BATCH = 8192


class Trace:
    """Rows of values, kept as the lowest and highest of each column over spans of `stride` rows.

    Column 0 is time. NaN stands for no value. The stride doubles whenever there are more than `limit` spans.
    """

    def __init__(self, columns: int, limit: int = MAX_SPANS) -> None:
        self.stride = 1
        self._limit = limit
        self._row = struct.Struct(f"{columns + 1}d")
        self._rows: list[bytes] = []
        self._low = np.empty((0, columns + 1))
        self._high = np.empty((0, columns + 1))
        self._count = 0  # rows in the spans

    def add(self, row: Sequence[float]) -> None:
        """Append a time followed by the values."""
        self._rows.append(self._row.pack(*row))
        if len(self._rows) >= _BATCH:
            self._absorb()

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest values, a row for each span."""
        self._absorb()
        return self._low, self._high

    def _absorb(self) -> None:
        if not self._rows:
            return
        rows = np.frombuffer(bytearray().join(self._rows)).reshape(len(self._rows), -1)
        rows[~np.isfinite(rows)] = np.nan
        starts = np.concatenate([np.arange(len(self._low)) * self.stride, self._count + np.arange(len(rows))])
        self._rows, self._count = [], self._count + len(rows)
        while self._count > self._limit * self.stride:
            self.stride *= 2
        edges = np.flatnonzero(starts % self.stride == 0)
        self._low = np.fmin.reduceat(np.vstack([self._low, rows]), edges)
        self._high = np.fmax.reduceat(np.vstack([self._high, rows]), edges)
