"""RViz markers for a filter that sees: the swept footprint, the point that binds, and the limits of its world."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.runtime.scene import Scene, thinned

_MOST_FOOTPRINTS, _MOST_POINTS = 8, 200  # each point costs microseconds in which no tick can run
_LINE, _DOT, _BALL = 0.01, 0.03, 0.1  # [m]


def scene_markers(scene: Scene, marker: Callable[[str, int, int, float], Any]) -> Iterator[Any]:
    """``marker`` makes one from a namespace, a number, a shape and an opacity, in the colour of the mode."""
    swept = marker("swept_footprint", 0, Marker.LINE_LIST, 0.8)
    footprints = thinned(scene.swept, _MOST_FOOTPRINTS)
    swept.scale.x, swept.points = _LINE, _points(np.stack([footprints, np.roll(footprints, -1, axis=1)], axis=2))
    yield _unless_empty(swept)

    binding = marker("binding_point", 0, Marker.SPHERE, 1.0)
    binding.scale.x = binding.scale.y = binding.scale.z = _BALL
    if scene.binding is None:
        binding.action = Marker.DELETE
    else:
        (binding.pose.position,) = _points(np.array(scene.binding))
    yield binding

    edge = marker("free_space_edge", 0, Marker.POINTS, 1.0)
    edge.scale.x = edge.scale.y = _DOT
    edge.color, edge.points = ColorRGBA(r=0.5, g=0.5, b=0.5, a=1.0), _points(thinned(scene.edge, _MOST_POINTS))
    yield _unless_empty(edge)

    for number, corners in enumerate(scene.outlines.values()):
        outline = marker("polygons", number, Marker.LINE_STRIP, 1.0)
        outline.scale.x, outline.color = 2 * _LINE, ColorRGBA(r=0.5, g=0.3, b=0.7, a=1.0)
        outline.points = _points(thinned(np.vstack([corners, corners[:1]]), _MOST_POINTS))
        yield _unless_empty(outline)


def _points(rows: Matrix) -> list[Any]:
    return [Point(x=x, y=y) for x, y in rows.reshape(-1, 2).tolist()]


def _unless_empty(marker: Any) -> Any:
    """RViz warns of a marker without points."""
    marker.action = Marker.ADD if marker.points else Marker.DELETE
    return marker
