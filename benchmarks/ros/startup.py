"""From starting a node's process to its first safe command, and the memory that it then holds."""

import os
import statistics
import tempfile
from unittest import mock

from benchmarks.demos import ROBOTS
from benchmarks.ros import usage
from benchmarks.ros.nodes import FILTER, RELAY, settle
from benchmarks.timing import in_turns

COLD = "spacecraft, empty cache"


def measure(quick):
    """A node's time is the median of its starts. If the cache is cold, the first fills it."""
    from benchmarks.ros.probe import Probe, private_ros

    def start(name, robot, settles):
        with Probe(listener, name, robot) as probe:
            found = {"seconds": probe.first_safe_command()}
            if settles:
                found |= {"peak_memory": settle(probe), "memory": usage.memory(probe.child.process.pid)}
            return found

    results = {}
    with private_ros(prompt_discovery=True) as listener:
        for robot in ROBOTS:
            starts = {FILTER: [], RELAY: []}
            for name in in_turns(starts, 1 if quick else 3):
                starts[name].append(start(name, robot, settles=not starts[name]))
            results[robot] = {
                name: each[0] | {"seconds": statistics.median(one["seconds"] for one in each)}
                for name, each in starts.items()
            }
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, DRBCBF_CACHE=cache):
            results[COLD] = results["spacecraft"] | {FILTER: start(FILTER, "spacecraft", settles=True)}
    return results
