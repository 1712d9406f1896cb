"""From starting a node's process to its first safe command, and the memory that it then holds."""

import os
import tempfile
from unittest import mock

from benchmarks.demos import ROBOTS
from benchmarks.ros import usage
from benchmarks.ros.nodes import FILTER, RELAY, settle

COLD = "spacecraft, empty cache"
_ANNOUNCING = 0.02  # [s]; with the default of 3 s, the wait for the probe's announcement would hide all else


def measure(_quick):
    """One start of each."""
    from benchmarks.ros.probe import Probe, private_ros

    def start(name, robot):
        with Probe(listener, name, robot) as probe:
            pid = probe.child.process.pid
            found = {"seconds": probe.first_safe_command(), "work": usage.processor_time(pid)}
            return found | {"peak_memory": settle(probe), "memory": usage.memory(pid)}

    with private_ros(_ANNOUNCING) as listener:
        results = {robot: {name: start(name, robot) for name in (FILTER, RELAY)} for robot in ROBOTS}
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, DRBCBF_CACHE=cache):
            results[COLD] = results["spacecraft"] | {FILTER: start(FILTER, "spacecraft")}
    return results
