"""A simulated laser scanner, and the posts and walls that it sees."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.cache import native
from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.world.sources import declared


@functools.cache
def _library() -> ctypes.PyDLL:
    library = native.load_library(Path(__file__).with_suffix(".c").read_text())
    if library is None:
        raise ConfigError("the simulated laser needs a C compiler; install gcc or clang, or set CC")
    pointer, number, count = ctypes.c_void_p, ctypes.c_double, ctypes.c_int
    library.cast.argtypes = [pointer, *[number] * 5, pointer, count, pointer]
    library.clearance.argtypes, library.clearance.restype = [pointer, *[number] * 3, pointer, count], number
    return library


class Surroundings:
    """``posts`` are rows of x, y and radius; ``walls`` are rows of x1, y1, x2, y2, and have no thickness."""

    def __init__(self, posts: ArrayLike = (), walls: ArrayLike = ()) -> None:
        self.posts = np.array(posts, dtype=np.float64, order="C").reshape(-1, 3)
        self.walls = np.array(walls, dtype=np.float64, order="C").reshape(-1, 4)
        self._things = (ctypes.c_ssize_t * 4)(
            self.posts.ctypes.data, self.walls.ctypes.data, len(self.posts), len(self.walls)
        )

    def ranges(self, pose: Sequence[float], first: float, step: float, count: int) -> Vector:
        """The exact range along each of ``count`` beams, or infinity. ``step`` is positive, and |first| at most pi."""
        ranges, directions = np.empty(count), _directions(first, step, count)
        _library().cast(self._things, *pose[:3], first, step, directions.ctypes.data, count, ranges.ctypes.data)
        return ranges

    def clearance(self, pose: Sequence[float], footprint: Matrix) -> float:
        """The distance from the footprint's polygon, shape (N, 2), to the nearest thing. Negative on overlap."""
        corners = np.asarray(footprint, dtype=np.float64)
        return float(_library().clearance(self._things, *pose[:3], corners.tobytes(), len(corners)))

    def extent(self) -> Matrix:
        """Points whose bounding box holds all things, and some room around the posts."""
        centres, radii = self.posts[:, :2], self.posts[:, 2:] + 1.0
        return np.vstack([self.walls.reshape(-1, 2), centres - radii, centres + radii])


@functools.lru_cache(maxsize=8)
def _directions(first: float, step: float, count: int) -> Matrix:
    angles = first + step * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def surroundings(config: Config) -> Surroundings | None:
    """The config's simulated world, if it has one."""
    posts, walls = config["simulation.posts"] or (), config["simulation.walls"] or ()
    if len(posts) % 3 or any(radius <= 0 for radius in posts[2::3]):
        raise ConfigError(f"{config.source}: 'simulation.posts' must list x, y and a positive radius for each post")
    if len(walls) % 4:
        raise ConfigError(f"{config.source}: 'simulation.walls' must list x1, y1, x2, y2 for each wall")
    return Surroundings(posts, walls) if posts or walls else None


def simulated_scans(config: Config) -> list[str]:
    """The names of the sources that the laser feeds. Raises ConfigError if another waits for data."""
    sources = declared(config)
    for name, source in sources.items():
        if source.kind != "scan" and not source.file and source.points is None:
            raise ConfigError(f"sources.{name}: only scans are simulated; set its kind to none for this run")
    return [name for name, source in sources.items() if source.kind == "scan"]


class Laser:
    """The scanner of ``simulation.laser``. Its noise is uniform within the bound."""

    range_min, range_max = 0.05, 30.0

    def __init__(self, config: Config, surroundings: Surroundings) -> None:
        values = config.group("simulation.laser")
        if len(values["mount"]) != 3:
            raise ConfigError(f"{config.source}: 'simulation.laser.mount' must be [x, y, yaw]")
        self.surroundings, self.mount, self.beams = surroundings, values["mount"], values["beams"]
        self.period, self.delay, self.noise = values["period"], values["delay"], values["noise"]
        field = min(values["field_of_view"], math.tau * (1 - 1 / self.beams))
        self.angle_min, self.angle_increment = -field / 2, field / (self.beams - 1)
        self.shape = {name: getattr(self, name) for name in ("angle_min", "angle_increment", "range_min", "range_max")}
        self.random = np.random.default_rng(config["simulation.seed"])

    def pose(self, state: Sequence[float] | Vector) -> tuple[float, float, float]:
        """The scanner's x, y and yaw, from a state that starts with the robot's."""
        (x, y, yaw), cos, sin = self.mount, math.cos(state[2]), math.sin(state[2])
        return state[0] + cos * x - sin * y, state[1] + sin * x + cos * y, state[2] + yaw

    def scan(self, state: Sequence[float] | Vector, error: float | None = None) -> Vector:
        """The ranges from the true state, with infinities as in REP 117. ``error`` stands in for the noise."""
        ranges = self.surroundings.ranges(self.pose(state), self.angle_min, self.angle_increment, self.beams)
        ranges += self.random.uniform(-self.noise, self.noise, self.beams) if error is None else error
        ranges[ranges > self.range_max] = math.inf
        ranges[ranges < self.range_min] = -math.inf
        return ranges
