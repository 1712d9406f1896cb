"""One run of a simulated Jackal, which shares no code with the filter's model or geometry."""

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
    seconds: float  # that the guard took in all


def scanner(state):
    return state[0] + MOUNT * math.cos(state[2]), state[1] + MOUNT * math.sin(state[2]), state[2]


def advance(state, command, lags, slips):
    x, y, heading, speed, turn = state
    dt = PERIOD / _PARTS
    for _ in range(_PARTS):
        new_speed = _follow(speed, command[0], lags[0], ACCELERATIONS[0], dt)
        new_turn = _follow(turn, command[1], lags[1], ACCELERATIONS[1], dt)
        way, angle = (speed + new_speed) / 2 * dt, (turn + new_turn) / 2 * dt * (1 + slips[2])
        cos, sin, ahead, aside = math.cos(heading + angle / 2), math.sin(heading + angle / 2), 1 + slips[0], slips[1]
        x, y = x + way * (ahead * cos - aside * sin), y + way * (ahead * sin + aside * cos)
        heading, speed, turn = heading + angle, new_speed, new_turn
    return x, y, heading, speed, turn


def _follow(speed, command, lag, limit, dt):
    return speed + max(-limit * dt, min((command - speed) * -math.expm1(-dt / lag), limit * dt))


def drive(world, planner, guard, seed, trace=None):
    """The lags and the slip are drawn for the run. The noise of a range is normal, and that of the state uniform."""
    random, things = np.random.default_rng(seed), Surroundings(world.posts)
    lags, angle = random.uniform(*LAGS, 2).tolist(), random.uniform(0, math.tau)
    slips = SLIP * math.cos(angle), SLIP * math.sin(angle), random.choice([-SLIP, SLIP]).item()
    count = round(LONGEST / PERIOD)
    errors = random.uniform(-ERRORS, ERRORS, (count + _SCAN_AGE, 5))
    states, acting, seconds, changed = [(*world.start, 0.0, 0.0)] * (_SCAN_AGE + 1), (0.0, 0.0), 0, 0
    end, least, spare, window = "stuck", math.inf, 0.0, round(_STANDSTILL[0] / PERIOD)
    for tick in range(count):
        now, state = tick * PERIOD, states[-1]
        sample = errors[tick + _SCAN_AGE] + state
        primary = planner(now, sample.tolist())
        wanted = np.array(primary)
        if guard.observe_scan and tick % _SCAN_EVERY == 0:
            ranges = things.ranges(scanner(states[tick]), SHAPE["angle_min"], SHAPE["angle_increment"], BEAMS)
            ranges += random.normal(0, NOISE, BEAMS)
            pose, stamp = scanner((errors[tick] + states[tick]).tolist()), (tick - _SCAN_AGE) * PERIOD
            began = time.perf_counter_ns()
            guard.observe_scan(ranges, **SHAPE, pose=pose, time=stamp)
            seconds += _capped(time.perf_counter_ns() - began)
        began = time.perf_counter_ns()
        command = guard.command(sample, wanted, now)
        seconds += _capped(time.perf_counter_ns() - began)
        command = float(command[0]), float(command[1])
        changed += command != primary
        if trace is not None:
            trace.append((now, *state, *primary, *command))
        states.append(advance(state, acting, lags, slips))
        acting, spare = command, spare - 1.1 * PERIOD * (abs(state[3]) + 0.34 * abs(state[4]) + 0.12)
        if spare <= least:  # or else it cannot have come nearer than before
            spare = things.clearance(states[-1], FOOTPRINT)
            least = min(least, spare)
        if least <= 0 or math.dist(states[-1][:2], world.goal) <= world.tolerance:
            end = "contact" if least <= 0 else "goal"
            break
        if tick > window and math.dist(states[-1][:3], states[-window][:3]) < _STANDSTILL[1]:
            break
    return Outcome(end, (tick + 1) * PERIOD, least, tick + 1, changed, seconds / 1e9)


def _capped(nanoseconds):
    return nanoseconds if nanoseconds < 1_000_000 else 20_000
