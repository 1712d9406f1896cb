"""Drive BARN worlds through the filter node over DDS, beside the same runs through the library.

    scripts/env python -m benchmarks.barn.over_dds FOLDER [--worlds 6] [--real-time | --ir-sim]
    scripts/env python -m benchmarks.barn.over_dds FOLDER --hours 1

The node runs `lidar_robot` unchanged, and hears only Odometry, LaserScan, transforms and commands. It follows /clock,
which waits for each answer, or with --real-time the wall's clock, which does not. With --hours one node drives world
after world for that long, and its memory is watched. Exit status 1 means a contact, or memory that grew.
"""

import argparse
import array
import itertools
import math
import os
import sys
import time

import numpy as np
from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from tqdm import tqdm
from visualization_msgs.msg import MarkerArray

from benchmarks.barn import worlds
from benchmarks.barn.drive import MOUNT, PERIOD, Base, drive
from benchmarks.barn.guards import Filter
from benchmarks.barn.independent import IrSim
from benchmarks.barn.planners import PLANNERS
from benchmarks.processes import BenchmarkError, Child
from benchmarks.ros import usage
from drbcbf_ros.bringup.isolation import local_environment, private_domain
from drbcbf_ros.nodes.context import ros_context
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.messages import status_class

FILTER = ("-m", "drbcbf_ros", "filter", "lidar_robot", "--set", "proof=skip", "--ros-args", "--log-level", "error")
MOST_GROWTH = 2.0  # [MB], from the end of the first tenth
_PAUSE = 1.0  # [s] between two runs, in which the robot is carried to the next start
_PATIENCE, _LONGEST_ANSWER = 120.0, 0.2  # [s] for the node to start, and to answer a state


class Remote:
    """A guard that is the node. Its times start at 0 with each run. ``answers`` are the waits for a command [s]."""

    def __init__(self, child, real_time):
        self.node = node = Node("robot", start_parameter_services=False)
        self._child, self._real_time, self.answers, self.unanswered = child, real_time, [], 0
        self.pid = child.process.pid
        self._origin = self._stamp = time.time_ns()
        self._command, self._status = (0.0, 0.0), None
        self._odometry, self._link = Odometry(child_frame_id="base_link"), TransformStamped(child_frame_id="base_link")
        self._odometry.header.frame_id = self._link.header.frame_id = "odom"
        self._states, self._plans = (
            node.create_publisher(Odometry, "state", 1),
            node.create_publisher(Twist, "cmd_primary", 1),
        )
        self._scans = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._links, self._clock = (
            node.create_publisher(TFMessage, "/tf", 100),
            node.create_publisher(Clock, "/clock", 1),
        )
        mount = TransformStamped(child_frame_id="laser")
        mount.header.frame_id, mount.transform.translation.x = "base_link", MOUNT
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=[mount]))
        node.create_subscription(Twist, "cmd_safe", self._on_command, 10)
        node.create_subscription(status_class(), "filter_status", self._on_status, 10)
        self._waiter = Waiter(node, services=False)
        heard = self._states, self._plans, self._scans, self._links
        if not self._wait(lambda: self._status and all(one.get_subscription_count() for one in heard), _PATIENCE):
            raise child.failure("did not start")

    def watch_markers(self):
        """Make the node draw, as RViz would."""
        self.node.create_subscription(MarkerArray, "filter_markers", lambda _: None, 1, raw=True)
        self._waiter.renew()

    def restart(self):
        """Begin another run."""
        self._origin = max(self._stamp, time.time_ns() * self._real_time) + round(_PAUSE * 1e9)

    def observe_scan(self, ranges, *, pose, time, **shape):
        scan = LaserScan(ranges=array.array("f", ranges.astype(np.float32).tobytes()), **shape)
        scan.header.frame_id = "laser"
        self._move_to(max(self._stamp, self._origin))
        set_stamp(scan, self._origin + round(time * 1e9))
        self._scans.publish(scan)

    def command(self, state, primary, now):
        state, primary = state.tolist(), primary.tolist()
        self._move_to(self._origin + round(now * 1e9))
        plan, pose, twist, link = Twist(), self._odometry.pose.pose, self._odometry.twist.twist, self._link.transform
        (plan.linear.x, plan.angular.z), (twist.linear.x, twist.angular.z) = primary, state[3:]
        for place, turn in ((pose.position, pose.orientation), (link.translation, link.rotation)):
            place.x, place.y, turn.z, turn.w = *state[:2], math.sin(state[2] / 2), math.cos(state[2] / 2)
        set_stamp(self._odometry, self._stamp)
        set_stamp(self._link, self._stamp)
        self._plans.publish(plan)
        self._states.publish(self._odometry)
        began = time.monotonic()
        self._links.publish(TFMessage(transforms=[self._link]))

        def is_answered():
            status = self._status
            is_new = list(status.state[:2]) == state[:2] and list(status.primary) in ([], primary)
            return is_new and tuple(status.command) == self._command

        left = (self._stamp - time.time_ns()) / 1e9 + PERIOD if self._real_time else _LONGEST_ANSWER
        if self._wait(is_answered, left):
            self.answers.append(time.monotonic() - began)
            return self._command
        self.unanswered += 1
        return 0.0, 0.0  # as a base with a timeout of its own

    def _move_to(self, stamp):
        self._stamp = stamp
        if self._real_time:
            self._wait(lambda: False, (stamp - time.time_ns()) / 1e9)
        else:
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(stamp, 10**9)
            self._clock.publish(clock)

    def _wait(self, condition, longest):
        end = time.monotonic() + longest
        while not (is_met := condition()) and (left := end - time.monotonic()) > 0:
            if self._child.process.poll() is not None:
                raise self._child.failure("ended")
            self._waiter.receive(min(left, 0.1))
        return is_met

    def _on_command(self, message):
        self._command = message.linear.x, message.angular.z

    def _on_status(self, status):
        self._status = status


