"""A differential drive written apart from the filter's model, with slip, noise and delay at their bounds."""

import math
from dataclasses import dataclass

import numpy as np

RADIUS, SPEED, TURN_RATE = 0.15, 0.5, 1.5
PERIOD, DELAY, SLIP, NOISE = 0.05, 0.02, 0.1, 0.01
STYLES = ("hostile", "timid", "random", "steady")  # which way slip and noise point
_STEP = 0.002  # [s]


@dataclass
class Room:
    """A square fence around the origin, and posts as (x, y, radius)."""

    half_width: float = 3.0
    posts: tuple = ()

    def plant(self):
        """As overrides for `ground_robot`."""
        fence = [self.half_width * sign for sign in (-1, -1, 1, -1, 1, 1, -1, 1)]
        return {"fence": fence, "obstacles": [float(value) for post in self.posts for value in post]}

    def nearest(self, x, y):
        """The robot's clearance, and the unit vector along which it grows."""
        free = self.half_width - RADIUS
        found = [(free - x, -1, 0), (free + x, 1, 0), (free - y, 0, -1), (free + y, 0, 1)]
        for east, north, radius in self.posts:
            apart = math.hypot(x - east, y - north)
            found.append((apart - radius - RADIUS, (x - east) / apart, (y - north) / apart))
        return min(found)


class Base:
    """``hostile`` slips toward the nearest thing and reads far from it, and ``timid`` slips there and reads near."""

    def __init__(self, room, start, style, seed=0, lags=(0.25, 0.2), accelerations=(math.inf, math.inf)):
        self.room, self.state, self.style, self.time = room, [float(value) for value in start], style, 0.0
        self.lags, self.accelerations = lags, accelerations
        self.command, self.least = (0.0, 0.0), room.nearest(*start[:2])[0]
        self._random = np.random.default_rng(seed)
        self._slip, self._noise = self._direction(), self._direction()

    def _direction(self):
        vector = self._random.normal(size=5)
        return vector / np.linalg.norm(vector)

    def sample(self):
        if self.style == "random":
            self._slip, self._noise = self._direction(), self._direction()
        elif self.style != "steady":
            away = np.array([*self.room.nearest(*self.state[:2])[1:], 0.0, 0.0, 0.0])
            self._slip = -away * math.copysign(1.0, self.state[3])
            self._noise = away if self.style == "hostile" else -away
        return np.array(self.state) + NOISE * self._noise

    def send(self, command):
        """The command takes effect late, and one period passes."""
        self._run(DELAY)
        self.command = tuple(map(float, command))
        self._run(PERIOD - DELAY)
        self.time += PERIOD

    def _run(self, seconds):
        """The midpoint rule."""
        slip = (SLIP * self._slip).tolist()
        for _ in range(round(seconds / _STEP)):
            middle = [a + _STEP / 2 * b for a, b in zip(self.state, self._rates(self.state, slip), strict=True)]
            self.state = [a + _STEP * b for a, b in zip(self.state, self._rates(middle, slip), strict=True)]
            self.least = min(self.least, self.room.nearest(*self.state[:2])[0])

    def _rates(self, state, slip):
        _, _, heading, speed, turn = state
        channels = zip(self.command, (speed, turn), slip[3:], self.lags, self.accelerations, strict=True)
        return [
            speed * (math.cos(heading) + slip[0]),
            speed * (math.sin(heading) + slip[1]),
            turn * (1 + slip[2]),
            *(max(-most, min((u - v + d * v) / lag, most)) for u, v, d, lag, most in channels),
        ]


def toward(state, x, y):
    """The command of a planner that heads for a point."""
    error = math.remainder(math.atan2(y - state[1], x - state[0]) - state[2], math.tau)
    return [SPEED * max(0.0, math.cos(error)), max(-TURN_RATE, min(3 * error, TURN_RATE))]


def drive(base, safety, planner, seconds, done=lambda state: False):
    """Run the loop, through no filter if ``safety`` is None. Returns the filter's results."""
    results, end = [], base.time + seconds
    while base.time < end - 1e-9 and not done(base.state):
        sample = base.sample()
        command = planner(sample)
        if safety:
            results.append(safety.step(sample, command, time=base.time))
            command = results[-1].command
        base.send(command)
    return results
