"""One whole step of the paper's spacecraft run: ours beside the peers, on the same states, in turns."""

import os
import sys
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from unittest import mock

import numpy as np

from benchmarks.peers import environments, with_scipy
from benchmarks.peers.problem import Problem
from benchmarks.processes import BenchmarkError, Child
from benchmarks.timing import in_turns, spread, take_turn, time_ticks
from drbcbf_ros.api import Mode
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate

DEFAULT, DAQP, SCIPY = "ours, default (osqp)", "ours, daqp", "NumPy and SciPy"
_OURS = {
    DEFAULT: {},
    DAQP: {"solver": "daqp"},
    "ours, osqp, shortcuts off": {"shortcuts": False},
    "ours, daqp, shortcuts off": {"solver": "daqp", "shortcuts": False},
    "ours, osqp, interpreted": {"compiled": False},
    "ours, daqp, interpreted": {"solver": "daqp", "compiled": False},
}
# A peer is its environment, its module and that module's options.
_QUICKEST_CBFPY = {"cbfpy, qpax at 1e-6": ("old_jax", "with_cbfpy", {"relax_qp": False, "solver_tol": 1e-6})}
_ROBUST_PEERS = {
    **_QUICKEST_CBFPY,
    "cbfpy, qpax at 1e-9": ("old_jax", "with_cbfpy", {"relax_qp": False, "solver_tol": 1e-9}),
    "cbfpy, ElastiQP": ("new_jax", "with_cbfpy", {"backend": "elastiqp", "solver_tol": 1e-8}),
}
_STANDARD_PEERS = {
    **_QUICKEST_CBFPY,
    "run-time-assurance, our rollout": ("old_jax", "with_asif", {"own_rollout": False}),
    "run-time-assurance, its rollout": ("old_jax", "with_asif", {"own_rollout": True}),
}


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


def count_solver_ticks(safety, run):
    """How many of the run's ticks call the QP solver."""
    solver, count = safety._qp.solver, 0
    with mock.patch.object(solver, "solve", wraps=solver.solve) as solve:
        for state, primary in zip(run.states, run.primaries, strict=True):
            solve.reset_mock()
            safety.step(state, primary)
            count += solve.called
    return count


def by_kind(durations, run):
    """Sum up durations of shape (runs, ticks), with passing and intervening ticks apart."""
    durations, passing = np.array(durations), run.modes == Mode.PASS
    return {
        "all": spread(durations),
        "passing": spread(durations[:, passing]),
        "intervening": spread(durations[:, ~passing]),
    }


def measure(quick):
    """Both problems are timed in the same rounds, since targets compare across them."""
    results, runs, replays = {}, {}, {}
    with ExitStack() as stack:
        for kind, overrides, ours, peers in (
            ("robust", {}, _OURS, _ROBUST_PEERS),
            ("standard", {"disturbance_bound": 0.0}, {DEFAULT: {}}, _STANDARD_PEERS),
        ):
            config = load_config("spacecraft", overrides)
            runs[kind] = run = simulate(config)
            rows = {}
            results[kind] = {"ticks": len(run.modes), "passing": int(np.sum(run.modes == Mode.PASS)), "rows": rows}
            for name, options in ours.items():
                safety = _build(config, **options)
                rows[name] = {"solver_ticks": count_solver_ticks(safety, run), "compiled": safety.compiled}
                replays[kind, name] = partial(_replay_ours, safety, run)
            rows[SCIPY] = {}
            replays[kind, SCIPY] = partial(time_ticks, with_scipy.make(problem_of(config)), run.states, run.primaries)
            for name, peer in peers.items():
                print(f"  compiling {name} ({kind})", file=sys.stderr)
                try:
                    rows[name], replays[kind, name] = _start_peer(stack, name, *peer, config, run)
                except BenchmarkError as error:
                    rows[name] = {"error": str(error)}

        for (kind, name), replay in replays.items():  # also warms each one up
            results[kind]["rows"][name]["difference"] = float(np.abs(replay()[1] - runs[kind].commands).max())
        durations = {key: [] for key in replays}
        for key in in_turns(replays, 3 if quick else 20):
            durations[key] += take_turn(replays[key])
    for (kind, name), rounds in durations.items():
        results[kind]["rows"][name] |= by_kind(rounds, runs[kind])
    return results


def _build(config, solver=None, shortcuts=True, compiled=True):
    with mock.patch.dict(os.environ, {} if compiled else {"CC": "no-such-compiler"}):
        safety = build_filter(config.updated({"solver": solver}) if solver else config)
    if not shortcuts:
        safety._always_call_solver()
    return safety


def _replay_ours(safety, run):
    return time_ticks(lambda state, primary: safety.step(state, primary).command, run.states, run.primaries)


def _start_peer(stack, name, environment, module, options, config, run):
    command = [environments.python_of(environment), "-m", "benchmarks.peers.worker"]
    child = stack.enter_context(Child(name, command, environments.variables()))
    job = {"module": module, "options": options, "problem": asdict(problem_of(config))}
    seconds = child.ask(job | {"states": run.states.tolist(), "primaries": run.primaries.tolist()})
    pins = environments.pinned(environment)
    package = name.partition(",")[0]
    return {"set_up": seconds, "versions": f"{package} {pins[package]}, JAX {pins['jax']}"}, partial(child.ask, "run")
