"""From starting a node's process to its first command, and the memory that it then holds."""

import os
import statistics
import tempfile
from unittest import mock

from benchmarks.ros import usage
from benchmarks.ros.nodes import FILTER, NODES, RELAY, settle
from benchmarks.timing import in_turns

COLD = "filter node, empty cache"


def measure(quick):
    """The first start fills a new cache, which the later ones use."""
    from benchmarks.ros.probe import Probe, private_ros

    def start(name):
        with Probe(name, NODES[name]) as probe:
            seconds, peak = probe.first_output(), settle(probe)
            return {"first_output": seconds, "memory": usage.memory(probe.child.process.pid), "peak_memory": peak}

    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, DRBCBF_CACHE=cache), private_ros():
        starts = {RELAY: [], FILTER: [], COLD: [start(FILTER)]}
        for name in in_turns([RELAY, FILTER], 3 if quick else 7):
            starts[name].append(start(name))
    return {
        name: {
            "first_outputs": sorted(one["first_output"] for one in each),
            "memory": statistics.median(one["memory"] for one in each),
            "peak_memory": max(one["peak_memory"] for one in each),
        }
        for name, each in starts.items()
    }
