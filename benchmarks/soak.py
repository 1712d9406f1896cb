"""Feed the filter node both inputs at 1 kHz for ten minutes, and see that memory stays flat and no backlog grows.

    scripts/env python benchmarks/soak.py [--seconds 600] [--rate 1000]

Each state carries its own serial number, which comes back in ``filter_status``. The time from publishing the state
to the filter's stamp on its command would grow with any backlog. Exit status 1 means that a check failed.
"""

import argparse
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from drbcbf_ros.bringup.isolation import local_environment, private_domain
from drbcbf_ros.nodes.context import ros_context
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.runtime.topics import stamp_of

FILTER = ("-m", "drbcbf_ros", "filter", "spacecraft", "--set", "proof=skip", "--ros-args", "--log-level", "error")
WINDOWS = 10
MOST_GROWTH = 2.0  # [MB], from the end of the first window
LEAST_ANSWERED = 0.95  # the share of states; one that is overtaken by the next is dropped by design
SERIALS, SERIAL_UNIT = 100_000, 1e-9


@dataclass
class Window:
    """What was seen in one tenth of the run."""

    sent: int = 0
    modes: list[int] = field(default_factory=lambda: [0, 0, 0, 0])
    latencies: list[float] = field(default_factory=list)
    memory: float = 0.0


class Driver:
    """A spacecraft rate that swings toward the limit and back, so that ticks both pass and intervene."""

    def __init__(self, rate):
        self.node = Node("soak", start_parameter_services=False)
        self.window, self._period, self._serial = Window(), 1.0 / rate, 0
        self._sent_at = [0] * SERIALS
        self._states = self.node.create_publisher(Vector3Stamped, "state", qos_profile_sensor_data)
        self._commands = self.node.create_publisher(WrenchStamped, "cmd_primary", qos_profile_sensor_data)
        self.node.create_subscription(status_class(), "filter_status", self._on_status, 1000)
        self.node.create_subscription(WrenchStamped, "cmd_safe", lambda message: None, 1)
        self._waiter = Waiter(self.node, services=False)

    def run(self, seconds):
        """Publish for this long, and return what was seen."""
        self.window, state, command = Window(), Vector3Stamped(), WrenchStamped()
        command.wrench.torque.z = 1.0
        due = time.monotonic()
        end = due + seconds
        while due < end:
            self._serial = (self._serial + 1) % SERIALS
            state.vector.x, state.vector.z = self._serial * SERIAL_UNIT, 0.8 + 0.08 * math.sin(due)
            self._sent_at[self._serial] = time.time_ns()
            self._states.publish(state)
            self._commands.publish(command)
            self.window.sent += 1
            due = max(due + self._period, time.monotonic() - self._period)
            self._waiter.receive(0.0)
            while (left := due - time.monotonic()) > 0.0:
                self._waiter.receive(left)
        return self.window

    def _on_status(self, status):
        self.window.modes[status.mode] += 1
        if status.new_state:
            sent = self._sent_at[round(status.state[0] / SERIAL_UNIT)]
            self.window.latencies.append((stamp_of(status) - sent) / 1e6)


def resident_megabytes(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def soak(process, seconds, rate):
    driver, windows = Driver(rate), []
    while not driver.run(0.2).latencies:
        if process.poll() is not None:
            sys.exit("soak: the filter node did not start")
    print("  time   sent/s  answered  median ms  99% ms  memory MB   pass / filtered / backup / stop")
    for number in range(1, WINDOWS + 1):
        window = driver.run(seconds / WINDOWS)
        if process.poll() is not None or not window.latencies:
            sys.exit("soak: the filter node stopped answering")
        window.memory = resident_megabytes(process)
        windows.append(window)
        median, tail = np.percentile(window.latencies, [50, 99])
        print(
            f"{number * seconds / WINDOWS:6.0f} {window.sent * WINDOWS / seconds:8.0f}"
            f" {len(window.latencies) / window.sent:9.1%} {median:10.3f} {tail:7.3f} {window.memory:10.1f}  ",
            " / ".join(map(str, window.modes)),
            flush=True,
        )
    return windows


def verdicts(windows, seconds, rate):
    growth = max(window.memory for window in windows) - windows[0].memory
    slowest = max(np.median(window.latencies) for window in windows)
    sent = sum(window.sent for window in windows)
    answered = sum(len(window.latencies) for window in windows) / sent
    return {
        f"inputs came at {sent / seconds:.0f} Hz": sent >= 0.98 * rate * seconds,
        f"memory grew by {growth:.2f} MB": growth <= MOST_GROWTH,
        f"the slowest window's median latency was {slowest:.3f} ms": slowest <= 1000 / rate,
        f"{answered:.1%} of states were answered": answered >= LEAST_ANSWERED,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--rate", type=float, default=1000.0, help="of each input [Hz]")
    args = parser.parse_args()
    if not (args.seconds >= 1.0 and 10.0 <= args.rate <= 10_000.0):
        parser.error("give at least 1 second, and a rate from 10 to 10000")
    with private_domain() as domain:
        environment = local_environment(domain)
        os.environ.clear()
        os.environ.update(environment)
        process = subprocess.Popen([sys.executable, *FILTER])
        try:
            with ros_context([]):
                windows = soak(process, args.seconds, args.rate)
        finally:
            process.terminate()
            process.wait()
    checks = verdicts(windows, args.seconds, args.rate)
    for text, passed in checks.items():
        print("ok    " if passed else "FAILED", text)
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
