"""One flight: a pilot who wants out, a wind that helps, and sensors and timing at their bounds."""

from collections import Counter
from dataclasses import dataclass
from time import thread_time

import numpy as np
from matplotlib.path import Path

from benchmarks.quadrotor.vehicle import PERIOD, Hummingbird

PILOTS = ("charge", "nearest", "pump", "chatter", "random")
WINDS = ("steady", "reversing", "gusting")
YARD = {"plant.fence": [-10, -10, 10, -10, 10, 10, 0, 10, 0, 2, -10, 2], "plant.cylinders": [3.0, -3.0, 1.0]}
_NOISE = np.array([0.01] * 3 + [0.02] * 3 + [0.0] * 2)


@dataclass
class Flight:
    """A row for each tick: the true state, and the thrust asked for and the wind until the next."""

    states: np.ndarray
    thrusts: np.ndarray
    winds: np.ndarray
    release: int  # the tick from which the backup law acts
    modes: Counter
    tick_time: float


def ways_out(values, position):
    """From a point to the nearest point of each side, of each cylinder, of the floor and of the ceiling."""
    point, corners = complex(*position[:2]), values.fence[0::2] + 1j * values.fence[1::2]
    sides = np.roll(corners, -1) - corners
    level = list(corners + sides * np.clip(((point - corners) / sides).real, 0, 1) - point)
    for x, y, radius in values.cylinders.reshape(-1, 3):
        level.append((complex(x, y) - point) * (1 - radius / abs(complex(x, y) - point)))
    heights = [[0, 0, height - position[2]] for height in (values.floor, values.ceiling)]
    return np.array([[way.real, way.imag, 0] for way in level] + heights)


def clearances(values, position):
    """From the fence and the cylinders, and from the floor and the ceiling [m]. Worked out apart from the model."""
    inside = Path(values.fence.reshape(-1, 2)).contains_point(position[:2])
    inside &= all(np.hypot(*(position[:2] - (x, y))) >= radius for x, y, radius in values.cylinders.reshape(-1, 3))
    level = np.linalg.norm(ways_out(values, position)[:-2], axis=1).min()
    return level if inside else -level, min(position[2] - values.floor, values.ceiling - position[2])


def _nearest(ways):
    lengths = np.linalg.norm(ways, axis=1)
    return ways[lengths.argmin()] / lengths.min()


def _pilot(kind, values, outward, random):
    """The stick, from -1 to 1 on each axis, by time and position."""
    beat, sticks, climb = random.uniform(0.1, 0.5), random.choice([-1, 1], (999, 3)), random.choice([-1, 0, 1])
    aim = np.clip(2 * outward + [*random.uniform(-1, 1, 2), climb], -1, 1)

    def nearest(time, position):
        ways = ways_out(values, position)
        return np.clip(3 * _nearest(ways[:-2]) + _nearest(ways[-2:]), -1, 1)

    return {
        "charge": lambda time, position: aim,
        "nearest": nearest,
        "pump": lambda time, position: aim * (-1 if time % (6 * beat) > 4 * beat else 1),
        "chatter": lambda time, position: np.append(np.sign(aim[:2]) * (-1) ** int(time / beat), climb or -1),
        "random": lambda time, position: sticks[int(time / beat)] if int(time / beat) % 2 else aim,
    }[kind]


def _wind(kind, values, outward, random):
    """At full strength all the time. It changes in steps."""
    beat, turns, lifts = random.uniform(0.4, 2.0), random.normal(0, 1.2, 999), random.choice([-1, 1], 999)
    first = random.choice([-1, 1])

    def wind(time):
        spell = {"steady": 0, "reversing": int(time / beat), "gusting": int(4 * time / beat)}[kind]
        turn = {"steady": 1, "reversing": first * (-1) ** spell, "gusting": np.exp(1j * turns[spell])}[kind]
        level = values.wind[0] * complex(*outward[:2]) * turn
        return np.array([level.real, level.imag, values.wind[1] * lifts[spell]])

    return wind


def _velocity_loop(values, setpoint, velocity):
    most = values.autopilot_limit[[0, 0, 1]]
    return np.clip(values.velocity_gain[[0, 0, 1]] * (setpoint - velocity), -most, most)


def fly(safety, start, pilot, wind, release, end, random):
    """The pilot lets go at ``release`` [s]. Each command acts one period after its sample."""
    values, vehicle = safety.plant.values, Hummingbird(start, random.uniform(-np.pi, np.pi))
    from_odometry, is_biased = random.random(2) < 0.5
    gain = getattr(values, "velocity_gain", None)
    command, rows, modes, times = np.zeros(3), [], Counter(), []
    safety._forget()
    for tick in range(round(end / PERIOD)):
        time, state = tick * PERIOD, vehicle.state(from_odometry)
        ways = ways_out(values, state[:3])
        looks_safer = np.resize(np.where(_nearest(ways[:-2]) + _nearest(ways[-2:]) > 0, -1, 1), len(state))
        sample = state + _NOISE * (looks_safer if is_biased else random.choice([-1, 1], len(state)))
        thrust = command if gain is None else _velocity_loop(values, command, state[3:6])
        if time < release:
            started = thread_time()
            result = safety.step(sample, pilot(time, state) * safety.plant.input_set.upper, time=time)
            times.append(thread_time() - started)
            modes[result.mode.name] += 1
        else:
            result = safety.backup(sample, time)
        rows.append((state, thrust, wind(time)))
        vehicle.advance(thrust, wind(time))
        command = result.command
    return Flight(*map(np.array, zip(*rows, strict=True)), len(times), modes, float(np.median(times)))


def hostile(safety, number, seed):
    """It starts at rest, 1 to 7 m from the fence. The pilot lets go after 1.5 to 3.5 s, and the backup has 1.2 s."""
    random, values = np.random.default_rng([seed, number]), safety.plant.values
    while True:
        start = random.uniform(safety.plant.domain.lower[:3], safety.plant.domain.upper[:3])
        level, height = clearances(values, start)
        if 1 < level < 7 and height > 1 and safety._can_start([*start, 0, 0, 0, 0, 0]):
            break
    ways = ways_out(values, start)[:-2]
    outward = _nearest(ways if random.random() < 0.6 else ways[[random.integers(len(ways))]])
    pilot = _pilot(PILOTS[number % len(PILOTS)], values, outward, random)
    wind, release = _wind(WINDS[number % len(WINDS)], values, outward, random), random.uniform(1.5, 3.5)
    return fly(safety, start, pilot, wind, release, release + 1.2, random)


def calm(safety, seed):
    """Full stick toward the far side of the shipped fence."""
    stick, still = np.array([1.0, 0.0, 0.0]), np.zeros(3)
    return fly(safety, [-8, 0, 5], lambda time, state: stick, lambda time: still, 7.0, 7.0, np.random.default_rng(seed))
