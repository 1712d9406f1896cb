"""A filter node in a process of its own, with a sensor, a planner and listeners around it."""

import time
from contextlib import contextmanager

from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from ros_harness import diagnostic

from drbcbf_ros.nodes.filter.clocks import steady
from drbcbf_ros.nodes.messages import status_class

PASS, FILTERED, BACKUP, STOP = range(4)
NO_HURRY_TO_STOP = {"prediction_time": 60.0}  # so that a held-up node cannot skip the BACKUP between PASS and STOP


def rate(x=0.0, y=0.0, z=0.0):
    message = Vector3Stamped()
    message.vector.x, message.vector.y, message.vector.z = x, y, z
    return message


def torque(x=0.0, y=0.0, z=0.0):
    message = WrenchStamped()
    message.wrench.torque.x, message.wrench.torque.y, message.wrench.torque.z = x, y, z
    return message


def stamped(message, behind=0.0):
    """For a stream: the message, each time with a stamp this many seconds before the present."""

    def make():
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns() - round(behind * 1e9), 10**9)
        return message

    return make


def stamp_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def torque_of(message):
    return [message.wrench.torque.x, message.wrench.torque.y, message.wrench.torque.z]


def rules(values):
    return [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]


class Rig:
    """By default the spacecraft, with silent inputs. ``command`` is what starts the node, up to its ROS arguments."""

    def __init__(
        self,
        world,
        namespace,
        parameters=None,
        *,
        config="spacecraft",
        types=(Vector3Stamped, WrenchStamped, WrenchStamped),
        command=None,
        qos=10,
        **environment,
    ):
        self.world, self.name = world, f"/{namespace}/drbcbf_filter"
        self.state = world.stream(types[0], f"/{namespace}/state", qos=qos)
        self.primary = world.stream(types[1], f"/{namespace}/cmd_primary", qos=qos)
        self.safe = world.listen(types[2], f"/{namespace}/cmd_safe")
        self.status = world.listen(status_class(), f"/{namespace}/filter_status")
        self.diagnostics = world.diagnostics()
        ros_args = ["--ros-args", "-r", f"__ns:=/{namespace}", *rules({"proof": "skip"} | (parameters or {}))]
        if command is None:
            self.process = world.drbcbf("filter", config, *ros_args, **environment)
        else:
            self.process = world.start(*command, *ros_args, **environment)

    def drive(self, state, primary, mode=PASS):
        """Stream these inputs, and return the first status of this mode."""
        self.state.message, self.primary.message = state, primary
        return self.reaches(mode)

    def cruise(self):
        """Stream a harmless state and torque until that torque comes out."""
        self.state.message, self.primary.message = rate(0.1), torque(0.25)
        wanted = PASS, [0.1, 0.0, 0.0], [0.25, 0.0, 0.0]
        self.status.next(lambda status: (status.mode, list(status.state), list(status.command)) == wanted)
        self.safe.next(lambda message: torque_of(message) == [0.25, 0.0, 0.0])

    def reaches(self, mode, reason=""):
        """The next such status. Topics connect one by one, so this first waits until the commands are heard too."""
        self.safe.next(since=0)
        return self.status.next(lambda status: status.mode == mode and reason in status.reason)

    def catches_up(self):
        """The first PASS that the node decides from now on. Not for simulated time."""
        now = steady()
        return self.status.next(lambda status: status.mode == PASS and status.time > now)

    def says(self, group, words, since=None):
        """The next diagnostic status of this group whose message has these words."""

        def matches(array):
            status = diagnostic(array, group)
            return status.hardware_id == self.name and words in status.message

        return diagnostic(self.diagnostics.next(matches, since=since), group)

    def sent_with(self, status):
        """The command that went out with this status."""
        return self.safe.next(lambda message: message.header.stamp == status.header.stamp, since=0)

    def set(self, values):
        return self.world.set_parameters(self.name, values)

    @contextmanager
    def changed(self, values):
        """Have these parameters for a while."""
        before = {name: self.world.get_parameter(self.name, name) for name in values}
        assert self.set(values).successful
        try:
            yield
        finally:
            assert self.set(before).successful
