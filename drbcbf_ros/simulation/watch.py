"""A simulated run's side of a filter that sees: its scans, and the truth about what surrounds the robot."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.laser import Laser, Surroundings, simulated_scans, surroundings
from drbcbf_ros.world.filter import SeeingFilter
from drbcbf_ros.world.sight import SEEN
from drbcbf_ros.world.sources import Pose

_SLACK = 1e-9  # [s] by which a sum of periods may be off
_NUDGE = 1e-4  # [m, rad] for a difference quotient
_TRIES = 2000


def watch_for(config: Config, safety: SafetyFilter) -> Watch | None:
    """None for a filter without sources. Raises ConfigError if one waits for what is not simulated."""
    return Watch(config, safety) if isinstance(safety, SeeingFilter) else None


class Watch:
    """``deliver`` shows the filter a scan: its source's name, its ranges, the scanner's pose and its time."""

    def __init__(self, config: Config, safety: SeeingFilter) -> None:
        self._safety, self._sight, self._seed = safety, safety._sight, config["simulation.seed"]
        self._names, self._things = simulated_scans(config), surroundings(config) or Surroundings()
        self.laser, self._body = Laser(config, self._things), safety.plant.ask("body", safety.plant.values)
        self._corners = np.reshape(self._body.corners, (-1, 2))
        self._has_zones = len(self._names) < len(self._sight.sources)
        self._noise = max([self.laser.noise, *(self._sight.sources[name].noise for name in self._names)])
        self.deliver: Callable[[str, Vector, Pose, float], None] = self._observe
        self.begin()

    def begin(self) -> None:
        self._sight.forget()
        self.laser.random = np.random.default_rng(self._seed)
        self._under_way: deque[tuple[float, Vector, Pose]] = deque()
        self._due = 0.0

    def show(self, now: float, state: Vector, sample: Vector, is_worst: bool = False) -> None:
        """Call it before each tick. At the worst, every range is too long by the whole bound on its noise."""
        if now >= self._due - _SLACK:
            self._due = max(self._due + self.laser.period, now)
            ranges = self.laser.scan(state, self._noise if is_worst else None)
            self._under_way.append((now, ranges, self.laser.pose(sample)))
        while self._under_way and self._under_way[0][0] + self.laser.delay <= now + _SLACK:
            taken, ranges, pose = self._under_way.popleft()
            for name in self._names:
                self.deliver(name, ranges, pose, taken)

    def _observe(self, name: str, ranges: Vector, pose: Pose, time: float) -> None:
        self._safety.observe_scan(ranges, **self.laser.shape, pose=pose, time=time, source=name)

    def height(self, state: Vector) -> float:
        """The body's true clearance from the posts, the walls, the maps and the polygons."""
        pose = state.item(0), state.item(1), state.item(2)
        lowest = self._things.clearance(pose, self._corners) - float(self._body.radius)
        zones = self._sight.clearances(pose, 0.25).items() if self._has_zones else ()
        return min([lowest, 1e3, *(clearance for name, clearance in zones if name != SEEN)])

    def tangent(self, state: Vector) -> Vector:
        """The gradient of ``height`` at a state, and then the value at zero of the plane that touches it there."""
        here, plane = self.height(state), np.zeros(len(state) + 1)
        plane[:3] = [(self.height(state + nudge) - here) / _NUDGE for nudge in _NUDGE * np.eye(3, len(state))]
        plane[-1] = here - plane[:-1] @ state
        return plane

    def can_start(self, state: Vector) -> bool:
        """Whether the backup law is safe from here, by one scan, and the start-up assumption is true."""
        room = self._safety._tube.reach + self._sight.settings.start_clearance + self._safety._tube.pose_errors[0]
        if self._names and self._things.clearance(state.tolist(), np.zeros((1, 2))) < room:
            return False
        self.begin()
        for name in self._names:
            self._observe(name, self.laser.scan(state, 0.0), self.laser.pose(state), 0.0)
        is_inside = self._safety._can_start(state)
        self.begin()
        return is_inside

    def start(self, random: np.random.Generator) -> Vector:
        """A state to start from: four times in five, as fast as it may be."""
        top, (low, high) = self._safety.plant.input_set.upper, self._sight.extent(self._things.extent())
        for _ in range(_TRIES):
            rest = np.r_[random.uniform(low, high), random.uniform(-math.pi, math.pi), 0 * top]
            if self.can_start(rest):
                motion, good, bad = np.r_[0, 0, 0, top * random.uniform(-1, 1, len(top))], 0.0, 1.0
                for _ in range(12 if random.random() < 0.8 else 0):
                    middle = (good + bad) / 2
                    good, bad = (middle, bad) if self.can_start(rest + middle * motion) else (good, middle)
                return np.asarray(rest + good * motion)
        raise ConfigError("no place was found in the simulated world where the robot can start; see `drbcbf check`")
