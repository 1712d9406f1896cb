"""The bounds that would cover a bag: timing for any plant, and lags, slip and noise for a mobile base."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.replay.configs import Setup
from drbcbf_ros.replay.course import Course, within_reach
from drbcbf_ros.replay.lags import DEAD_TIMES, GRID, Response
from drbcbf_ros.replay.slip import MOST_SLIP, Motion
from drbcbf_ros.tubes.velocity.model import MobileBase

SPARE, LAG_SPARE = 1.25, 1.1  # the factors by which a suggestion exceeds what was seen
_BATCH, _FEWEST = 15_000, 20  # samples, or four times as many commands, that are held and judged at once
_SHORTEST_STEP = 0.009  # [s]; faster samples are thinned
_LEAST_CHANGE, _LEAST_SPEED = 0.1, 0.05  # as shares of an input's limit
_LEAST_SLIP = 0.01
_HUGE = 1e9  # no real state or command is so large, and squares of it stay finite


class Suggestions:
    """Give it what drove the plant and what was measured, each in order of time."""

    def __init__(self, setup: Setup) -> None:
        self._config, self._settings, self._plant = setup.config, setup.safety._settings, setup.safety.plant
        model = self._plant.model
        self._channels = model.channels() if isinstance(model, MobileBase) else []
        self._samples: list[list[float]] = []
        self._commands: list[list[float]] = []
        self._last = (-math.inf, -math.inf)
        self._hold = self._transit = 0.0
        self._dead_time: float | None = None
        self._lags: dict[str, tuple[float, float]] = {}
        self._noise, self._slip = np.zeros(len(self._plant.states)), np.full(len(self._plant.states), np.nan)
        self._jumps = 0

    def add_command(self, time: float, command: list[float]) -> None:
        """Take a command that went to the plant."""
        if self._channels and max(map(abs, command)) < _HUGE:
            if len(self._commands) > 4 * _BATCH or (self._commands and time < self._commands[-1][0]):
                self.start_over()
            self._commands.append([time, *command])

    def add_state(self, received: float, sampled: float, state: Vector) -> None:
        """Take a sample. A silence of more than ``state_timeout`` is a fault, and no part of the timing."""
        interval = max(received - self._last[0], sampled - self._last[1])
        self._last = received, sampled
        if interval <= self._config["state_timeout"]:
            self._hold = max(self._hold, interval)
        self.add_transit(received - sampled)
        if self._channels and (not self._samples or sampled - self._samples[-1][0] >= _SHORTEST_STEP):
            values = state.tolist()
            if max(map(abs, values)) < _HUGE:
                self._samples.append([sampled, *values])
            if len(self._samples) == _BATCH:
                self._judge()

    def add_transit(self, seconds: float) -> None:
        """Take a time from a sample until the filter had it, or had answered it."""
        if self._transit < seconds <= self._config["state_timeout"]:
            self._transit = seconds

    def start_over(self) -> None:
        """What comes next does not follow on."""
        self._judge()
        self._commands, self._last = [], (-math.inf, -math.inf)

    def summary(self, disturbance: dict[str, Any] | None) -> list[dict[str, Any]]:
        """For each parameter that the bag bears on: its name, the value to give it, the present one and the basis."""
        self._judge()
        found: list[tuple[str, Any, str]] = []
        if self._hold:
            found.append(("max_hold", _up(SPARE * self._hold), f"states were up to {_ms(self._hold)} apart"))
        if (oldest := _up(SPARE * (self._hold + self._transit))) > self._config["state_timeout"] and self._hold:
            found.append(("state_timeout", oldest, "so that a state lasts until the next"))
        if self._hold and (self._transit or self._dead_time is not None):
            basis = f"a state was up to {_ms(self._transit)} old; "
            basis += "ADD the actuator's delay" if self._dead_time is None else f"dead time {_ms(self._dead_time)}"
            actuator = 0.0 if self._dead_time is None else self._dead_time + GRID
            found.append(("max_delay", _up(SPARE * (self._transit + actuator)), basis))
        for name, (low, high) in self._lags.items():
            lags = [_rounded(low / LAG_SPARE, ROUND_FLOOR), _up(high * LAG_SPARE)]
            found.append((f"plant.{name}", lags, f"its responses had lags of {low:.2g} to {high:.2g} s"))
        if not np.isnan(self._slip).all():
            found += self._slip_and_noise()
        elif disturbance and disturbance["exceeded"] and not self._settings.disturbance_bounds:
            found.append(("disturbance_bound", _up(SPARE * disturbance["estimate"]), "AT LEAST; the estimate errs low"))
        return [
            {"parameter": name, "value": value, "configured": _plain(self._config.get(name)), "basis": basis}
            for name, value, basis in found
        ]

    def _slip_and_noise(self) -> list[tuple[str, Any, str]]:
        settings, names = self._settings, np.array(self._plant.states)
        shares = np.broadcast_to(settings.disturbance_bounds or settings.disturbance_bound, names.shape)
        basis = "as a share of the speed, for " + ", ".join(names)
        # Wheel odometry computes the pose from the speeds, so that it shows no slip however much there is.
        self._slip[:3][self._slip[:3] < _LEAST_SLIP] = np.nan
        if (unseen := np.isnan(self._slip)).any():
            basis += f"; kept for {', '.join(names[unseen])}, where this bag cannot show it"
        if (unfit := self._slip > 0.9 * MOST_SLIP).any():
            basis += f"; the model fits {', '.join(names[unfit])} POORLY"
        slips = [
            float(old) if new != new else _up(max(SPARE * new, _LEAST_SLIP))
            for old, new in zip(shares, self._slip, strict=True)
        ]
        found = [("disturbance_bound", slips, basis)]
        errors = np.broadcast_to(settings.state_errors or settings.state_error, names.shape)
        if (short := self._noise > errors).any():
            values = [max(float(old), _up(SPARE * new)) for old, new in zip(errors, self._noise, strict=True)]
            found.append(
                ("state_error", values, f"noise in {', '.join(names[short])}; no bias or drift shows in a bag")
            )
        if self._jumps:
            found[0] = (*found[0][:2], f"{basis}; leaves out the pose's jumps ({self._jumps})")
        return found

    def _judge(self) -> None:
        samples, self._samples = self._samples, []
        if len(samples) >= _FEWEST and self._commands:
            states, commands, timeout = np.array(samples), np.array(self._commands), self._config["command_timeout"]
            middles = {name: (low + high) / 2 for name, (_, low, high) in self._plant.ranges.items()}
            reaches = np.array([middles[lag] * middles.get(limit, math.inf) for _, lag, limit in self._channels])
            if np.isfinite(reaches).any():
                commands = within_reach(states, commands, reaches, timeout)
            self._fit(Course(states, commands, timeout))
        del self._commands[:-100]

    def _fit(self, course: Course) -> None:
        motion, limits = Motion(course), self._plant.input_set.upper
        self._jumps += motion.jumps
        dead_time = self._fit_lags(course)
        dead_times = (0.0, self._settings.max_delay) if dead_time is None else (dead_time - GRID, dead_time + GRID)
        ranges = [self._lags.get(name) or self._plant.ranges[name][1:] for _, name, _ in self._channels]
        found = motion.bounds(ranges, dead_times)
        moved = np.abs(course.states[:-1, 3:][course.is_known]).max(axis=0, initial=0.0) > _LEAST_SPEED * limits
        found[~np.array([*[moved[:-1].any()] * 2, moved[-1], *moved]), 1] = np.nan
        self._noise, self._slip = np.maximum(self._noise, found[:, 0]), np.fmax(self._slip, found[:, 1])

    def _fit_lags(self, course: Course) -> float | None:
        """Widen the ranges by what this course shows, and return its dead time."""
        responses = []
        for index, (_, name, _) in enumerate(self._channels):
            change, usual = _LEAST_CHANGE * self._plant.input_set.upper[index], self._plant.ranges[name][2]
            if response := Response(course, index, course.states[:, 3 + index], change, usual):
                responses.append((name, response))
        if not responses:
            return self._dead_time
        dead_time = float(DEAD_TIMES[np.argmin(sum(response.misfit() for _, response in responses))])
        found = [(name, lags) for name, response in responses if (lags := response.lags(dead_time))]
        for name, (low, high) in found:
            before = self._lags.get(name, (low, high))
            self._lags[name] = min(low, before[0]), max(high, before[1])
        if found:
            self._dead_time = max(dead_time, self._dead_time or 0.0)
        return dead_time if found else self._dead_time


def _rounded(value: float, way: str) -> float:
    return float(Context(prec=2, rounding=way).create_decimal(f"{value:.6g}"))


def _up(value: float) -> float:
    return _rounded(value, ROUND_CEILING)


def _ms(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.3g}'):g} ms"


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
