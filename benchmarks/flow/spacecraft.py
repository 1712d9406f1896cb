"""`spacecraft_certified` under its gate and under the flow tube."""

import time

import numpy as np

from drbcbf_ros.api import Mode, load_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate


def compare(tube):
    """Its demo run, and the share of the safe states that lie in its invariant set."""
    safety, run = (
        load_filter("spacecraft_certified", tube=tube),
        simulate(load_config("spacecraft_certified", {"tube": tube})),
    )
    durations, results = [], []
    for now, state, primary in zip(run.times.tolist(), list(run.states), list(run.primaries), strict=True):
        began = time.perf_counter()
        results.append(safety.step(state, primary, now))
        durations.append(time.perf_counter() - began)
    states = np.random.default_rng(0).uniform(-1, 1, (4000, 3))
    states = states[np.linalg.norm(states, axis=1) <= 1]
    return {
        "share of the safe set": np.mean([safety._can_start(state) for state in states]),
        "peak rate [rad/s]": np.linalg.norm(run.states, axis=1).max(),
        "ticks passed": np.mean([result.mode is Mode.PASS for result in results]),
        "ticks on the backup law": np.mean([result.mode is Mode.BACKUP for result in results]),
        "mean change of torque [Nm]": np.linalg.norm(run.commands - run.primaries, axis=1).mean(),
        "median step [us]": 1e6 * np.median(durations),
        "99th percentile [us]": 1e6 * np.percentile(durations, 99),
    }
