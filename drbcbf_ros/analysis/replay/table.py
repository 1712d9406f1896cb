"""A replay as CSV, one row for each tick, written as it goes."""

from __future__ import annotations

import csv
import math
from functools import lru_cache
from typing import Any, TextIO

from drbcbf_ros.analysis.replay.configs import Setup
from drbcbf_ros.analysis.replay.player import Plan
from drbcbf_ros.analysis.replay.text import cell
from drbcbf_ros.runtime.tick import Tick, Vector

_cell = lru_cache(maxsize=256)(cell)


class TickTable:
    """A cell with no value is empty. An audit has no commands, and so no columns for them."""

    def __init__(self, file: TextIO, plan: Plan) -> None:
        plant = plan.configs.first().safety.plant
        self._write = csv.writer(file).writerow
        self._has_commands = plan.kind != "audit"
        self._no_state, self._no_command = [None] * len(plant.states), [None] * len(plant.inputs)
        headings = ["time", *(f"state.{name}" for name in plant.states), "h", "margin", "in_invariant_set"]
        if self._has_commands:
            headings += ["predicted", "mode", "reason", "active"]
            headings += [f"{which}.{name}" for which in ("primary", "safe", "recorded") for name in plant.inputs]
            headings += ["disturbance"]
        self._write(map(cell, headings))

    def reconfigure(self, time: float, setup: Setup) -> None:
        """No column depends on a value that can change."""

    def on_state(self, time: float, state: Vector, h: float) -> None:
        """States appear in the ticks that used them."""

    def on_tick(self, time: float, tick: Tick, recorded: list[float] | None, disturbance: float) -> None:
        """Write a row."""
        result = tick.result
        row: list[Any] = [round(time, 9), *(self._no_state if tick.state is None else tick.state.tolist())]
        row += [None] * 3 if result is None else _numbers([result.safety, result.margin, int(result.in_invariant_set)])
        if self._has_commands:
            active = " ".join([f"{name}@{tau:g}" for name, tau in result.active]) if result else ""
            row += [int(tick.predicted), tick.mode.name, _cell(tick.reason), _cell(active)]
            row += self._no_command if tick.primary is None else tick.primary.tolist()
            row += tick.command.tolist()
            row += _numbers(recorded) if recorded and len(recorded) == len(self._no_command) else self._no_command
            row += _numbers([disturbance])
        self._write(row)


def _numbers(values: list[float]) -> list[float | None]:
    """A spreadsheet takes -inf for a formula."""
    return [value if math.isfinite(value) else None for value in values]
