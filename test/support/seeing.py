"""A robot with a scanner in a world of posts and walls, simulated apart from the filter's model."""

import math

import numpy as np

from drbcbf_ros.api import load_filter
from drbcbf_ros.simulation.laser import Surroundings

FOOTPRINT = np.array([[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]])
FAN = {"angle_min": -0.75 * math.pi, "angle_increment": 1.5 * math.pi / 719, "range_min": 0.1, "range_max": 30.0}
ALL_ROUND = FAN | {"angle_min": -math.pi, "angle_increment": math.tau / 720}
OPEN = np.full(720, math.inf)
AT_REST, AHEAD, SCANNER = np.zeros(5), [1.0, 0.0], (0.055, 0.0, 0.0)
PERIOD = 0.02


def with_sources(**sources):
    """`lidar_robot` with these sources in place of its scanner."""
    return load_filter("lidar_robot", sources={"scan": {"kind": "none"}} | sources)


def holonomic(**overrides):
    return load_filter(
        "lidar_robot",
        model="holonomic_robot",
        state_error=[0.005, 0.005, 0.003, 0.01, 0.01, 0.01],
        input_weights=[1.0, 1.0, 0.1],
        stop_command=[0.0, 0.0, 0.0],
        **overrides,
    )


class Drive:
    """The slowest lag and the most slip of `lidar_robot`; commands act 20 ms late, and scans come 40 ms old."""

    def __init__(self, safety=None, posts=(), walls=(), start=(0.0, 0.0, 0.0), fan=FAN, footprint=FOOTPRINT):
        self.safety, self.world = safety or load_filter("lidar_robot"), Surroundings(posts, walls)
        self.fan, self.footprint, self.random = fan, footprint, np.random.default_rng(0)
        inputs = len(self.safety.input_names)
        self.state, self.acting = np.r_[start, np.zeros(inputs)], np.zeros(inputs)
        self.errors = np.r_[0.005, 0.005, 0.003, np.full(inputs, 0.01)]
        self.tick, self.least, self.results, self.slip = 0, math.inf, [], 0.05
        self.frame = np.zeros(3 + inputs)  # what the odometry is off by
        self._past = [(self.state, self.state)] * 3

    @property
    def time(self):
        return self.tick * PERIOD

    @property
    def clearance(self):
        return self.world.clearance(self.state, self.footprint)

    def look(self):
        (true, believed), fan = map(_scanner, self._past[0]), self.fan
        ranges = self.world.ranges(true, fan["angle_min"], fan["angle_increment"], 720)
        ranges += self.random.uniform(-0.01, 0.01, 720)
        self.safety.observe_scan(ranges, **fan, pose=believed, time=self.time - 2 * PERIOD)

    def go(self, command, seconds):
        """``command`` is a list, or a function of the sample."""
        for _ in range(round(seconds / PERIOD)):
            sample = self.state + self.frame + self.random.uniform(-self.errors, self.errors)
            self._past = [*self._past[1:], (self.state, sample)]
            if self.fan and self.tick % 3 == 0:
                self.look()
            result = self.safety.step(sample, command(sample) if callable(command) else command, time=self.time)
            self.state = advance(self.state, self.acting, slip=self.slip)
            self.acting, self.tick = result.command, self.tick + 1
            self.results.append(result)
            self.least = min(self.least, self.clearance)
        return self


def advance(state, command, lag=0.2, slip=0.05, dt=PERIOD):
    """``slip`` is a complex share of the velocity."""
    limits = np.r_[np.full(len(command) - 1, 3.0), 8.0] * dt
    speeds = state[3:] + np.clip((command - state[3:]) * -np.expm1(-dt / lag), -limits, limits)
    *velocity, turn = (state[3:] + speeds) / 2 * dt
    way = complex(*velocity) * (1 + 0.98 * slip) * np.exp(1j * (state[2] + turn / 2))
    return np.r_[state[:3] + np.array([way.real, way.imag, turn]), speeds]


def toward(x, y, speed=1.0):
    def command(state):
        error = math.remainder(math.atan2(y - state[1], x - state[0]) - state[2], math.tau)
        return [speed * max(0.0, math.cos(error)), min(max(2.5 * error, -4.0), 4.0)]

    return command


def _scanner(state):
    return state[0] + SCANNER[0] * math.cos(state[2]), state[1] + SCANNER[0] * math.sin(state[2]), state[2]