def compare(remote, all_worlds, count, simulator):
    """Print a row for each planner. Returns whether no run through the node ended in a contact."""
    numbers, pid = np.linspace(0, len(all_worlds) - 1, count).round().astype(int).tolist(), remote.pid
    print(f"worlds {', '.join(map(str, numbers))}")
    print("planner   through   goal  stuck  contact  least clearance  time to the goals that both reach")
    contacts, driven, began = 0, 0.0, usage.processor_time(pid)
    for name, planner in PLANNERS.items():
        runs = {"library": [], "node": []}
        for number in tqdm(numbers, name, leave=False, disable=None):
            world = all_worlds[number]
            runs["library"].append(drive(world, planner(world), Filter(), number, simulator=simulator))
            remote.restart()
            runs["node"].append(drive(world, planner(world), remote, number, simulator=simulator))
        both = [index for index in range(count) if all(one[index].end == "goal" for one in runs.values())]
        for way, outcomes in runs.items():
            ends = [sum(outcome.end == end for outcome in outcomes) for end in ("goal", "stuck", "contact")]
            least, taken = min(one.clearance for one in outcomes), sum(outcomes[index].duration for index in both)
            print(f"{name:<9} {way:<8} {ends[0]:5} {ends[1]:6} {ends[2]:8} {least:14.3f} m {taken:8.1f} s", flush=True)
        contacts += sum(outcome.end == "contact" for outcome in runs["node"])
        driven += sum(outcome.duration for outcome in runs["node"])
    median, tail = 1e3 * np.percentile(remote.answers, [50, 99])
    print(f"state to command and status: median {median:.2f} ms, 99 % {tail:.2f} ms")
    print(f"{remote.unanswered} of {remote.unanswered + len(remote.answers)} states were not answered in time")
    print(f"the node took {(usage.processor_time(pid) - began) / driven:.1%} of a core for each second of driving")
    return not contacts


def soak(remote, all_worlds, seconds):
    """Print the node's memory after each tenth. Returns whether it stayed flat, with no contact."""
    remote.watch_markers()
    runs = zip(itertools.cycle(all_worlds), itertools.cycle(PLANNERS.values()), itertools.count())
    driven, ends, sizes = 0.0, dict.fromkeys(("goal", "stuck", "contact"), 0), []
    for tenth in range(1, 11):
        while driven < seconds * tenth / 10:
            world, planner, seed = next(runs)
            remote.restart()
            outcome = drive(world, planner(world), remote, seed)
            driven, ends[outcome.end] = driven + outcome.duration, ends[outcome.end] + 1
        sizes.append(usage.memory(remote.pid))
        print(f"{driven:6.0f} s {sizes[-1]:7.1f} MB  {ends}", flush=True)
    print(f"memory grew by {max(sizes) - sizes[0]:.2f} MB; {remote.unanswered} states were not answered in time")
    return max(sizes) - sizes[0] <= MOST_GROWTH and not ends["contact"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help=f"which holds {worlds.FILE}")
    parser.add_argument("--worlds", type=int, default=6, help="how many, evenly spread")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument("--real-time", action="store_true", help="follow the wall's clock")
    pace.add_argument("--ir-sim", action="store_true", help="simulate in ir-sim, which is slower than that")
    parser.add_argument("--hours", type=float, default=0.0, help="of driving, to watch the node's memory")
    args = parser.parse_args()
    if not (args.worlds >= 1 and 0.0 <= args.hours <= 1000.0):
        parser.error("give at least 1 world, and from 0 to 1000 hours")
    try:
        all_worlds = worlds.load(args.folder)
        with private_domain() as domain:
            environment = local_environment(domain)
            os.environ.clear()
            os.environ.update(environment)
            command = [sys.executable, *FILTER, "-p", f"use_sim_time:={not args.real_time}"]
            with Child("the filter node", command) as child, ros_context([]):
                remote = Remote(child, args.real_time)
                if args.hours:
                    return int(not soak(remote, all_worlds, 3600 * args.hours))
                return int(not compare(remote, all_worlds, args.worlds, IrSim if args.ir_sim else Base))
    except BenchmarkError as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
