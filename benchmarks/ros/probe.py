"""The other end of a node under test: it sends what a robot sends, and times the answers."""

import gc
import itertools
import os
import sys
import time
from bisect import bisect_left
from contextlib import contextmanager
from unittest import mock

import rclpy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from benchmarks.demos import demo
from benchmarks.processes import BenchmarkError, Child
from benchmarks.ros.nodes import FILTER, arguments
from drbcbf_ros.bringup.isolation import local_environment, private_domain
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.laser import scanner_for
from drbcbf_ros.nodes.messages import message_class, status_class
from drbcbf_ros.nodes.scenario import Outlet
from drbcbf_ros.runtime.frames import name_frames
from drbcbf_ros.runtime.topics import SAFE, STATE, STATUS, stamp_of, topics_of
from drbcbf_ros.simulation.laser import surroundings

_PATIENCE = 120.0  # [s]
_STATUSES = 4000  # more than one play brings
_GENTLE = 2.0**-20  # a primary command that is safe at the start, and that no backup law gives
_SAME_SAMPLE = 200_000  # [ns] by which a state's age in a status may differ from what its stamp gives
_namespaces = (f"/bench_{number}" for number in itertools.count())


class Listener:
    """One wait for the commands of all nodes under test."""

    def __init__(self):
        self.node = rclpy.create_node("listener")
        self.waiter = Waiter(self.node, services=False)

    def listen(self, until):
        while (left := until - time.perf_counter()) > 0:
            self.waiter.receive(left)


@contextmanager
def private_ros(profile=None):
    """Start ROS in a domain of its own on this machine, for this process and its children. Yields a Listener.

    ``profile`` holds settings for Fast DDS in this process. The children keep the defaults.
    """
    if status_class() is None:
        raise BenchmarkError("FilterStatus is not generated; run the benchmark through scripts/env")
    with private_domain() as domain, mock.patch.dict(os.environ, local_environment(domain, profile=None), clear=True):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        with mock.patch.dict(os.environ, local_environment(domain, profile=profile)):
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
            listener = Listener()  # this keeps one DDS participant up throughout, as on a running robot
        gc.disable()  # the probe's own pauses would count against the node
        try:
            yield listener
        finally:
            gc.enable()
            listener.waiter.close()
            listener.node.destroy_node()
            rclpy.try_shutdown()


class Probe:
    """A context manager that starts the filter node or the relay for a robot, in a namespace of its own."""

    def __init__(self, listener, name, robot):
        config, safety, run = demo(robot)
        self.name, self._listener, self._start = name, listener, run.states[0].tolist()
        self._topics = topics = topics_of(config, safety.plant)
        namespace = next(_namespaces)
        remaps = ["--ros-args", "-r", f"__ns:={namespace}", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        self._node = node = rclpy.create_node("probe", cli_args=remaps, start_parameter_services=False)
        self._state, self._primaries = message_class(topics.states[0].type_name)(), Outlet(node, topics.primary, 10)
        self._states = node.create_publisher(type(self._state), STATE, 10)
        self._scanner = scanner_for(node, config, surroundings(config))
        if self._scanner is not None:
            name_frames(self._state, self._scanner.frame, self._scanner.base)
        self._sent, self._commands, self._statuses = [], [], []
        # Commands stay bytes. Decoding each would take so much of a core at 1 kHz that the probe might fall behind.
        kind, topic = message_class(topics.safe.type_name), f"{namespace}/{SAFE}"
        self._subscription = listener.node.create_subscription(kind, topic, self._on_command, 100, raw=True)
        listener.waiter.renew()
        # DDS delivers statuses all the while. Python reads them after a play, or the probe would need a core itself.
        node.create_subscription(status_class(), STATUS, self._statuses.append, _STATUSES)
        self._status_waiter = Waiter(node, services=False)
        self._started = time.time_ns()
        self.child = Child(f"{robot}'s {name}", [sys.executable, "-m", *arguments(name, robot), *remaps])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.__exit__()
        self._listener.node.destroy_subscription(self._subscription)
        self._listener.waiter.renew()
        self._status_waiter.close()
        self._node.destroy_node()

    def feed_until(self, done, what):
        """Send the robot's starting state and a gentle command, at 200 Hz, until ``done()``."""
        deadline = time.perf_counter() + _PATIENCE
        while not done():
            if self.child.process.poll() is not None or time.perf_counter() > deadline:
                raise self.child.failure(f"never {what}")
            self.send_primary([_GENTLE] * len(self._topics.primary.indices))
            self.send_state(self._start)
            self._listener.listen(time.perf_counter() + 0.005)

    def first_safe_command(self):
        """The seconds from starting the process until a primary command has come back through it."""
        self.feed_until(lambda: self._commands and self._has_passed(self._commands[-1][2]), "passed a command on")
        return (next(came for _, came, data in self._commands if self._has_passed(data)) - self._started) / 1e9

    def begin(self):
        """Forget all that has been sent and heard."""
        self._take_statuses()
        self._sent.clear()
        self._commands.clear()

    def send_state(self, values, age=0.0):
        """``age`` [s] is how long ago it was due."""
        stamp = time.time_ns() - round(age * 1e9)
        set_stamp(self._topics.states[0].write(self._state, values), stamp)
        self._sent.append((stamp, time.time_ns(), values))
        self._states.publish(self._state)

    def send_primary(self, values):
        """The last state's transform goes with it, and a scan if one is due."""
        self._primaries.publish(values, time.time_ns())
        if self._scanner is not None and self._sent:
            stamp, _, state = self._sent[-1]
            self._scanner.sample((stamp - self._started) / 1e9, state, stamp)

    def answers(self):
        """For each state since ``begin``: when it went out, and when the first command from it came back or None [s].

        Of the filter's commands, only those count that passed or changed the primary command.
        """
        published, stamps = [when for when, _, _ in self._commands], [stamp for stamp, _, _ in self._sent]
        taken = {}  # by state, a time just before its command was published
        if self.name == FILTER:
            for status in self._take_statuses():
                sampled = stamp_of(status) - status.state_age * 1e9
                if status.new_state and status.mode <= status.FILTERED:
                    index = bisect_left(stamps, sampled - _SAME_SAMPLE)
                    taken.setdefault(index, stamp_of(status))
        else:
            outs = [out for _, out, _ in self._sent]
            for when in published:
                taken.setdefault(bisect_left(outs, when) - 1, when)
        places = {index: bisect_left(published, when) for index, when in taken.items()}
        came = {index: self._commands[place][1] for index, place in places.items() if place < len(published)}
        origin = stamps[0]
        return [
            ((out - origin) / 1e9, (came[index] - origin) / 1e9 if index in came else None)
            for index, (_, out, _) in enumerate(self._sent)
        ]

    def _has_passed(self, data):
        command = deserialize_message(data, self._subscription.msg_type)
        return all(value == _GENTLE for value in self._topics.safe.read(command))

    def _on_command(self, data):
        self._commands.append((self._listener.waiter.info["source_timestamp"], time.time_ns(), data))

    def _take_statuses(self):
        """All that have come since the last call."""
        self._statuses.clear()
        count = -1
        while count < len(self._statuses):
            count = len(self._statuses)
            self._status_waiter.receive(0.0)
        return self._statuses
