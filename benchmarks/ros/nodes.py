"""The nodes under test, as arguments of ``python -m``. The filter node runs the shipped config, unchanged."""

import time

from benchmarks.ros import usage

FILTER, RELAY = "filter node", "bare rclpy relay"
NODES = {
    FILTER: ["drbcbf_ros", "filter", "spacecraft"],
    RELAY: ["benchmarks.ros.relay"],
    "relay with our wait loop": ["benchmarks.ros.relay", "--wait-set"],
}
_SETTLING = 2.0  # [s]; the filter node has begun its check by then


def settle(probe):
    """Run a node until its check of the config has ended. Returns the most memory that it and its children held."""
    pid, earliest, peaks = probe.child.process.pid, time.monotonic() + _SETTLING, []

    def is_settled():
        children = usage.descendants(pid)
        peaks.append(sum(map(usage.memory, [pid, *children])))
        return not children and time.monotonic() > earliest

    probe.feed_until(is_settled, "finished checking its config")
    return max(peaks)
