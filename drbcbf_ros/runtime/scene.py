"""What a filter that sees had before it at its last step, for RViz and the report."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.result import Mode
from drbcbf_ros.runtime.tick import Tick


class Scene(NamedTuple):
    """Points are rows of x and y in the state's frame."""

    swept: Matrix  # (times, corners, 2): the footprint from now until it is at rest
    binding: tuple[float, float] | None
    edge: Matrix  # of the space that is known to be free
    returns: Matrix
    outlines: dict[str, Matrix]


def sees(safety: Any) -> bool:
    """Whether a filter has sources."""
    return hasattr(safety, "_sight")


def is_for_an_obstacle(tick: Tick) -> bool:
    """Whether the primary command was changed for what is in its way, rather than for want of an input."""
    return tick.mode == Mode.FILTERED or (tick.mode == Mode.BACKUP and bool(tick.result and tick.result.active))


def scene_of(safety: Any, tick: Tick) -> Scene:
    """Call it before the filter's next step."""
    sight, is_changed = safety._sight, is_for_an_obstacle(tick)
    returns = np.vstack([np.zeros((0, 2)), *(sight.returns(name) for name in sight.sources)])
    return Scene(
        np.array(safety._swept()),
        safety._binding() if is_changed else None,
        sight.remembered(),
        returns,
        sight.outlines(),
    )


def thinned(rows: Any, most: int) -> Any:
    """At most ``most`` evenly spread rows, the first and the last among them."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
