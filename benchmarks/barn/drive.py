"""One run of a simulated Jackal, which shares no code with the filter's model or geometry."""

import cmath
import math
import time
from typing import NamedTuple

import numpy as np

from benchmarks.barn.guards import FOOTPRINT
from drbcbf_ros.simulation.laser import Surroundings

PERIOD, _PARTS = 0.02, 2  # [s] between states, which is also the commands' delay; and the base's steps in that time
ACCELERATIONS, LAGS, SLIP = (3.0, 8.0), (0.1, 0.2), 0.05
ERRORS = np.array([0.005, 0.005, 0.003, 0.01, 0.01])
BEAMS, MOUNT, NOISE, _SCAN_EVERY, _SCAN_AGE = 720, 0.055, 0.01, 3, 2  # the last two in periods
SHAPE = {
    "angle_min": -0.75 * math.pi,
    "angle_increment": 1.5 * math.pi / (BEAMS - 1),
    "range_min": 0.1,
    "range_max": 30.0,
}
LONGEST, _STANDSTILL = 60.0, (5.0, 0.05)  # [s]; and a robot is stuck once it goes less far [m] in that time [s]


class Outcome(NamedTuple):
    end: str  # goal, stuck or contact
    duration: float
    clearance: float
    ticks: int
    changed: int  # ticks at which the command was not the planner's
    seconds: float  # of processor time that the guard took in all


def scanner(state):
    return state[0] + MOUNT * math.cos(state[2]), state[1] + MOUNT * math.sin(state[2]), state[2]


class Base:
    """Its lags and its slip are drawn for the run. The noise of a range is normal."""

    def __init__(self, world, random):
        self.state, self._things, self._random = (*world.start, 0.0, 0.0), Surroundings(world.posts), random
        self._lags, angle = random.uniform(*LAGS, 2).tolist(), random.uniform(0, math.tau)
        self._slips = SLIP * math.cos(angle), SLIP * math.sin(angle), random.choice([-SLIP, SLIP]).item()

    def speeds_after(self, command, dt):
        parts = zip(self.state[3:], command, self._lags, ACCELERATIONS, strict=True)
        return [v + max(-most * dt, min((u - v) * -math.expm1(-dt / lag), most * dt)) for v, u, lag, most in parts]

    def advance(self, command):
        dt, (ahead, aside, over) = PERIOD / _PARTS, self._slips
        for _ in range(_PARTS):
            (x, y, heading, speed, turn), speeds = self.state, self.speeds_after(command, dt)
            way, angle = (speed + speeds[0]) / 2 * dt, (turn + speeds[1]) / 2 * dt * (1 + over)
            move = way * complex(1 + ahead, aside) * cmath.exp(1j * (heading + angle / 2))
            self.state = x + move.real, y + move.imag, heading + angle, *speeds

    def ranges(self):
        exact = self._things.ranges(scanner(self.state), SHAPE["angle_min"], SHAPE["angle_increment"], BEAMS)
        return exact + self._random.normal(0, NOISE, BEAMS)

    def clearance(self):
        return self._things.clearance(self.state, FOOTPRINT)


def drive(world, planner, guard, seed, trace=None, simulator=Base):
    """``trace`` gets the time, the state, the planner's command and the guard's at each tick."""
    random, count, clock = np.random.default_rng(seed), round(LONGEST / PERIOD), time.thread_time_ns
    base, errors = simulator(world, random), random.uniform(-ERRORS, ERRORS, (count, 5))
    poses, scans, acting, spent, changed = [], {}, (0.0, 0.0), 0, 0
    end, least, window = "stuck", math.inf, round(_STANDSTILL[0] / PERIOD)
    for tick in range(count):
        now, sample = tick * PERIOD, errors[tick] + base.state
        primary = planner(now, sample.tolist())
        if guard.observe_scan and tick % _SCAN_EVERY == 0:
            scans[tick + _SCAN_AGE] = base.ranges(), scanner(sample.tolist()), now
        wanted, (ranges, pose, stamp) = np.array(primary), scans.pop(tick, (None, None, None))
        before, began = clock(), clock()
        if ranges is not None:
            guard.observe_scan(ranges, **SHAPE, pose=pose, time=stamp)
        command = guard.command(sample, wanted, now)
        spent += clock() - began - (began - before)  # less what reading the clock costs
        command = float(command[0]), float(command[1])
        changed += command != primary
        if trace is not None:
            trace.append((now, *base.state, *primary, *command))
        base.advance(acting)
        poses.append(base.state[:3])
        acting, least = command, min(least, base.clearance())
        if least <= 0 or math.dist(poses[-1][:2], world.goal) <= world.tolerance:
            end = "contact" if least <= 0 else "goal"
            break
        if tick > window and math.dist(poses[-1], poses[-window]) < _STANDSTILL[1]:
            break
    return Outcome(end, (tick + 1) * PERIOD, least, tick + 1, changed, spent / 1e9)
