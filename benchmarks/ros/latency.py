"""From a state going out to its command coming back: each robot at its own rate, and the spacecraft at 1 kHz."""

import time
from contextlib import ExitStack

import numpy as np

from benchmarks.demos import ROBOTS, demo
from benchmarks.ros import usage
from benchmarks.ros.nodes import FILTER, RELAY, settle
from benchmarks.timing import in_turns, spread

FAST = "spacecraft at 1 kHz"
_PERIODS = {"spacecraft": 0.005}  # [s]; its demo's 20 Hz would give few samples
_PLAYED, _FAST_PERIOD = 4.0, 0.001  # [s]
_LEAD_IN = 0.1  # [s] that start a play and do not count, since the filter node has been idle


def measure(quick):
    from benchmarks.ros.probe import Probe, private_ros

    results = {}
    with private_ros() as listener:
        for robot in ROBOTS:
            with ExitStack() as stack:
                probes = [stack.enter_context(Probe(listener, name, robot)) for name in (FILTER, RELAY)]
                for probe in probes:
                    probe.first_safe_command()
                settle(probes[0])
                run = demo(robot, _PERIODS.get(robot)).run
                ticks = slice(np.searchsorted(run.times, 2.0 if quick else _PLAYED))
                played = _play(listener, probes, run, ticks)
                results[robot] = {name: summarise([one]) for name, one in played.items()}
                if robot == "spacecraft":
                    results[FAST] = _in_turns(listener, probes, demo(robot, _FAST_PERIOD).run, 2 if quick else 4)
    return results


def _in_turns(listener, probes, run, rounds):
    """Two cores cannot serve both nodes at once at this rate. Each round plays another second of the run to each."""
    count, played = round(1.0 / _FAST_PERIOD), {probe.name: [] for probe in probes}
    starts = np.linspace(0, len(run.times) - count, rounds).astype(int)
    for probe in in_turns(probes, rounds):
        start = starts[len(played[probe.name])]
        played[probe.name] += _play(listener, [probe], run, slice(start, start + count)).values()
    return {name: summarise(plays) for name, plays in played.items()}


def _play(listener, probes, run, ticks):
    """Play a run in real time. States and primary commands alternate, and no two messages go out at once.

    Returns, for each node, the times of its answers and its share of a core.
    """
    period = run.times[1] - run.times[0]
    slot = period / 2 / len(probes)
    for probe in probes:
        probe.begin()
    before = [usage.processor_time(probe.child.process.pid) for probe in probes]
    due = began = time.perf_counter()
    for state, primary in zip(run.states[ticks].tolist(), run.primaries[ticks].tolist(), strict=True):
        if time.perf_counter() > due + period:  # late, it skips a tick and sends no burst
            due += period
            continue
        for probe in probes:
            probe.send_primary(primary)
            listener.listen(due := due + slot)
            probe.send_state(state, time.perf_counter() - due)
            listener.listen(due := due + slot)
    span = time.perf_counter() - began
    used = [usage.processor_time(probe.child.process.pid) - start for probe, start in zip(probes, before, strict=True)]
    listener.listen(time.perf_counter() + 0.1)
    counted = ([pair for pair in probe.answers() if pair[0] >= _LEAD_IN] for probe in probes)
    return {probe.name: (pairs, own / span) for probe, pairs, own in zip(probes, counted, used, strict=True)}


def summarise(plays):
    """Sum up plays. Each is its (sent, answered or None) times, and its share of a core."""
    rounds, shares = zip(*plays, strict=True)
    delays = [1e6 * (back - out) for pairs in rounds for out, back in pairs if back is not None]
    sent = sum(len(pairs) for pairs in rounds)
    rate = (sent - len(rounds)) / sum(pairs[-1][0] - pairs[0][0] for pairs in rounds)
    return {
        "latency": spread(delays),
        "sent_rate": rate,
        "answered_rate": rate * len(delays) / sent,
        "core_share": float(np.mean(shares)),
    }
