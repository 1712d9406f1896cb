"""What the robot saw at each intervention, drawn from above for the report."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.replay.configs import Setup
from drbcbf_ros.replay.text import printable
from drbcbf_ros.runtime.scene import Scene, is_for_an_obstacle, scene_of, thinned
from drbcbf_ros.runtime.tick import Tick

MAX_VIEWS = 300
_PAUSE = 0.3  # [s] without a change, after which the next change is another intervention
_LONGEST = 3.0  # [s] that one picture stands for
_SLIGHT = 1e-3  # a smaller change of the command is not drawn
_DULL = 0.01  # what a change for want of an input counts for, beside one for an obstacle
_REACH, _AHEAD = 200, 60  # [cm] from the middle of a picture to its edge, and from the robot to that middle
_MOST_POINTS, _MOST_FOOTPRINTS = 500, 10
_PREVIEW = 1.0  # [s] of motion for which a command is drawn
_KEY = (
    ("returns", "latest returns"),
    ("edge", "edge of what is known to be free"),
    ("swept", "footprint until at rest"),
    ("binding", "binding point"),
    ("wanted", "1 s of the primary command"),
    ("sent", "1 s of the safe one"),
)


@dataclass
class _View:
    start: float
    end: float
    change: float = 0.0
    picture: str = ""
    caption: str = ""


class Views:
    """An observer that keeps a picture of each intervention at about its largest, up to the MAX_VIEWS largest."""

    def __init__(self) -> None:
        self._views: list[_View] = []
        self._count = 0

    def reconfigure(self, time: float, setup: Setup) -> None:
        self._safety: Any = setup.safety

    def on_state(self, time: float, state: Vector, h: float) -> None:
        pass

    def on_tick(self, time: float, tick: Tick, recorded: list[float] | None, disturbance: float) -> None:
        if tick.primary is None or tick.state is None:
            return
        change = math.dist(tick.command.tolist(), tick.primary.tolist())
        if not _SLIGHT < change < math.inf:
            return
        views, change = self._views, change * (1.0 if is_for_an_obstacle(tick) else _DULL)
        if not views or time - views[-1].end > _PAUSE or time - views[-1].start > _LONGEST:
            if len(views) > MAX_VIEWS:
                views.remove(min(views, key=lambda view: view.change))
            views.append(_View(time, time))
            self._count += 1
        view = views[-1]
        view.end = time
        if change > 1.2 * view.change:
            view.change, view.picture = (
                change,
                _picture(scene_of(self._safety, tick), tick.state, tick.primary, tick.command),
            )
            wanted, sent = _in_words(tick.primary), _in_words(tick.command)
            view.caption = f"{tick.mode.name} at {time:.2f} s: {wanted} became {sent}; {tick.reason}"

    def html(self) -> str:
        """The report's section, or nothing if the filter never intervened."""
        if not self._views:
            return ""
        count = f"the {len(self._views)} largest of {self._count}" if self._count > len(self._views) else self._count
        key = "".join(f'<span class="key"><i class="{name}"></i>{text}</span>' for name, text in _KEY)
        figures = "".join(
            f'<figure>{view.picture}<figcaption><button data-start="{view.start}" data-end="{view.end}">'
            f"{view.start:.2f} to {view.end:.2f} s</button>{html.escape(printable(view.caption))}</figcaption></figure>"
            for view in self._views
        )
        return (
            f'<h2>What the robot saw ({count})</h2><p class="legend"><span class="key">The robot faces up, and a '
            f'square is 1 m.</span>{key}</p><section class="views">{figures}</section>'
        )


def _in_words(command: Vector) -> str:
    *velocity, turn = (f"{round(value, 2) + 0.0:g}" for value in command.tolist())
    return f"{', '.join(velocity)} m/s and {turn} rad/s"


def _picture(scene: Scene, state: Vector, primary: Vector, command: Vector) -> str:
    """Centimetres, in the robot's frame."""
    x, y, heading = state[:3].tolist()
    axes = 100 * np.array([[math.sin(heading), -math.cos(heading)], [-math.cos(heading), -math.sin(heading)]])

    def seen(points: Any) -> Matrix:
        return np.asarray((np.reshape(points, (-1, 2)) - (x, y)) @ axes)

    def dots(name: str, points: Any) -> str:
        cells = seen(points).round()
        cells = np.unique(cells[np.abs(cells + np.array([0, _AHEAD])).max(axis=1, initial=0) < _REACH], axis=0)
        return _path(name, "".join(f"M{u:.0f} {v:.0f}h0" for u, v in thinned(cells, _MOST_POINTS)))

    lines = range(-_REACH, _REACH + 1, 100)
    parts = [_path("grid", "".join(f"M{at} -999V999M-999 {at}H999" for at in lines))]
    parts += [_path("outline", _line(seen(corners)) + "z") for corners in scene.outlines.values() if len(corners)]
    parts += [dots("edge", scene.edge), dots("returns", scene.returns)]
    parts += [_path("swept", _line(seen(corners)) + "z") for corners in thinned(scene.swept, _MOST_FOOTPRINTS)]
    parts += [_path("body", _line(seen(corners)) + "z") for corners in scene.swept[:1]]
    parts += [_path(name, _line(_arc(inputs))) for name, inputs in (("sent", command), ("wanted", primary))]
    if scene.binding is not None:
        ((u, v),) = seen(scene.binding)
        parts.append(f'<circle class="binding" cx="{u:.0f}" cy="{v:.0f}" r="9"/>')
    box = f"{-_REACH} {-_REACH - _AHEAD} {2 * _REACH} {2 * _REACH}"
    return f'<svg viewBox="{box}" role="img" aria-label="The robot and what it saw, from above">{"".join(parts)}</svg>'


def _arc(command: Vector) -> Matrix:
    """The path of a base that holds a speed, a sideways speed if it has one, and a turn rate."""
    *velocity, turn = command.tolist()
    steps = complex(*velocity) * np.exp(1j * turn * _PREVIEW * (np.arange(16) + 0.5) / 16) * _PREVIEW / 16
    path = 100 * np.concatenate([[0], np.cumsum(steps)])
    return np.column_stack([-path.imag, -path.real])


def _line(points: Matrix) -> str:
    return "M" + "L".join(f"{u:.0f} {v:.0f}" for u, v in np.nan_to_num(points).clip(-1e6, 1e6))


def _path(name: str, data: str) -> str:
    return f'<path class="{name}" d="{data}"/>'
