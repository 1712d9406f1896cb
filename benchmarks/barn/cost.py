"""How the cost of a tick grows with the number of points."""

import math
import time

import numpy as np

from benchmarks.barn.drive import SHAPE, scanner
from drbcbf_ros.api import load_filter
from drbcbf_ros.simulation.laser import Surroundings

SIZES, _ROUNDS = (720, 7_200, 72_000, 300_000), 9


def measure(world):
    """By kind of source, the median processor time of one observation and one step for each size [s]."""
    (x, y), random = world.path[len(world.path) // 2] + (0.15, 0.10), np.random.default_rng(0)
    state, seconds = np.array([x, y, math.pi / 2, 0.0, 0.0]), {"scan": [], "points": []}
    for kind, medians in seconds.items():
        for size in SIZES:
            safety, times = load_filter("lidar_robot", sources={"scan": {"kind": kind}}), []
            fan = SHAPE | {"angle_increment": 1.5 * math.pi / (size - 1)}
            exact = Surroundings(world.posts).ranges(scanner(state), fan["angle_min"], fan["angle_increment"], size)
            for index in range(_ROUNDS):
                ranges, angles = exact + random.uniform(-0.01, 0.01, size), np.linspace(-1, 1, size) * 0.75 * math.pi
                points = np.c_[ranges * np.cos(angles), ranges * np.sin(angles), random.uniform(0, 0.6, size)]
                where = {"pose": scanner(state.tolist()), "time": 0.05 * index}
                began = time.thread_time()
                if kind == "scan":
                    safety.observe_scan(ranges, **fan, **where)
                else:
                    safety.observe_points(points, **where)
                safety.step(state, [0.0, 0.0], time=0.05 * index)
                times.append(time.thread_time() - began)
            medians.append(float(np.median(times)))
    return seconds
