"""One whole step of the paper's spacecraft: ours beside the peers, on the same states, in turns."""

import os
import sys
from contextlib import ExitStack
from dataclasses import asdict
from functools import cache, partial
from unittest import mock

import numpy as np

from benchmarks.demos import demo
from benchmarks.peers import environments, with_scipy
from benchmarks.peers.problem import Problem
from benchmarks.processes import BenchmarkError, Child
from benchmarks.timing import in_turns, spread, take_turn, time_ticks
from drbcbf_ros.api import Mode
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.simulation.run import simulate

DEFAULT, DAQP, INTERPRETED = "ours", "ours, `solver: daqp`", "ours, with no compiler"
SCIPY, CBFPY, STANDARD_CBFPY = "NumPy and SciPy", "cbfpy", "cbfpy, with no disturbance"
ALL, INTERVENING, SEVERAL = "the paper's run", "its interventions", "two or more rows bind"
_QUICKEST_CBFPY = {"relax_qp": False, "solver_tol": 1e-6}
_SEVERAL_TICKS = 500


def problem_of(config):
    """What the peers need of a spacecraft config."""
    return Problem(
        **config.group("plant"),
        disturbance_bound=config["disturbance_bound"],
        horizon=config["horizon"],
        steps=round(config["horizon"] / config["flow_step"]),
        alpha=config["alpha"][0],
        alpha_backup=config["alpha_backup"][0],
    )


def barriers_binding(result, safety):
    """How many rows bind, the input's limits apart."""
    return sum(row.name in safety.constraint_names for row in result.active) if result.mode == Mode.FILTERED else 0


@cache
def several_rows(count=_SEVERAL_TICKS):
    """States and primary commands at which two or more rows bind, from a random walk out of the paper's run."""
    _, safety, run = demo("spacecraft")
    random, found = np.random.default_rng(0), []
    while len(found) < count:
        seeds = [state for state, _ in found] if len(found) > 20 else run.states
        state, primary = seeds[random.integers(len(seeds))] + random.normal(0, 0.03, 3), random.uniform(-1, 1, 3)
        result = safety.step(state, primary)
        if result.in_invariant_set and barriers_binding(result, safety) >= 2:
            found.append((state, primary))
    return tuple(map(np.array, zip(*found, strict=True)))


def measure(quick):
    """For each filter and set of ticks: the times, and the largest difference from our default's commands."""
    config, safety, run = demo("spacecraft")
    standard = config.updated({"disturbance_bound": 0.0})
    own_run, ticks = simulate(standard), {ALL: (run.states, run.primaries), SEVERAL: several_rows()}
    with mock.patch.dict(os.environ, CC="no-such-compiler"):
        interpreted = build_filter(config)
    filters = {DEFAULT: safety, DAQP: build_filter(config.updated({"solver": "daqp"})), INTERPRETED: interpreted}
    steps = {name: _commands_of(one) for name, one in filters.items()} | {SCIPY: with_scipy.make(problem_of(config))}
    replays = {(name, kind): partial(time_ticks, steps[name], *ticks[kind]) for name in steps for kind in ticks}
    del replays[SCIPY, SEVERAL]
    expected = {key: replays[DEFAULT, key[1]]()[1] for key in [*replays, (CBFPY, ALL), (CBFPY, SEVERAL)]}
    expected[STANDARD_CBFPY, ALL], results = own_run.commands, {name: {} for name in [*steps, CBFPY, STANDARD_CBFPY]}
    with ExitStack() as stack:
        for name, problem, sets in (
            (CBFPY, config, ticks),
            (STANDARD_CBFPY, standard, {ALL: (own_run.states, own_run.primaries)}),
        ):
            try:
                peer = _start_cbfpy(stack, name, problem, sets)
                peer.ask(ALL)
                replays |= {(name, kind): partial(peer.ask, kind) for kind in sets}
            except BenchmarkError as error:
                print(f"  {error}", file=sys.stderr)
        differences = {key: np.abs(np.subtract(replay()[1], expected[key])).max() for key, replay in replays.items()}
        durations = {key: [] for key in replays}
        for key in in_turns(replays, 2 if quick else 8):
            durations[key] += take_turn(replays[key])
    for (name, kind), rounds in durations.items():
        results[name][kind] = spread(rounds) | {"difference": float(differences[name, kind])}
        if kind == ALL:
            modes = (own_run if name == STANDARD_CBFPY else run).modes
            results[name][INTERVENING] = spread(np.array(rounds)[:, modes != Mode.PASS])
    return results


def _commands_of(safety):
    return lambda state, primary: safety.step(state, primary).command


def _start_cbfpy(stack, name, config, ticks):
    command = [environments.python_of("old_jax"), "-m", "benchmarks.peers.worker"]
    child = stack.enter_context(Child(name, command, environments.variables()))
    job = {"module": "with_cbfpy", "options": _QUICKEST_CBFPY, "problem": asdict(problem_of(config))}
    child.ask(job | {"ticks": {kind: [part.tolist() for part in parts] for kind, parts in ticks.items()}})
    return child
