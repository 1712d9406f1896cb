"""How tight `ground_robot` is: doors, stops and ways back, on the base of base.py, and its step beside the paper's.

Run it with `scripts/env python -m benchmarks.doorway`.
"""

import itertools
import math
import time

import numpy as np

from benchmarks.base import RADIUS, SPEED, STYLES, Base, Room, drive, toward
from benchmarks.timing import in_turns, time_ticks
from drbcbf_ros.api import load_filter
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.episode import Episodes
from drbcbf_ros.simulation.run import simulate
from drbcbf_ros.simulation.scenario import draw

WIDE = {"plant": {"speed_lag": [0.15, 0.35], "turn_lag": [0.1, 0.3]}}
_POST = 0.3  # [m]
TARGETS = {"wall": (Room(), 2.85, 0.0), "post": (Room(posts=((2.3, 0.0, _POST),)), 1.85, 0.0)}  # and where it touches


def filter_in(room, **overrides):
    return load_filter("ground_robot", **overrides | {"plant": room.plant() | overrides.get("plant", {})})


def door(spare, angle, style, seed=0, lags=(0.25, 0.2), **overrides):
    """Follow a line through a door that faces ``angle``. Returns the time over the unfiltered one, and the least h."""
    along, across = (np.array([math.cos(a), math.sin(a)]) for a in (angle, angle + math.pi / 2))
    room = Room(posts=tuple((*side * (RADIUS + spare + _POST) * across, _POST) for side in (-1, 1)))

    def planner(state):
        return toward(state, *along * (along @ state[:2] + 0.3))

    def run(safety):
        base = Base(room, [*(-1.5 * along + 0.1 * across), angle + 0.2, 0, 0], style, seed, lags)
        drive(base, safety, planner, 20.0, done=lambda state: along @ state[:2] > 1.5)
        return base

    filtered = run(filter_in(room, **overrides))
    return filtered.time / run(None).time, filtered.least


def stop(target, style, seed=0, **overrides):
    """Drive at a wall or a post for 8 s. Returns the gap, the least h, and the largest speed sent in the last 2 s."""
    room, x, y = TARGETS[target]
    base = Base(room, [x - 1.5, y, 0, 0, 0], style, seed)
    results = drive(base, filter_in(room, **overrides), lambda state: toward(state, x + 0.45, y), 8.0)
    return room.nearest(*base.state[:2])[0], base.least, max(abs(result.command[0]) for result in results[-40:])


def leave(target, clearance, heading, style, seed=0, **overrides):
    """From rest, head for the open room. Returns the time to be 10 cm clear, the least h and the first floor."""
    room, x, y = TARGETS[target]
    base, safety = Base(room, [x - clearance, y, heading, 0, 0], style, seed), filter_in(room, **overrides)

    def planner(state):
        """Forward or in reverse, whichever needs the shorter turn."""
        if math.cos(state[2]) < 0:
            return toward(state, x - 2, y)
        speed, turn = toward([*state[:2], state[2] + math.pi], x - 2, y)
        return [-speed, turn]

    drive(base, safety, planner, 0.1)
    floor = min(0.0, safety._floors.min())
    drive(base, safety, planner, 10.0, done=lambda state: room.nearest(*state[:2])[0] > 0.1)
    return base.time, base.least, floor


def control(understated, episodes=200):
    """Of the stress scenarios for lags in a range, how many break a filter that is told ``understated`` instead."""
    told = load_config("ground_robot", WIDE)
    safety, untold = build_filter(told), told.updated(understated)
    runs = Episodes(untold, build_filter(untold), safety.plant)
    least = np.array([runs.run(draw(told, safety, 0, number, 4.0)).lowest_safety for number in range(episodes)])
    return f"{np.sum(least < 0)} of {episodes} episodes violate; least h {least.min():.4f} m"


def step_times(rounds=20):
    """The median step [us] of the paper's spacecraft and of `ground_robot`, each over its own demo, in turns."""
    runs = {name: (load_filter(name), simulate(load_config(name))) for name in ("spacecraft", "ground_robot")}
    durations, clock = {name: [] for name in runs}, time.perf_counter_ns
    for name in in_turns(runs, rounds):
        safety, run = runs[name]
        if name == "spacecraft":
            durations[name] += time_ticks(safety.step, run.states, run.primaries)[0].tolist()
            continue
        for now, state, primary in zip(run.times.tolist(), list(run.states), list(run.primaries), strict=True):
            started = clock()
            safety.step(state, primary, now)
            durations[name].append((clock() - started) / 1e3)
    return {name: np.percentile(times, [50, 99]).tolist() for name, times in durations.items()}


def main():
    angles = np.linspace(0, math.tau, 24, endpoint=False) + 0.05
    for spare, overrides in ((0.05, {}), (0.05, WIDE), (0.03, {}), (0.02, {})):
        cases = enumerate(itertools.product(angles, STYLES))
        ratios, least = np.transpose([door(spare, *case, seed, **overrides) for seed, case in cases])
        print(
            f"door, {spare * 100:.0f} cm to spare{', lags in a range' * bool(overrides)}: {len(ratios)} runs; time "
            f"over unfiltered, median {np.median(ratios):.3f} and worst {ratios.max():.3f}; least h {least.min():.4f} m"
        )
    for target in TARGETS:
        gaps, least, speeds = np.transpose([stop(target, style, seed) for style in STYLES for seed in range(5)])
        print(
            f"stop at a {target}: {len(gaps)} runs; gap {gaps.min():.4f} to {gaps.max():.4f} m; least h "
            f"{least.min():.4f} m; then at most {speeds.max() / SPEED:.1%} of full speed is sent"
        )
    for clearance in (0.0, -0.05):
        cases = enumerate(itertools.product(TARGETS, angles[::2], STYLES))
        times, least, floors = np.transpose([leave(t, clearance, a, style, seed) for seed, (t, a, style) in cases])
        print(
            f"leave from {clearance * 100:.0f} cm: {len(times)} runs; 10 cm clear within {times.max():.2f} s; at most "
            f"{clearance - least.min():.4f} m deeper, and at least {(least - floors).min():.4f} m above the floor"
        )
    for understated in ({}, {"plant.speed_lag": 0.25}, {"state_error": 0.005}, {"disturbance_bound": 0.0}):
        print(f"stress, with the filter told {understated or 'the truth'}: {control(understated)}")
    times = step_times()
    print("step, median / 99th percentile: " + ", ".join(f"{k} {a:.1f} / {b:.1f} us" for k, (a, b) in times.items()))
    print(f"ground_robot's median over the spacecraft's: {times['ground_robot'][0] / times['spacecraft'][0]:.1f}")


if __name__ == "__main__":
    main()
