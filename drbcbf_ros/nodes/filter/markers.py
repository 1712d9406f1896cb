"""RViz markers for the backup flow and its tube or, from a filter that sees, for its scene."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.result import Mode
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.nodes.filter.scene import scene_markers
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.scene import scene_of, sees, thinned
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.topics import MARKERS

_MOST_POINTS, _MOST_BALLS = 60, 12
_THINNEST = 0.01
_COLOURS = {Mode.PASS: (0.1, 0.7, 0.3), Mode.FILTERED: (1.0, 0.6, 0.0), Mode.BACKUP: (0.9, 0.1, 0.1)}


class Markers:
    """Builds nothing while nobody subscribes."""

    def __init__(self, endpoints: Endpoints) -> None:
        self._publisher = endpoints.publisher(MarkerArray, MARKERS, 1)

    def reconfigure(self, config: Config, safety: SafetyFilter) -> None:
        """Draw this filter's tube from now on."""
        states = list(safety.plant.states)
        names = config.get("marker_states")
        if names is None:
            names = [name for name in "xyz" if name in states] if {"x", "y"} <= set(states) else states[:3]
        if not 1 <= len(names) <= 3 or not set(names) <= set(states):
            raise ConfigError(f"marker_states: name one to three of {', '.join(states)}")
        self._safety, self._axes = safety, [states.index(name) for name in names]

    def draw(self, tick: Tick, frame: str, stamp: int) -> None:
        """Publish the last tick's markers."""
        if tick.state is None or not self._publisher.get_subscription_count():
            return

        def marker(name: str, number: int, shape: int, opacity: float) -> Any:
            red, green, blue = _COLOURS[tick.mode]
            made = Marker(ns=name, id=number, type=shape, color=ColorRGBA(r=red, g=green, b=blue, a=opacity))
            made.header.frame_id, made.lifetime.sec = frame or "map", 1
            set_stamp(made, stamp)
            return made

        safety = self._safety
        markers = scene_markers(scene_of(safety, tick), marker) if sees(safety) else self._tube(tick.state, marker)
        self._publisher.publish(MarkerArray(markers=list(markers)))

    def _tube(self, state: Vector, marker: Callable[[str, int, int, float], Any]) -> Iterator[Any]:
        """The flow from a state as a line, and the tube as ellipsoids along it."""
        _, flow, half_widths = self._safety.tube_at(state)
        centres, widths = np.zeros((2, len(flow), 3))
        centres[:, : len(self._axes)] = flow[:, self._axes]
        widths[:, : len(self._axes)] = 2.0 * half_widths[:, self._axes]
        if not (np.isfinite(centres).all() and np.isfinite(widths).all()):
            return
        line = marker("backup_flow", 0, Marker.LINE_STRIP, 1.0)
        line.scale.x = 2.0 * _THINNEST
        line.points = [Point(x=x, y=y, z=z) for x, y, z in thinned(centres, _MOST_POINTS).tolist()]
        yield line
        balls = thinned(np.hstack([centres, widths.clip(_THINNEST)]), _MOST_BALLS).tolist()
        for number, (x, y, z, *width) in enumerate(balls):
            ball = marker("tube", number, Marker.SPHERE, 0.25)
            ball.pose.position = Point(x=x, y=y, z=z)
            ball.scale.x, ball.scale.y, ball.scale.z = width
            yield ball
