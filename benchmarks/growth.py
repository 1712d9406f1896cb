"""How a step's time grows with flow steps, constraints and states, and how long a first build takes."""

import os
import sys
import tempfile
import time
from functools import partial
from typing import NamedTuple
from unittest import mock

from benchmarks import chain
from benchmarks.peers import with_scipy
from benchmarks.steps import by_kind, count_solver_ticks, problem_of
from benchmarks.timing import in_turns, take_turn, time_ticks
from drbcbf_ros.assembly.build import build_filter, build_plant, margins_for, settings_of
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate


class Size(NamedTuple):
    states: int
    steps: int
    constraints: int


USUAL, LARGE = Size(4, 35, 4), Size(12, 100, 20)
_SHIPPED = ("double_integrator", "spacecraft", "spacecraft_certified", "ground_robot")
_FACTORS = (1, 2, 5, 10)
SWEEPS = {
    "steps": [USUAL._replace(steps=USUAL.steps * factor) for factor in _FACTORS],
    "constraints": [USUAL._replace(constraints=USUAL.constraints * factor) for factor in _FACTORS],
    "states": [USUAL._replace(states=states) for states in chain.SIZES],
}


def row_of(results, size):
    """The results of one size of the chain."""
    return next(row for row in results["rows"] if (row["model"], row["size"]) == ("chain", size._asdict()))


def measure(quick):
    """The shipped configs take their turns too, and the SciPy spacecraft, since the largest size is judged by it."""
    sizes = dict.fromkeys([*(size for sweep in SWEEPS.values() for size in sweep), LARGE])
    configs = {size: load_config(None, chain.parameters(*size)) for size in sizes}
    configs |= {name: load_config(name, {}) for name in _SHIPPED}
    rows, jobs = {}, {}
    for key, config in configs.items():
        print(f"  building {key}", file=sys.stderr)
        safety, seconds = _time_builds(config)
        run = simulate(config, safety=safety)
        size = Size(len(safety.plant.states), safety._settings.steps, len(safety.plant.safety_names))
        rows[key] = {"model": key if key in _SHIPPED else "chain", "size": size._asdict(), "build": seconds}
        rows[key] |= {"modes": run.summary()["modes"], "solver_ticks": count_solver_ticks(safety, run)}
        jobs[key] = safety.step, run
    jobs["scipy"] = with_scipy.make(problem_of(configs["spacecraft"])), jobs["spacecraft"][1]

    durations = {key: [] for key in jobs}
    for key in in_turns(jobs, 3 if quick else 12):
        step, run = jobs[key]
        durations[key] += take_turn(partial(time_ticks, step, run.states, run.primaries))
    times = {key: by_kind(rounds, jobs[key][1]) for key, rounds in durations.items()}
    return {"rows": [row | times[key] for key, row in rows.items()], "scipy": times["scipy"]}


def _build_margins(config):
    plant = build_plant(config)
    settings = settings_of(config, plant)
    return None if settings.verified else margins_for(plant, settings)


def _time_builds(config):
    """The filter, and the seconds of each build. Each finds in a new cache only what the ones before it left."""
    seconds = {}
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, DRBCBF_CACHE=cache):
        for name, build in (("constants", _build_margins), ("compiling", build_filter), ("cached", build_filter)):
            started = time.perf_counter()
            safety = build(config)
            seconds[name] = time.perf_counter() - started
    return safety, seconds
