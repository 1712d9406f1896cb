"""What the filter did: time in each mode, each intervention and fallback, and membership of C_I."""

from __future__ import annotations

import math
from typing import Any

from drbcbf_ros.core.result import Mode
from drbcbf_ros.core.verified.filter import RECOVERING
from drbcbf_ros.replay.tallies import Listing
from drbcbf_ros.runtime.tick import Tick

_MOST_NAMES = 20


class Activity:
    """A mode lasts until the next tick. An episode is a run of them with one mode and cause, other than plain PASS."""

    def __init__(self) -> None:
        self.ticks = 0
        self._counts, self._seconds = [0] * len(Mode), [0.0] * len(Mode)
        self._unknown = self._recovering = 0.0
        self._episodes = Listing()
        self._episode: dict[str, Any] | None = None
        self._last: Tick | None = None
        self._last_time = 0.0
        self._judged = self._outside = self._clipped = 0
        self._first_outside: float | None = None
        self._margin, self._margin_time = math.inf, 0.0

    def add(self, time: float, tick: Tick, *, follows_on: bool = True) -> None:
        """Count a tick. Unless it ``follows_on`` from the last one, the time between them is in no known mode."""
        last, self._last = self._last, tick
        if last is not None and follows_on:
            self._seconds[last.mode] += time - self._last_time
            self._recovering += (time - self._last_time) * (last.reason == RECOVERING)
            if self._episode is not None:
                self._episode["end"] = time
        elif last is not None:
            self._unknown += time - self._last_time
        self._last_time = time
        self.ticks += 1
        self._counts[tick.mode] += 1
        if last is None or not follows_on or tick.mode != last.mode or tick.reason != last.reason:
            is_plain = tick.mode == Mode.PASS and tick.reason != RECOVERING
            self._episode = None if is_plain else self._episodes.add(_new_episode(time, tick))
        if self._episode is not None:
            self._extend(self._episode, tick)
        if tick.result is not None and not tick.predicted:
            self._judge(time, tick)

    def modes(self) -> dict[str, Any]:
        """Ticks and seconds by mode, and the episodes."""
        return {
            "modes": {mode.name: {"ticks": self._counts[mode], "time": self._seconds[mode]} for mode in Mode},
            "unknown_mode_time": self._unknown,
            "recovery_time": self._recovering,
            "clipped_ticks": self._clipped,
            "intervention_count": self._episodes.count,
            "interventions": self._episodes.entries,
        }

    def invariant_set(self) -> dict[str, Any]:
        """Membership of C_I, over the ticks that had a measured state."""
        return {
            "ticks": self._judged,
            "ticks_outside": self._outside,
            "first_outside_time": self._first_outside,
            "min_margin": self._margin if self._judged else None,
            "min_margin_time": self._margin_time if self._judged else None,
        }

    def _extend(self, episode: dict[str, Any], tick: Tick) -> None:
        episode["ticks"] += 1
        if tick.result is None:
            return
        if tick.result.clipped:
            episode["clipped"] = True
            self._clipped += 1
        change = 0.0 if tick.primary is None else math.dist(tick.command.tolist(), tick.primary.tolist())
        is_peak = change > (episode["largest_change"] or 0.0)
        if is_peak:
            episode["largest_change"] = change
        binding = episode["constraints"]
        for name, tau in tick.result.active:
            if name in binding:
                if is_peak:
                    binding[name] = tau
            elif len(binding) < _MOST_NAMES:
                binding[name] = tau

    def _judge(self, time: float, tick: Tick) -> None:
        assert tick.result is not None
        self._judged += 1
        margin = tick.result.margin
        if margin < self._margin:
            self._margin, self._margin_time = margin, time
        if not tick.result.in_invariant_set:
            self._outside += 1
            if self._first_outside is None:
                self._first_outside = time


def _new_episode(time: float, tick: Tick) -> dict[str, Any]:
    """``constraints`` gives each binding constraint's tau, as it was when the command was changed most."""
    about = {"start": time, "end": time, "mode": tick.mode.name, "reason": tick.reason}
    return about | {"ticks": 0, "constraints": {}, "largest_change": None, "clipped": False}
