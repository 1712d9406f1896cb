"""How a step's time grows with flow steps and constraints, on a nonlinear plant."""

from functools import cache, partial

from benchmarks import chain
from benchmarks.demos import demo
from benchmarks.peers import with_scipy
from benchmarks.steps import SCIPY, problem_of
from benchmarks.timing import in_turns, spread, take_turn, time_ticks
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate

# States, flow steps and constraints.
SIZES = {"usual": (4, 35, 4), "steps": (4, 350, 4), "constraints": (4, 35, 40), "large": (12, 100, 20)}


@cache
def _job(size):
    config = load_config(None, chain.parameters(*size))
    safety = build_filter(config)
    run = simulate(config, safety=safety)
    return partial(time_ticks, safety.step, run.states, run.primaries)


def measure(quick):
    """The SciPy spacecraft takes its turns too, since the largest size is judged by it."""
    config, _, run = demo("spacecraft")
    jobs = {name: _job(size) for name, size in SIZES.items()}
    jobs[SCIPY] = partial(time_ticks, with_scipy.make(problem_of(config)), run.states[::5], run.primaries[::5])
    durations = {name: [] for name in jobs}
    for name in in_turns(jobs, 1 if quick else 5):
        durations[name] += take_turn(jobs[name])
    return {name: spread(rounds) for name, rounds in durations.items()}
