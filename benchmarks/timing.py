"""Timing calls, and summing the times up. The peers' processes use this too, so it needs only NumPy."""

import time

import numpy as np

_TURN = 0.1  # [s]


def time_ticks(step, states, primaries):
    """Call ``step`` on each state and primary command. Returns each call's duration [us] and what it returned."""
    durations, answers, clock = [], [], time.perf_counter_ns
    for state, primary in zip(list(states), list(primaries), strict=True):
        started = clock()
        answer = step(state, primary)
        durations.append(clock() - started)
        answers.append(answer)
    return np.array(durations) / 1e3, answers


def take_turn(replay):
    """Repeat ``replay()``, which returns durations first, for a fixed time, so that all meet as much noise."""
    ends = time.monotonic() + _TURN
    runs = [replay()[0]]
    while time.monotonic() < ends:
        runs.append(replay()[0])
    return runs


def spread(samples):
    """The median, 99th percentile and worst of all ``samples``, or None if there are none."""
    samples = np.ravel(samples)
    if not len(samples):
        return None
    median, p99, worst = np.percentile(samples, [50, 99, 100]).tolist()
    return {"median": median, "p99": p99, "worst": worst, "samples": len(samples)}


def in_turns(names, rounds):
    """Each name once a round, starting one further along each time, so that drift and load fall on all alike."""
    names = list(names)
    for index in range(rounds):
        first = index % len(names)
        yield from names[first:] + names[:first]
