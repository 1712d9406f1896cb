"""The data behind the report's plots, gathered in bounded memory as a replay goes."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.result import Mode
from drbcbf_ros.replay.configs import Setup
from drbcbf_ros.replay.limits import state_limits, unsafe_ground
from drbcbf_ros.replay.player import Plan
from drbcbf_ros.replay.sightings import Sightings
from drbcbf_ros.replay.trace import Trace
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.topics import STATUS

_LIMIT_SEARCHES = 3000  # over all states and instants
_MAP_CELLS = 320
_MOST_MARGINS = 6  # with more constraints than this, only the smallest margin is plotted
_COLOURS = ("blue", "orange", "green", "purple", "grey", "ink")
_MODE_COLOURS = ("green", "blue", "orange", "red")
_ONE_HOT = np.eye(len(Mode)).tolist()


class Panels:
    """Three tables: ``states`` as recorded, ``ticks`` as replayed, and ``limits`` on each state."""

    def __init__(self, plan: Plan) -> None:
        self._kind = plan.kind
        safety = plan.configs.first().safety
        self._plant = plant = safety.plant
        self._margins = safety.constraint_names if len(safety.constraint_names) <= _MOST_MARGINS else ()
        groups = [
            f"{group} {name}" for group in ("primary", "safe", "recorded", "low", "high") for name in plant.inputs
        ]
        self._columns = ["time", *groups, *(mode.name for mode in Mode), "disturbance", "bound", "margin"]
        self._columns += [f"margin {name}" for name in self._margins]
        self._ticks, self._states = Trace(len(self._columns) - 1), Trace(len(plant.states) + 1)
        self._no_command, self._no_margins = [math.nan] * len(plant.inputs), [math.nan] * len(self._margins)
        self._samples: list[tuple[float, Vector, Plant]] = []
        self._sampled_every, self._seen = 1, 0
        self._limit_reach = np.minimum(plant.domain.upper - plant.domain.lower, 1e9)

    def reconfigure(self, time: float, setup: Setup) -> None:
        """Take the limits that hold from now on."""
        self._plant = plant = setup.safety.plant
        self._input_limits = [*plant.input_set.lower.tolist(), *plant.input_set.upper.tolist()]
        self._bound = setup.config.norm("disturbance_bound")
        self._has_margins = setup.safety.constraint_names == self._margins

    def on_state(self, time: float, state: Vector, h: float) -> None:
        """Add a state, and keep an evenly thinned sample of them to find the limits at."""
        self._states.add([time, *state.tolist(), h])
        if self._seen % self._sampled_every == 0:
            self._samples.append((time, state, self._plant))
            if len(self._samples) > _LIMIT_SEARCHES // len(state):
                self._samples, self._sampled_every = self._samples[::2], 2 * self._sampled_every
        self._seen += 1

    def on_tick(self, time: float, tick: Tick, recorded: list[float] | None, disturbance: float) -> None:
        """Add a tick."""
        none, result = self._no_command, tick.result
        self._ticks.add(
            [
                time,
                *(none if tick.primary is None else tick.primary.tolist()),
                *tick.command.tolist(),
                *(recorded if recorded and len(recorded) == len(none) else none),
                *self._input_limits,
                *_ONE_HOT[tick.mode],
                disturbance,
                self._bound,
                result.margin if result else math.nan,
                *(result.margins if result and self._has_margins else self._no_margins),
            ]
        )

    def data(
        self, summary: dict[str, Any], worst: tuple[Vector, Setup], sightings: Sightings | None = None
    ) -> dict[str, Any]:
        """All that the page's script draws. ``worst`` is the state with the smallest h, and the setup then."""
        states, ticks, gap = self._states.spans(), self._ticks.spans(), summary["gap_limit"]
        tick_gap = summary["duration"]  # a replayed STOP holds, without ticks, until the next message
        if self._kind == "audit" or STATUS in summary["topics"]:
            tick_gap = gap + 1e-6 if self._kind == "audit" else max(gap, 1.0)
        limits = np.array([[at, *state_limits(plant, x, self._limit_reach)] for at, x, plant in self._samples])
        bands = [{**entry, "colour": "grey"} for entry in summary["gaps"]]
        bands += [{**entry, "colour": "red"} for entry in summary["violations"]]
        panels = [
            *self._map(states, *worst, sightings),
            self._safety(),
            *self._activity(summary),
            *self._state_panels(limits),
        ]
        return {
            "duration": summary["duration"],
            "bands": [{key: band[key] for key in ("start", "end", "colour")} for band in bands],
            "panels": panels,
            "tables": {
                "states": _table(*states, self._states.stride, gap + 1e-6),
                "ticks": _table(*ticks, self._ticks.stride, tick_gap),
                "limits": _table(limits, limits, 1, gap * self._sampled_every + 1e-6),
            },
        }

    @property
    def stride(self) -> int:
        """How many ticks or states one point of a plot stands for, at most."""
        return max(self._ticks.stride, self._states.stride)

    def _line(self, name: str, column: str, colour: str, **style: bool) -> dict[str, Any]:
        return {"name": name, "table": "ticks", "column": self._columns.index(column), "colour": colour, **style}

    def _safety(self) -> dict[str, Any]:
        line = {"name": "h", "table": "states", "column": len(self._plant.states) + 1, "colour": "blue"}
        return _panel("Safety", "The smallest safety function. Red shading is a violation, grey a gap.", [line], [0])

    def _activity(self, summary: dict[str, Any]) -> list[dict[str, Any]]:
        named = zip(self._margins, _COLOURS, strict=False)
        margins = [self._line(name, f"margin {name}", colour) for name, colour in named]
        if not margins or summary["config_changes"]:
            margins.insert(0, self._line("smallest", "margin", "ink" if margins else "blue"))
        panels = [_panel("Margins", "Along the backup flow. Below zero the state is outside C_I.", margins, [0])]
        if self._kind != "audit":
            lanes = [self._line(mode.name, mode.name, _MODE_COLOURS[mode]) for mode in Mode]
            panels.insert(0, _panel("Mode", "", lanes, height=96) | {"lanes": True})
            for name in self._plant.inputs:
                lines = [self._line("", f"{side} {name}", "red", dashed=True, held=True) for side in ("low", "high")]
                lines.append(self._line("primary", f"primary {name}", "orange", held=True))
                if summary["reproduced"] is False and STATUS in summary["topics"]:
                    lines.append(self._line("recorded", f"recorded {name}", "purple", held=True))
                lines.append(self._line("safe", f"safe {name}", "blue", held=True))
                panels.append(_panel(f"Command: {name}", "", lines))
        if summary["disturbance"]:
            lines = [self._line("bound", "bound", "red", dashed=True, held=True)]
            lines.append(self._line("estimate", "disturbance", "blue", held=True))
            panels.append(_panel("Disturbance", "A lower bound on its norm.", lines))
        return panels

    def _state_panels(self, limits: Matrix) -> list[dict[str, Any]]:
        panels = []
        for index, name in enumerate(self._plant.states):
            sides = [column for column in (2 * index + 1, 2 * index + 2) if np.isfinite(limits[:, column]).any()]
            lines = [{"name": "", "table": "limits", "column": side, "colour": "red", "dashed": True} for side in sides]
            lines.append({"name": name, "table": "states", "column": index + 1, "colour": "blue"})
            about = "Dashed: its limits, were the other states to stay as they are." if sides else ""
            panels.append(_panel(f"State: {name}", about, lines))
        return panels

    def _map(
        self, states: tuple[Matrix, Matrix], state: Vector, setup: Setup, sightings: Sightings | None
    ) -> list[dict[str, Any]]:
        """For a plant with states called x and y, the path from above."""
        plant = setup.safety.plant
        if not {"x", "y"} <= set(plant.states):
            return []
        axes = plant.states.index("x"), plant.states.index("y")
        columns = [axis + 1 for axis in axes]
        low, high = states[0][:, columns].min(axis=0), states[1][:, columns].max(axis=0)
        if np.abs([low, high]).max() > 1e12:
            return []
        pad = max(0.1 * (high - low).max(), 1.0)
        extent = np.column_stack([low - pad, high + pad]).ravel()
        unsafe = unsafe_ground(plant, state, axes, extent, _MAP_CELLS)
        about = "x and y from above; blue in the time window. Red is unsafe, as it was when h was smallest."
        shapes = {"extent": extent.tolist(), "unsafe": unsafe.tolist(), "columns": columns}
        if sightings:
            about = (
                "x and y from above; blue in the time window. Red is all that was seen, and purple the last polygons."
            )
            shapes |= sightings.ground()
        return [_panel("Path", about, [], height=380) | shapes]


def _panel(title: str, about: str, series: list[Any], levels: Any = (), height: int = 140) -> dict[str, Any]:
    return {"title": title, "about": about, "series": series, "levels": list(levels), "height": height}


def _table(low: Matrix, high: Matrix, stride: int, gap: float) -> dict[str, Any]:
    """Columns as base64 of little-endian doubles. A line breaks where rows are more than ``gap`` seconds apart."""

    def encoded(rows: Matrix) -> list[str]:
        return [base64.b64encode(column.astype("<f8").tobytes()).decode() for column in rows.T]

    return {"low": encoded(low), "high": encoded(high) if stride > 1 else None, "gap": gap}
