"""A replay as CSV, one row for each tick, written as it goes."""

from __future__ import annotations

import csv
import io
import math
from functools import lru_cache
from typing import TextIO

from drbcbf_ros.core.result import Constraint, Mode
from drbcbf_ros.replay.configs import Setup
from drbcbf_ros.replay.player import Plan
from drbcbf_ros.replay.text import cell
from drbcbf_ros.runtime.tick import Tick, Vector


class TickTable:
    """A cell with no value is empty. An audit has no commands, and so no columns for them.

    Most cells repeat one just written, so they are formatted through caches: that is what a long table costs.
    """

    def __init__(self, file: TextIO, plan: Plan) -> None:
        plant = plan.configs.first().safety.plant
        self._write = file.write
        self._has_commands = plan.kind != "audit"
        self._no_state, self._no_command = [math.nan] * len(plant.states), [math.nan] * len(plant.inputs)
        headings = ["time", *(f"state.{name}" for name in plant.states), "h", "margin", "in_invariant_set"]
        if self._has_commands:
            headings += ["predicted", "mode", "reason", "active"]
            headings += [f"{which}.{name}" for which in ("primary", "safe", "recorded") for name in plant.inputs]
            headings += ["disturbance"]
        self._write(_texts(*headings) + "\n")

    def reconfigure(self, time: float, setup: Setup) -> None:
        """No column depends on a value that can change."""

    def on_state(self, time: float, state: Vector, h: float) -> None:
        """States appear in the ticks that used them."""

    def on_tick(self, time: float, tick: Tick, recorded: list[float] | None, disturbance: float) -> None:
        """Write a row."""
        result, none = tick.result, self._no_command
        row = [
            f"{time:.9f}",
            _numbers(*(self._no_state if tick.state is None else tick.state.tolist())),
            _numbers(result.safety, result.margin) + (",1" if result.in_invariant_set else ",0") if result else ",,",
        ]
        if self._has_commands:
            row += [
                _decision(tick.predicted, tick.mode, tick.reason, result.active if result else ()),
                _numbers(*(none if tick.primary is None else tick.primary.tolist())),
                _numbers(*tick.command.tolist()),
                _numbers(*(recorded if recorded and len(recorded) == len(none) else none)),
                _numbers(disturbance),
            ]
        self._write(",".join(row) + "\n")


@lru_cache(maxsize=16)
def _numbers(*values: float) -> str:
    """Every digit of each, and nothing for one that is not finite: a spreadsheet takes -inf for a formula."""
    return ",".join([str(value) if math.isfinite(value) else "" for value in values])


@lru_cache(maxsize=256)
def _decision(predicted: bool, mode: Mode, reason: str, active: tuple[Constraint, ...]) -> str:
    return _texts(str(int(predicted)), mode.name, reason, " ".join(f"{name}@{tau:g}" for name, tau in active))


def _texts(*texts: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(cell, texts))
    return line.getvalue()
