"""The primary controller of a simulation: the scenario's command, which knows nothing of safety."""

import time
from functools import partial

import numpy as np

from drbcbf_ros.bringup.description import FILTER, PRIMARY
from drbcbf_ros.nodes.scenario import Outlet, Scenario, run_node
from drbcbf_ros.simulation.plant import primary_controller

_DEPTH = 1000  # no state may be lost, since they are counted


class Primary:
    """Answers every state. It tells the time by counting them, so it keeps step with a plant that has waited."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._controller = primary_controller(scenario.config, scenario.plant)
        self._period = scenario.config["simulation.period"]
        self._state = np.zeros(len(scenario.plant.states))
        self._parts = scenario.topics.states
        self._counts = [0] * len(self._parts)
        self._outlet = Outlet(scenario.node, scenario.topics.primary, 10)

    def serve(self) -> None:
        """Run until a signal. It subscribes only once it can hear and be heard, which is the simulator's cue."""
        scenario, peers = self._scenario, self._scenario.peers(FILTER)
        while self._outlet.unheard_by(peers) or not all(map(scenario.has_publisher, self._parts)):
            if not scenario.spin():
                return
        for part, topic in enumerate(self._parts):
            scenario.subscribe(topic, partial(self._on_state, part), _DEPTH)
        while scenario.spin():
            pass

    def _on_state(self, part: int, values: list[float]) -> None:
        answered = min(self._counts)
        self._state[list(self._parts[part].indices)] = values
        self._counts[part] += 1
        if min(self._counts) > answered:
            self._outlet.publish(self._controller(answered * self._period, self._state).tolist(), time.time_ns())


def _serve(scenario: Scenario) -> int:
    Primary(scenario).serve()
    return 0


def main() -> int:
    """The entry point of ``ros2 run drbcbf_ros primary``."""
    return run_node(PRIMARY, _serve, options=("wait_for",))
