"""Real processes over real DDS, in a domain of their own, driven from one thread.

Nothing moves except inside ``World.until``: that publishes the streams, fills the feeds and watches the processes.

A test must pass though a busy machine holds up either side. So it waits for what lasts, or looks back with
``since``, and allows for messages from before its last action and for timeouts that it did not cause. To try that, set
DRBCBF_HOLD_UPS to a seed: every other wait then begins with the test or its processes held up for up to 0.9 s.
"""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from unittest import mock

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from drbcbf_ros.bringup.isolation import local_environment, private_domain

PATIENCE = 90.0  # [s]; only a failing test waits this long
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@contextmanager
def ros_world(folder):
    """A World whose logs go to ``folder``. Its processes end with it."""
    with private_domain() as domain:
        environment = local_environment(domain) | {"ROS_LOG_DIR": str(folder / "ros_log")}
        world = World(environment, folder)
        try:
            yield world
        finally:
            world.close()


def _new_node(name, environment):
    context = rclpy.Context()
    with mock.patch.dict(os.environ, environment, clear=True):
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        return rclpy.create_node(name, context=context, start_parameter_services=False, enable_rosout=False)


class Process:
    """A child in a process group of its own, with both output streams in ``log``."""

    def __init__(self, command, environment, log_path):
        self.log_path, self.may_end, self.is_frozen = log_path, False, False
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def signal(self, number):
        self.is_frozen = {signal.SIGSTOP: True, signal.SIGCONT: False}.get(number, self.is_frozen)
        self.popen.send_signal(number)

    def end(self):
        if self.popen.poll() is None:
            self.popen.terminate()
            self.popen.send_signal(signal.SIGCONT)
            try:
                self.popen.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
                self.popen.wait()


class Feed(list):
    """Every message heard on a topic."""

    def __init__(self, world, kind, topic, qos):
        self._world, self.topic = world, topic
        self.subscription = world.node.create_subscription(kind, topic, lambda message: self.append(message), qos)

    def next(self, matches=lambda message: True, *, since=None):
        """The first message that matches, among those still to come or else from the index ``since`` on."""
        position = len(self) if since is None else since

        def found():
            nonlocal position
            while position < len(self) and not matches(self[position]):
                position += 1
            return position < len(self)

        self._world.until(found, lambda: f"a matching message on {self.topic}; the last was {self[-1:]}")
        return self[position]

    def take(self, count):
        """The next ``count`` messages."""
        start = len(self)
        self._world.until(lambda: len(self) >= start + count, f"{count} messages on {self.topic}")
        return self[start : start + count]


class Stream:
    """Publishes ``message`` over and over: a message, a function that makes one, or None for silence."""

    def __init__(self, publisher, message, rate):
        self.publisher, self.message = publisher, message
        self._period, self._due = 1.0 / rate, 0.0

    def pump(self):
        if self.message is not None and time.monotonic() >= self._due:
            self._due = time.monotonic() + self._period
            self.publisher.publish(self.message() if callable(self.message) else self.message)


