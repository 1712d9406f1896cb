"""Was it safe? The safety functions at every recorded state, and the stretches that have none."""

from __future__ import annotations

import math
from typing import Any

from drbcbf_ros.replay.configs import Setup
from drbcbf_ros.replay.sightings import Sightings
from drbcbf_ros.replay.tallies import Listing, Spread
from drbcbf_ros.replay.timeline import Event, stamp
from drbcbf_ros.runtime.age import OUT_OF_ORDER, REPEATED
from drbcbf_ros.runtime.tick import Vector

_GAP_PERIODS = 3.5  # a silence is a gap if three messages in a row are missing ...
_SHORTEST_GAP = 0.05  # ... and it is longer than this [s], or in any case if it is longer than state_timeout
JUMPED, LATE = "the stamps jumped back", "late: stamped over state_timeout before it was logged"
CAUSES = {REPEATED: "frozen: the stamp repeats", OUT_OF_ORDER: JUMPED}


class Audit:
    """Time counts as observed only between two states with no gap between them."""

    def __init__(self, period: float, sightings: Sightings | None = None) -> None:
        self._sightings = sightings
        self._usual_gap = max(_GAP_PERIODS * period, _SHORTEST_GAP)
        self.gap_limit = self._usual_gap
        self.last_time = -math.inf
        self.lowest = math.inf
        self.worst: tuple[Vector, Setup] | None = None
        self.intervals = Spread()
        self.states = self.holds_exceeded = 0
        self._lowest_at: dict[str, Any] = {}
        self._violations, self._gaps = Listing(), Listing()
        self._violation: dict[str, Any] | None = None
        self._stale = ("", -math.inf)
        self._unsafe_states = 0
        self._unobserved = self._longest_gap = 0.0

    def reconfigure(self, setup: Setup) -> None:
        """Judge later states by this config."""
        self._setup, self._plant, self._max_hold = setup, setup.safety.plant, setup.config["max_hold"]
        self.gap_limit = min(self._usual_gap, setup.config["state_timeout"])
        if self._sightings:
            self._sightings.reconfigure(setup.safety)

    def add(self, event: Event, state: Vector, *, fresh_since: float | None = None) -> float:
        """Audit a state and return its smallest h.

        ``fresh_since`` is the time of its oldest part, if it has parts. It is -inf for one that tells nothing of now.
        """
        values = self._plant.safety(state)
        index = values.argmin()
        h, name = float(values[index]), self._plant.safety_names[index]
        if h != h:
            h = -math.inf  # a state at which h is not a number is not known to be safe
        if self._sightings:
            h, name = min((h, name), self._sightings.nearest(event.time, state))
        self.states += 1
        if fresh_since != -math.inf:
            self._advance(event.time if fresh_since is None else fresh_since, event.jumped)
        if h < self.lowest or self.worst is None:
            self.lowest, self.worst = h, (state, self._setup)
            self._lowest_at = {"min_h_time": event.time, "min_h_constraint": name}
        if h >= 0.0:
            self._violation = None
            return h
        self._unsafe_states += 1
        if self._violation is None:
            self._violation = self._violations.add(_place(event) | {"min_h": math.inf})
        self._violation["end"] = event.time
        if h < self._violation["min_h"]:
            self._violation |= {"min_h": h, "constraint": name}
        return h

    def add_stale(self, time: float, cause: str) -> None:
        """Note a state message that is no young sample. It names the gap that it lies in."""
        self._stale = self._stale[0] or cause, time

    def finish(self, end: float) -> dict[str, Any]:
        """The findings, for a replay whose last message is at ``end``."""
        if end - self.last_time > self.gap_limit:
            self._add_gaps(max(self.last_time, 0.0), end, "after the last state")
        return {
            "states": self.states,
            "min_h": self.lowest,
            **self._lowest_at,
            "unsafe_states": self._unsafe_states,
            "first_violation_time": self._violations.entries[0]["start"] if self._violations.count else None,
            "violation_count": self._violations.count,
            "violations": self._violations.entries,
            "gap_count": self._gaps.count,
            "gap_limit": self.gap_limit,
            "longest_gap": self._longest_gap,
            "unobserved_time": self._unobserved,
            "gaps": self._gaps.entries,
        }

    def _advance(self, time: float, jumped: bool) -> None:
        if self.last_time == -math.inf:
            if time > self.gap_limit:
                self._add_gaps(0.0, time, "before the first state")
        elif jumped:
            self._add_gap(self.last_time, time, JUMPED)
        elif time > self.last_time:
            interval = time - self.last_time
            self.intervals.add(interval)
            self.holds_exceeded += 0.0 < self._max_hold < interval - 1e-6
            if interval > self.gap_limit + 1e-6:
                self._add_gaps(self.last_time, time, "no state")
        if time > self.last_time:
            self.last_time, self._stale = time, ("", -math.inf)

    def _add_gaps(self, start: float, end: float, silence: str) -> None:
        """A stretch with no sample: first for as long as stale ones came, and then in silence."""
        cause, until = self._stale
        if until - start <= self.gap_limit / 2:
            self._add_gap(start, end, silence)
        elif end - until <= self.gap_limit:
            self._add_gap(start, end, cause)
        else:
            self._add_gap(start, until, cause)
            self._add_gap(until, end, silence)

    def _add_gap(self, start: float, end: float, cause: str) -> None:
        self._gaps.add({"start": start, "end": end, "cause": cause})
        self._unobserved += end - start
        self._longest_gap = max(self._longest_gap, end - start)
        self._violation = None


def _place(event: Event) -> dict[str, Any]:
    """Where to find a message: on our time axis, and on both of the bag's clocks."""
    return {"start": event.time, "stamp": stamp(event.message) / 1e9 or None, "log_time": event.log_time / 1e9}
