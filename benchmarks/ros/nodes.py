"""The nodes under test. The filter node runs a shipped config, unchanged."""

import time

from benchmarks.demos import demo
from benchmarks.ros import usage
from drbcbf_ros.runtime.feeds import feeds_of
from drbcbf_ros.runtime.topics import topics_of

FILTER, RELAY = "filter node", "relay"
_SETTLING = 0.5  # [s]; the filter node has begun its check by then


def arguments(name, robot):
    """Those of ``python -m`` that start one of the two nodes for a robot."""
    from drbcbf_ros.nodes.feeds import taps_of

    if name == FILTER:
        return ["drbcbf_ros", "filter", robot]
    config, safety, _ = demo(robot)
    topics = topics_of(config, safety.plant)
    others = (f"{tap.topic}:{tap.type_name}:{tap.depth}" for tap in taps_of(feeds_of(config)))
    return ["benchmarks.ros.relay", topics.states[0].type_name, topics.primary.type_name, *others]


def settle(probe):
    """Run a node until its check of the config has ended. Returns the most memory that it and its children held."""
    pid, earliest, peaks = probe.child.process.pid, time.monotonic() + _SETTLING, []

    def is_settled():
        children = usage.descendants(pid)
        peaks.append(sum(map(usage.memory, [pid, *children])))
        return not children and time.monotonic() > earliest

    probe.feed_until(is_settled, "finished checking its config")
    return max(peaks)
