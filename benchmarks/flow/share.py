"""The share of the states that the backup law saves without disturbance which the tube accepts too."""

import time

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.flow.hostile import Truth


def undisturbed(safety, states):
    """Which states' continuous, undisturbed backup flows stay safe and end in the backup set."""
    truth, settings, n = Truth(safety), safety._settings, states.shape[1]

    def slope(_, y):
        x = y.reshape(n, -1)
        return np.clip(truth("slope", x, None, truth("law", x), 0), -1e3, 1e3).ravel()

    times = np.linspace(0, settings.horizon, settings.steps + 1)
    flows = solve_ivp(slope, times[[0, -1]], states.T.ravel(), "RK23", times, max_step=settings.step, atol=1e3)
    flows = flows.y.T.reshape(len(times), n, -1)
    safe = np.all([truth("safety", x).min(axis=0) >= 0 for x in flows], axis=0)
    return safe & (truth("backup_set", flows[-1]).min(axis=0) >= 0)


def share(safety, box, count, seed=0):
    """The share, how many states it is of, and the processor time of each accepted tube [s]."""
    states = np.random.default_rng(seed).uniform(*box, (count, len(box[0])))
    states, durations = states[undisturbed(safety, states)], []
    for state in states:
        began = time.thread_time()
        if safety.backup(state).in_invariant_set:
            durations.append(time.thread_time() - began)
    return len(durations) / len(states), len(states), np.array(durations)
