"""Runs to replay, and `drbcbf replay` as a function."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout

from bag_fixtures import message
from printed import without_progress

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.bags.offline import blank_message, record_run
from drbcbf_ros.cli.main import main
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.simulation.plant import SimulatedPlant, primary_controller

SECOND = 10**9
EPOCH = 1_700_000_000 * SECOND


def drbcbf_replay(*arguments):
    """The exit status, and all that was printed."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(["replay", *map(str, arguments)])
    return status, without_progress(errors.getvalue()) + output.getvalue()


def summary_of(*arguments):
    status, output = drbcbf_replay(*arguments, "--json")
    assert status in (0, 1), output
    summary = json.loads(output)
    assert status == summary["violation"]
    return summary


def refusal_of(*arguments):
    status, output = drbcbf_replay(*arguments)
    assert status == 2 and output.count("\n") == 1, output
    return output


def record_eventful_run(path):
    """12 s of the spacecraft at 20 Hz. Returns the ticks.

    The primary command is silent from 2 to 3 s, the state from 9 to 11 s, and the limits change at 6 s.
    """
    config = load_config("spacecraft")
    safety = build_filter(config)
    world, planner = SimulatedPlant(config, safety.plant), primary_controller(config, safety.plant)
    runtime, ticks = Runtime(config, safety), []
    with record_run(path, config, safety) as recorder:
        for index in range(240):
            now = index / 20
            if index == 120:
                config = config.updated({"plant.max_rate": 1.2, "plant.max_torque": 0.9})
                safety = build_filter(config)
                runtime.reconfigure(config, safety)
                recorder.reconfigure(now, config, safety)
            if not 9 <= now < 11:
                runtime.on_state(now, world.state.tolist(), age=0.0)
            if not 2 <= now < 3:
                runtime.on_command(now, planner(now, world.state).tolist())
            ticks.append(runtime.tick(now))
            recorder(ticks[-1])
            world.advance(ticks[-1].command, 0.05)
        ticks.append(runtime.stop(12.0, "the node is shutting down"))
        recorder(ticks[-1])
    return ticks


def odometry(stamp, x, speed=0.0):
    content = blank_message("nav_msgs/msg/Odometry")
    content.header.stamp.sec, content.header.stamp.nanosec = divmod(stamp, SECOND)
    content.pose.pose.position.x, content.twist.twist.linear.x = x, speed
    content.pose.pose.orientation.w = 1.0
    return content


def twist(speed):
    vectors = (message("geometry_msgs/msg/Vector3", x, 0.0, 0.0) for x in (speed, 0.0))
    return message("geometry_msgs/msg/Twist", *vectors)


def drive(seconds, odom="/odom", cmd_vel=None):
    """A robot with no filter, going along x from 0 at 0.4 m/s, logged at 50 Hz."""
    entries = []
    for index in range(round(seconds * 50)):
        time = EPOCH + index * SECOND // 50
        entries.append((odom, time, odometry(time, 0.008 * index, 0.4)))
        if cmd_vel:
            entries.append((cmd_vel, time + 1000, twist(0.4)))
    return entries