class World:
    """A probe node, and the processes that it talks to."""

    def __init__(self, environment, folder):
        self.environment, self.folder = environment, folder
        self.node = _new_node("probe", environment)
        self._executor = SingleThreadedExecutor(context=self.node.context)
        self._executor.add_node(self.node)
        self._processes, self._streams, self._clients = [], [], {}
        seed = environment.get("DRBCBF_HOLD_UPS")
        self._dice = random.Random(f"{seed} {folder.name}") if seed else None

    def start(self, *command, **environment):
        """Start a process; unless it is handed to ``finish``, its ending fails the test."""
        log_path = self.folder / f"process_{len(self._processes)}.log"
        self._processes.append(Process(list(map(str, command)), self.environment | environment, log_path))
        return self._processes[-1]

    def drbcbf(self, *arguments, **environment):
        return self.start(sys.executable, "-m", "drbcbf_ros", *arguments, **environment)

    def finish(self, process):
        """Wait for a process to end, and return its status."""
        process.may_end = True
        self.until(lambda: process.popen.poll() is not None, "a process to end")
        return process.popen.returncode

    @contextmanager
    def another_node(self, name):
        """A node that is a DDS participant of its own, and is never spun."""
        node = _new_node(name, self.environment)
        try:
            yield node
        finally:
            node.destroy_node()
            node.context.try_shutdown()

    def listen(self, kind, topic, qos=1000):
        return Feed(self, kind, topic, qos)

    def stream(self, kind, topic, message=None, *, rate=50.0, qos=10):
        self._streams.append(Stream(self.node.create_publisher(kind, topic, qos), message, rate))
        return self._streams[-1]

    def diagnostics(self):
        return self.listen(DiagnosticArray, "/diagnostics")

    def until(self, condition, what="a condition"):
        """Spin until ``condition()`` holds. ``what`` is the text, or gives the text, for a failure."""
        if self._dice and self._dice.random() < 0.5:
            self._hold_up(self._dice.uniform(0.1, 0.9), ourselves=self._dice.random() < 0.5)
        deadline = time.monotonic() + PATIENCE
        while not condition():
            dead = [one for one in self._processes if not one.may_end and one.popen.poll() is not None]
            if dead or time.monotonic() > deadline:
                logs = "\n".join(f"--- {one.popen.args}\n{one.log[-3000:]}" for one in dead or self._processes)
                cause = "a process ended" if dead else "time ran out"
                raise AssertionError(f"{cause} while waiting for {what() if callable(what) else what}\n{logs}")
            for stream in self._streams:
                stream.pump()
            self._executor.spin_once(timeout_sec=0.005)

    def _hold_up(self, seconds, *, ourselves):
        held, end = [one for one in self._processes if not (ourselves or one.is_frozen)], time.monotonic() + seconds
        for process in held:
            process.signal(signal.SIGSTOP)
        while time.monotonic() < end:
            for stream in () if ourselves else self._streams:
                stream.pump()
            time.sleep(0.005)
        for process in held:
            process.signal(signal.SIGCONT)

    def request(self, kind, name, request):
        """Send a service request, and return its future."""
        if name not in self._clients:
            self._clients[name] = self._connect(kind, name)
        return self._clients[name].call_async(request)

    def _connect(self, kind, name):
        """A server can lose its answer to a client that it has yet to discover, so ask for nothing until it answers."""
        client, nothing, futures, due = self.node.create_client(kind, name), kind.Request(), [], 0.0
        if kind is ChangeState:
            nothing.transition.label = "nothing"

        def answered():
            nonlocal due
            if client.service_is_ready() and time.monotonic() >= due:
                due = time.monotonic() + 1.0
                futures.append(client.call_async(nothing))
            return any(future.done() for future in futures)

        self.until(answered, f"the service {name}")
        return client

    def call(self, kind, name, request):
        future = self.request(kind, name, request)
        self.until(future.done, f"an answer from {name}")
        return future.result()

    def set_parameters(self, node, values):
        """Set them all or none; the result has ``successful`` and ``reason``."""
        return self.call(SetParametersAtomically, f"{node}/set_parameters_atomically", setting(values)).result

    def get_parameter(self, node, name):
        answer = self.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=[name]))
        return parameter_value_to_python(answer.values[0])

    def transition(self, node, label):
        """Ask for a lifecycle transition, and return whether it succeeded."""
        request = ChangeState.Request()
        request.transition.label = label
        return self.call(ChangeState, f"{node}/change_state", request).success

    def lifecycle_state(self, node):
        return self.call(GetState, f"{node}/get_state", GetState.Request()).current_state.label

    def close(self):
        for process in self._processes:
            process.end()
        self._executor.shutdown()
        self.node.destroy_node()
        self.node.context.try_shutdown()


def setting(values):
    """A request to set these parameters."""
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return SetParametersAtomically.Request(parameters=parameters)


def diagnostic(array, group):
    """The status of a filter's /diagnostics message that is called filter, inputs or assumptions."""
    return next(status for status in array.status if status.name.endswith(f": {group}"))


def values_of(status):
    return {pair.key: pair.value for pair in status.values}
