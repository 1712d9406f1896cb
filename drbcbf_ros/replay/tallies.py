"""Counting without growing: a list that stops, and quantiles from a histogram."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate
from typing import Any

MAX_LISTED = 5000
_BINS_PER_DOUBLING = 64  # so quantiles are good to about 1 %


class Listing:
    """The first MAX_LISTED entries, and how many there were."""

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self.count = 0

    def add(self, entry: dict[str, Any]) -> dict[str, Any]:
        """Append an entry if there is room, and return it either way."""
        self.count += 1
        if self.count <= MAX_LISTED:
            self.entries.append(entry)
        return entry


class Stretches(Listing):
    """Runs of ticks that have something in common."""

    def __init__(self) -> None:
        super().__init__()
        self.ticks = 0
        self._open: dict[str, Any] | None = None

    def note(self, time: float, cause: str) -> None:
        """Count a tick. With no cause it ends the run."""
        if not cause:
            self._open = None
            return
        if self._open is None or self._open["cause"] != cause:
            self._open = self.add({"start": time, "end": time, "cause": cause})
        self._open["end"] = time
        self.ticks += 1


class Spread:
    """The distribution of some durations [s]. A quantile is the largest value in its bin, so it never errs low."""

    def __init__(self) -> None:
        self._bins: dict[float, list[float]] = {}  # how many values, and the largest

    def add(self, value: float) -> None:
        """Count a value; a negative one as zero, and one that is not finite not at all."""
        if value < math.inf:
            place = round(math.log2(value) * _BINS_PER_DOUBLING) if value > 1e-9 else -math.inf
            found = self._bins.setdefault(place, [0, 0.0])
            found[0] += 1
            if value > found[1]:
                found[1] = value

    def summary(self) -> dict[str, float] | None:
        """The median, the 99th percentile and the maximum; None without values."""
        if not self._bins:
            return None
        counts, largest = zip(*(self._bins[place] for place in sorted(self._bins)), strict=True)
        totals = list(accumulate(counts))
        shares = {"median": 0.5, "p99": 0.99, "max": 1.0}
        return {name: largest[bisect_left(totals, share * totals[-1])] for name, share in shares.items()}
