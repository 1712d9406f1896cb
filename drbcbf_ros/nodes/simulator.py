"""The simulated plant: takes ``cmd_safe``, publishes the state, and ends with a verdict."""

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from drbcbf_ros.assembly.build import settings_of
from drbcbf_ros.bringup.description import FILTER, PRIMARY, SIMULATOR, node_name
from drbcbf_ros.bringup.pacing import Pacer
from drbcbf_ros.bringup.trace import Sample, describe_loop, fallbacks_of, run_of
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.result import Mode
from drbcbf_ros.nodes.laser import scanner_for
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.nodes.scenario import IDLE, Outlet, Scenario, run_node
from drbcbf_ros.runtime.machine import constant_backup
from drbcbf_ros.runtime.topics import SAFE, STATUS
from drbcbf_ros.simulation.plant import SimulatedPlant
from drbcbf_ros.simulation.run import describe, tick_count

PATIENCE = 120.0  # [s] for the other nodes to come up, or for the filter to answer


class Simulator:
    """The node's ends of the topics, and the latest of all that it has heard."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, node = scenario, scenario.node
        self._count, self._period = tick_count(scenario.config), scenario.config["simulation.period"]
        self._world = SimulatedPlant(scenario.config, scenario.plant)
        self._peers = scenario.peers(FILTER, PRIMARY)
        self._pacer: Pacer | None = None
        self._command: list[float] = []
        self._primary = [float("nan")] * len(scenario.plant.inputs)
        self._status: Any = None
        self._facts: dict[str, str] = {}  # the filter's /diagnostics
        self._outlets = [Outlet(node, topic, 10) for topic in scenario.topics.states]
        self._scanner = scanner_for(node, scenario.config, self._world.surroundings)
        if self._scanner is not None:
            self._outlets[0].name_frames(self._scanner.frame, self._scanner.base)
        scenario.subscribe(scenario.topics.safe, self._on_command, 1)
        scenario.subscribe(scenario.topics.primary, self._on_primary, 1)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        if (kind := status_class()) is not None:
            node.create_subscription(kind, STATUS, self._on_status, 1)

    def wait_for_peers(self) -> bool:
        """Wait until both ends of each link in the loop know of the other. False if a signal came first."""
        start = time.monotonic()
        while missing := self._missing():
            if time.monotonic() - start > PATIENCE:
                raise DrbcbfError(f"the simulator has waited {PATIENCE:.0f} s for {missing}; is every node running?")
            if not self._scenario.spin():
                return False
        return True

    def run(self) -> Iterator[Sample]:
        """Run the scenario to its end, or to a signal."""
        world = self._world
        config, plant = self._scenario.config, self._scenario.plant
        backup = constant_backup(plant) if settings_of(config, plant).verified else None
        pacer = self._pacer = Pacer(world, self._period, time.monotonic(), np.array(self._command), backup)
        for index in range(self._count):
            state = world.state.tolist()
            stamp = time.time_ns() - round((time.monotonic() - pacer.sampled) * 1e9)
            for outlet in self._outlets:
                outlet.publish(state, stamp)
            if self._scanner is not None:
                self._scanner.sample(index * self._period, state, stamp)
            safety = world.safety()
            if not self._finish_period(pacer):
                return
            heard, kernel = (self._primary, self._command, self._mode()), self._facts["kernel"]
            reason = self._facts.get("reason", "") if self._status is None else self._status.reason
            yield Sample(index * self._period, state, *heard, safety, world.lowest_safety, pacer.waited, kernel, reason)

    def _finish_period(self, pacer: Pacer) -> bool:
        while (wait := pacer.time_to_sample(time.monotonic())) != 0:
            if not self._scenario.spin(IDLE if wait is None else wait):
                return False
            if pacer.time_to_sample(now := time.monotonic()) is None and now - pacer.sampled > PATIENCE:
                raise DrbcbfError(f"the simulator has had no command on {SAFE} for {PATIENCE:.0f} s")
        pacer.sample(time.monotonic())
        return True

    def _missing(self) -> str:
        topics = self._scenario.topics
        if not (self._command and "mode" in self._facts):
            return f"the filter's {SAFE} and /diagnostics"
        for topic in (*topics.states, topics.primary):
            if self._facts[f"{topic.name} publishers"] == "0":
                return f"the filter to find a publisher of {topic.name}"
        for topic, outlet in zip(topics.states, self._outlets, strict=True):
            if absent := outlet.unheard_by(self._peers):
                return f"{', '.join(absent)} to subscribe to {topic.name}"
        for name, publisher in self._scanner.publishers.items() if self._scanner else ():
            listeners = [peer for peer in self._peers if peer != node_name(PRIMARY)]
            if self._facts[f"{name} publishers"] == "0" or publisher.get_subscription_count() < len(listeners):
                return f"{', '.join(listeners)} to hear the source {name}"
        return ""

    def _on_command(self, values: list[float]) -> None:
        self._command = values
        if self._pacer is not None:
            self._pacer.on_command(time.monotonic(), np.array(values))

    def _on_primary(self, values: list[float]) -> None:
        self._primary = values

    def _on_status(self, status: Any) -> None:
        self._status = status

    def _on_diagnostics(self, array: Any) -> None:
        ours = [status for status in array.status if status.hardware_id.endswith(f"/{node_name(FILTER)}")]
        self._facts |= {pair.key: pair.value for status in ours for pair in status.values}

    def _mode(self) -> int:
        """From ``FilterStatus``, or less promptly from /diagnostics where that is not generated."""
        return int(Mode[self._facts["mode"]] if self._status is None else self._status.mode)


def _serve(scenario: Scenario) -> int:
    simulator, samples = Simulator(scenario), []
    path = str(scenario.options.get("trace", os.devnull))
    try:
        with open(path, "w" if path == os.devnull else "x", buffering=1, encoding="utf-8") as trace:
            for sample in simulator.run() if simulator.wait_for_peers() else ():
                samples.append(sample)
                trace.write(sample.line())
    except OSError as error:
        raise DrbcbfError(f"{path}: the trace cannot be written: {error.strerror}") from None
    if not samples:
        return 0
    run = run_of(samples)
    print(describe(run, scenario.plant, fallbacks_of(samples)), describe_loop(samples[-1]), sep="\n", flush=True)
    return 0 if run.summary()["safe"] else 1


def main() -> int:
    """The entry point of ``ros2 run drbcbf_ros simulator``. Exit status 1 is a violation."""
    return run_node(SIMULATOR, _serve, options=("wait_for", "trace"))
