"""The other end of a node under test: it sends states and primary commands, and times the answers."""

import gc
import itertools
import os
import sys
import time
from contextlib import contextmanager
from unittest import mock

import rclpy
from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from rclpy.signals import SignalHandlerOptions

from benchmarks.processes import BenchmarkError, Child
from drbcbf_ros.bringup.isolation import local_environment, private_domain
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.runtime.topics import stamp_of

_PATIENCE = 120.0  # [s]
_STATUSES = 4000  # more than one round brings
_namespaces = (f"/bench_{number}" for number in itertools.count())


@contextmanager
def private_ros():
    """Start ROS in a domain of its own on this machine, for this process and its children."""
    if status_class() is None:
        raise BenchmarkError("FilterStatus is not generated; run the benchmark through scripts/env")
    with private_domain() as domain, mock.patch.dict(os.environ, local_environment(domain), clear=True):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        # This keeps one DDS participant up throughout, as on a running robot. A new one is slower to discover others.
        anchor = rclpy.create_node("anchor")
        gc.disable()  # the probe's own pauses would count against the node
        try:
            yield
        finally:
            gc.enable()
            anchor.destroy_node()
            rclpy.try_shutdown()


class Probe:
    """A context manager that starts one node, ``python -m *arguments``, in a namespace of its own."""

    def __init__(self, name, arguments):
        namespace = next(_namespaces)
        self._node = node = rclpy.create_node("probe", namespace=namespace)
        self._arrivals, self._statuses = {}, []  # when each command came, by its stamp
        self.compute_times = []  # [s], as the statuses of the last ``play`` report them
        self._states = node.create_publisher(Vector3Stamped, "state", 10)
        self._primaries = node.create_publisher(WrenchStamped, "cmd_primary", 10)
        self._state, self._primary = Vector3Stamped(), WrenchStamped()
        node.create_subscription(WrenchStamped, "cmd_safe", self._on_command, 100)
        self._waiter = Waiter(node, services=False)
        # DDS delivers statuses all the while. Python reads them after a round, or the probe would need a core itself.
        node.create_subscription(status_class(), "filter_status", self._statuses.append, _STATUSES)
        self._status_waiter = Waiter(node, services=False)
        self._started = time.perf_counter()
        self.child = Child(name, [sys.executable, "-m", *arguments, "--ros-args", "-r", f"__ns:={namespace}"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.__exit__()
        self._waiter.close()
        self._status_waiter.close()
        self._node.destroy_node()

    def feed_until(self, done, what):
        """Send a state at rest and a zero command, at 100 Hz, until ``done()``."""
        deadline = time.perf_counter() + _PATIENCE
        while not done():
            if self.child.process.poll() is not None or time.perf_counter() > deadline:
                raise self.child.failure(f"never {what}")
            self._send_primary((0.0, 0.0, 0.0))
            self._send_state((0.0, 0.0, 0.0))
            self._listen(time.perf_counter() + 0.01)

    def first_output(self):
        """The seconds from starting the process to receiving its first command."""
        self.feed_until(lambda: self._arrivals, "published a command")
        return min(self._arrivals.values()) - self._started

    def play(self, states, primaries, period):
        """Send distinct states a ``period`` apart, with a primary command midway between each two.

        Returns when each was sent and when the first command computed from it came back (None if none did) [s].
        """
        self._take_statuses()
        self._listen(time.perf_counter() + 0.05)
        self._arrivals.clear()
        sent, due = [], time.perf_counter()
        for state, primary in zip(map(tuple, states.tolist()), primaries.tolist(), strict=True):
            self._send_primary(primary)
            self._listen(due + period / 2)
            sent.append((state, *self._send_state(state)))
            due = max(due + period, time.perf_counter())  # late, it sends no burst to catch up
            self._listen(due)
        self._listen(time.perf_counter() + 0.1)
        firsts = [status for status in self._take_statuses() if status.new_state and status.mode != status.STOP]
        self.compute_times = [status.compute_time for status in firsts]
        answers = {tuple(status.state): stamp_of(status) for status in firsts}
        # A relay copies the state's stamp. The filter stamps its own time, and its status says which state it used.
        return [(when, self._arrivals.get(answers.get(state, stamp))) for state, stamp, when in sent]

    def _send_primary(self, values):
        torque = self._primary.wrench.torque
        torque.x, torque.y, torque.z = values
        set_stamp(self._primary, time.time_ns())
        self._primaries.publish(self._primary)

    def _send_state(self, values):
        vector, stamp = self._state.vector, time.time_ns()
        vector.x, vector.y, vector.z = values
        set_stamp(self._state, stamp)
        when = time.perf_counter()
        self._states.publish(self._state)
        return stamp, when

    def _listen(self, until):
        while (left := until - time.perf_counter()) > 0:
            self._waiter.receive(left)

    def _on_command(self, message):
        now = time.perf_counter()
        self._arrivals.setdefault(stamp_of(message), now)

    def _take_statuses(self):
        """All that have come since the last call."""
        self._statuses.clear()
        count = -1
        while count < len(self._statuses):
            count = len(self._statuses)
            self._status_waiter.receive(0.0)
        return self._statuses
