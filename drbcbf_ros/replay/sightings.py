"""What the sources showed during a replay: how near the robot came to it, and how well they fit their settings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.runtime.acts import FORGET, OBSERVE, PLACE, WITHHOLD, Act
from drbcbf_ros.runtime.feeds import Feed
from drbcbf_ros.world.sources import placed

REACH = 1.0  # [m]; a greater clearance counts as this
_STARTING = 1.0  # [s] at the start in which a source is not yet missed
_MANY_BLANKS = 0.2  # the share of a scanner's ranges beyond which its blanks are worth a note
_MOST_MARKS, _FINEST = 10_000, 0.04  # returns on the report's map, and [m] between them


class _Source:
    def __init__(self, feed: Feed) -> None:
        self.feed, self.is_known = feed, feed.is_preset and not feed.frame
        self.used = self.blanks = self.ranges = self.unjudged = 0
        self.time, self.heard, self.oldest = math.inf, 0.0, 0.0  # its data's time to the filter, and in the report
        self.returns = np.zeros((0, 2))
        self.withheld: dict[str, Any] | None = None


class Sightings:
    """Tell it of each act once that has been performed. Times are the report's, but ``now`` is the filter's."""

    def __init__(self, feeds: tuple[Feed, ...]) -> None:
        self._sources = {feed.name: _Source(feed) for feed in feeds}
        self._marks: set[complex] = set()
        self._grain, self._first = _FINEST, math.inf

    def reconfigure(self, safety: Any) -> None:
        """Judge by this filter's footprint."""
        body = safety.plant.ask("body", safety.plant.values)
        self._sight, self._radius = safety._sight, float(body.radius)
        self._corners = np.reshape(body.corners, (-1, 2)) @ (1, 1j)
        self._reach = float(np.abs(self._corners).max()) + self._radius + REACH

    def add(self, time: float, now: float, act: Act, message: Any) -> None:
        """Take an act, with its message if it has one."""
        self._first = min(self._first, time)
        if act.verb == FORGET:
            for one in self._sources.values():
                one.is_known, one.time = one.is_known and one.feed.is_standing, math.inf
            return
        source = self._sources[act.source]
        source.is_known = act.verb == OBSERVE or (act.verb == PLACE and (source.used > 0 or source.feed.is_preset))
        if act.verb == WITHHOLD and time > self._first + _STARTING:
            source.withheld = source.withheld or {"time": time, "why": act.why}
        if act.verb != OBSERVE:
            return
        source.used, source.oldest = source.used + 1, max(source.oldest, now - source.time)
        source.time, source.heard = act.time, time
        if source.feed.kind == "scan":
            ranges = np.asarray(message.ranges)
            source.blanks += int(np.sum((ranges == 0) | ((ranges > message.range_max) & (ranges < math.inf))))
            source.ranges += len(ranges)
        if not source.feed.is_standing:
            source.returns = self._sight.returns(act.source)
            self._mark(source.returns)

    def nearest(self, time: float, state: Vector) -> tuple[float, str]:
        """The footprint's least clearance from a sensor's latest returns, a map or a polygon, and which that is."""
        pose, zones, found = tuple(state[:3].tolist()), None, (math.inf, "")
        for name, source in self._sources.items():
            if not source.is_known or 0 < source.feed.timeout < time - source.heard:
                source.unjudged += time > _STARTING
            elif source.feed.is_standing:
                zones = zones or self._sight.clearances(pose, REACH)
                found = min(found, (zones.get(f"sources.{name}", REACH), f"sources.{name}"))
            else:
                found = min(found, (self._clearance(source.returns, pose), f"sources.{name}"))
        return min(found[0], REACH), found[1] or "no source"

    def ground(self) -> dict[str, Any]:
        """For the report's map: a thinned sample of all returns, and the polygons where they last were."""
        marks = np.array(sorted((mark.real, mark.imag) for mark in self._marks)) * self._grain
        outlines = self._sight.outlines().items()
        known = [corners.round(3).tolist() for name, corners in outlines if self._sources[name].is_known]
        return {"returns": marks.round(3).tolist(), "outlines": known}

    def summary(self) -> dict[str, dict[str, Any]]:
        """By source. ``oldest`` is the greatest age [s] that its data reached before the next came."""
        return {
            name: {
                "kind": one.feed.kind,
                "used": one.used,
                "oldest": one.oldest if one.feed.timeout else None,
                "blank_share": one.blanks / one.ranges if one.ranges else None,
                "unjudged_states": one.unjudged,
                "first_withheld": one.withheld,
            }
            for name, one in self._sources.items()
        }

    def advice(self, config: Mapping[str, Any]) -> Iterator[str]:
        """Where a source does not fit its settings, so that the filter stops for that rather than for obstacles."""
        for name, one in self._sources.items():
            if 0 < one.feed.timeout < one.oldest:
                yield (
                    f"The data of source {name!r} got up to {one.oldest:.2f} s old, and the robot is stopped past "
                    f"sources.{name}.timeout, {one.feed.timeout:g} s."
                )
            if one.blanks > _MANY_BLANKS * one.ranges and not config.get(f"sources.{name}.blank_is_free"):
                yield (
                    f"{one.blanks / one.ranges:.0%} of the ranges of source {name!r} are 0 or beyond range_max, and "
                    f"free no space. If that is how its driver says 'no return', set sources.{name}.blank_is_free."
                )
            if one.withheld:
                yield f"The robot is stopped, first at {one.withheld['time']:.3f} s, by {one.withheld['why']}."

    def _clearance(self, returns: Matrix, pose: tuple[float, ...]) -> float:
        """From a convex polygon whose corners run anticlockwise; negative inside."""
        points = placed(returns - pose[:2], (0.0, 0.0, -pose[2])) @ (1, 1j)
        offsets = points[np.abs(points) < self._reach, None] - self._corners
        edges = np.roll(self._corners, -1) - self._corners
        along = offsets * edges.conj() / np.maximum(np.abs(edges) ** 2, 1e-300)
        distances = np.abs(offsets - along.real.clip(0, 1) * edges).min(axis=1)
        return float(np.where((along.imag > 0).all(axis=1), -distances, distances).min(initial=math.inf)) - self._radius

    def _mark(self, returns: Matrix) -> None:
        self._marks.update(np.round(returns @ (1, 1j) / self._grain).tolist())
        while len(self._marks) > _MOST_MARKS:
            self._marks, self._grain = set(np.round(np.array(list(self._marks)) / 2).tolist()), 2 * self._grain
