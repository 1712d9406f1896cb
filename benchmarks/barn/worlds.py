"""The worlds, read from a folder that holds barn300.npz."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.processes import BenchmarkError

FILE = "barn300.npz"


class World(NamedTuple):
    posts: np.ndarray  # rows of x, y and radius
    path: np.ndarray  # the published one, from the start to the goal
    start: tuple
    goal: tuple
    tolerance: float


def load(folder):
    """All worlds.

    `centres` has rows of x and y for posts of one `radius`, and world w those from `centre_offsets[w]` up to the next
    offset. `paths` and `path_offsets` work alike. A run goes from `start` (x, y, heading) to within `goal_tolerance`
    of `goal` (x, y).
    """
    try:
        with np.load(Path(folder) / FILE) as file:
            data = dict(file)
        posts = np.column_stack([data["centres"], np.full(len(data["centres"]), data["radius"])])
        parts = np.split(posts, data["centre_offsets"][1:-1]), np.split(data["paths"], data["path_offsets"][1:-1])
        ends = tuple(data["start"].tolist()), tuple(data["goal"].tolist()), float(data["goal_tolerance"])
        return [World(*pair, *ends) for pair in zip(*parts, strict=True)]
    except (OSError, ValueError, KeyError) as error:
        raise BenchmarkError(f"{Path(folder) / FILE}: cannot be read as the BARN worlds ({error})") from None
