"""From a state going out to its command coming back, at an easy rate and at 1 kHz."""

from contextlib import ExitStack

import numpy as np

from benchmarks.ros import usage
from benchmarks.ros.nodes import NODES, settle
from benchmarks.timing import in_turns, spread
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate

EASY, FAST = "200 Hz", "1 kHz"
_PERIOD = 0.001  # [s], of the recorded run
_STRIDES = {EASY: 5, FAST: 1}
_ROUND = 1000  # ticks of the recorded run
_LEAD_IN = 50  # ticks that start a round and do not count, since the filter node has been idle


def measure(quick):
    """Each round plays another second of the paper's run, in real time, to each node in turn."""
    from benchmarks.ros.probe import Probe, private_ros

    run = simulate(load_config("spacecraft", {"simulation.period": _PERIOD}))
    rounds = 3 if quick else 10
    starts = np.linspace(1, len(run.times) - _LEAD_IN - _ROUND, rounds).astype(int)
    results = {}
    with private_ros(), ExitStack() as stack:
        probes = {name: stack.enter_context(Probe(name, arguments)) for name, arguments in NODES.items()}
        for probe in probes.values():
            probe.first_output()
            settle(probe)
        for rate, stride in _STRIDES.items():
            played = {name: [] for name in probes}
            for name in in_turns(probes, rounds):
                start = starts[len(played[name])]
                ticks = slice(start, start + _LEAD_IN + _ROUND, stride)
                played[name].append(_play(probes[name], run.states[ticks], run.primaries[ticks], stride))
            results[rate] = {name: summarise(*zip(*rounds_of, strict=True)) for name, rounds_of in played.items()}
    return results


def _play(probe, states, primaries, stride):
    pid = probe.child.process.pid
    before = usage.processor_time(pid)
    pairs = probe.play(states, primaries, stride * _PERIOD)
    share = (usage.processor_time(pid) - before) / (pairs[-1][0] - pairs[0][0])
    return pairs[_LEAD_IN // stride :], probe.compute_times[_LEAD_IN // stride :], share


def summarise(rounds, compute_times, shares):
    """Sum up rounds of (sent, answered or None) times, with each one's reported compute times and share of a core."""
    delays = [1e6 * (back - out) for pairs in rounds for out, back in pairs if back is not None]
    sent = sum(len(pairs) for pairs in rounds)
    rate = (sent - len(rounds)) / sum(pairs[-1][0] - pairs[0][0] for pairs in rounds)
    return {
        "latency": spread(delays),
        "compute_time": spread(1e6 * np.concatenate(compute_times)),
        "sent_rate": rate,
        "answered_rate": rate * len(delays) / sent,
        "core_share": float(np.mean(shares)),
    }
