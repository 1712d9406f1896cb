"""Each shipped robot's tick over its own demo, and the speed targets that need no outside data."""

import sys
import time
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from benchmarks.arm import speed as arm
from benchmarks.barn import cost
from benchmarks.barn.guards import Approach
from benchmarks.demos import ROBOTS, demo
from benchmarks.doorway import step_times
from benchmarks.flow import BOXES, filter_of
from benchmarks.flow.loop import Tally, drive, starts
from benchmarks.processes import BenchmarkError
from benchmarks.timing import in_turns, spread, take_turn
from drbcbf_ros.simulation.watch import watch_for

APPROACH = "Nav2's approach rule in NumPy"


@cache
def _ticks(robot):
    """For each tick of a demo: its time, state and primary command, and the scans that came before it."""
    config, safety, run = demo(robot)
    watch, ticks = watch_for(config, safety), []
    for now, state, primary in zip(run.times.tolist(), run.states, run.primaries, strict=True):
        scans = []
        if watch:
            shape = watch.laser.shape
            watch.deliver = lambda _, ranges, pose, at: scans.append((ranges, shape | {"pose": pose, "time": at}))  # noqa: B023
            watch.show(now, state, state)
        ticks.append((now, state, primary, scans))
    return ticks


def _replay(step, observe, ticks):
    """Each tick's duration [us], with its scans."""
    durations, clock = [], time.perf_counter_ns
    for now, state, primary, scans in ticks:
        started = clock()
        for ranges, details in scans:
            observe(ranges, **details)
        step(state, primary, now)
        durations.append((clock() - started) / 1e3)
    return (durations,)


def _replay_ours(robot):
    config, safety, _ = demo(robot)
    ticks = _ticks(robot)
    safety._forget()
    watch_for(config, safety)  # which forgets what has been seen
    return _replay(safety.step, getattr(safety, "observe_scan", None), ticks)


def _clutter():
    """Two hundred thin posts around a clearing, as ``cost.measure`` takes a world."""
    random = np.random.default_rng(0)
    places = random.uniform(0.8, 4.0, 200) * np.exp(1j * random.uniform(-np.pi, np.pi, 200))
    return SimpleNamespace(posts=np.c_[places.real, places.imag, np.full(200, 0.075)], path=np.zeros((1, 2)))


def _share_of_period(name):
    """A flow plant's median tick under the greedy planner, over its period."""
    safety, tally, random = filter_of(name), Tally(), np.random.default_rng(3)
    drive(safety, next(starts(safety, BOXES[name], random)), "greedy", 500, random, tally)
    return float(np.median(tally.durations)) / safety._settings.max_hold


def _arm_beside_cbfpy(quick):
    try:
        return arm.compare({}, rounds=1 if quick else 2, ticks=750)[1]
    except BenchmarkError as error:
        print(f"  {error}", file=sys.stderr)
        return None


def _beside_the_rule(rounds):
    """Each one's mean tick [us]. They replay the demo in turns, since the machine's speed drifts within seconds."""
    rule, replays = Approach(), {"lidar_robot": partial(_replay_ours, "lidar_robot")}
    replays[APPROACH] = partial(_replay, rule.command, rule.observe_scan, _ticks("lidar_robot"))
    durations = {name: [] for name in replays}
    for name in in_turns(replays, rounds):
        durations[name] += replays[name]()
    return {name: float(np.mean(each)) for name, each in durations.items()}


def measure(quick):
    replays = {robot: partial(_replay_ours, robot) for robot in ROBOTS}
    durations = {name: [] for name in replays}
    for name in in_turns(replays, 1 if quick else 2):
        durations[name] += take_turn(replays[name])
    ticks = {name: spread(rounds) for name, rounds in durations.items()}
    shares = {name: _share_of_period(name) for name in BOXES}
    others = {"doorway": step_times(), "points": cost.measure(_clutter()), "arm": _arm_beside_cbfpy(quick)}
    return {"ticks": ticks, "approach": _beside_the_rule(6 if quick else 20), "flow": shares, **others}
