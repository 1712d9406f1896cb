"""Replaying a bag that has no statuses: its states and commands go to the runtime as they would reach the node."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from drbcbf_ros.core.result import Mode
from drbcbf_ros.replay.comparison import Expected, OutputCheck
from drbcbf_ros.replay.player import Observer, Plan, Player
from drbcbf_ros.replay.timeline import Event
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.topics import PRIMARY, SAFE


class InputPlayer(Player):
    """Ticks on every input and at the watchdog's rate. With no primary commands it only looks at each state."""

    def __init__(self, plan: Plan, observers: Iterable[Observer]) -> None:
        super().__init__(plan, observers)
        self._changes = deque(plan.configs.changes)
        self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)
        self._blur = 0.0 if plan.timeline.base == "stamp" else min(plan.timeline.period, 1.0)
        self._watchdog = math.inf
        self._driver = next((role for role in (SAFE, PRIMARY) if role in plan.found), None)
        if self._driver:
            self.assumptions.disturbance_source = f"if {plan.found[self._driver].name} drove the plant"
        if PRIMARY in plan.found:
            self.listen(plan.expected.primary, self._on_primary)
        if SAFE in plan.found:
            self.listen(plan.expected.safe, self._on_safe)
        if SAFE in plan.found and PRIMARY in plan.found:
            is_exact = plan.kind == "reproduction"
            self.output_check = OutputCheck(plan.found[SAFE].name, self._other_orders, thorough=is_exact)
            self.comparisons.append(self.output_check.comparison)

    def before(self, event: Event) -> None:
        while self._watchdog < event.time - 1e-6:
            self._tick(self._watchdog)
        while self._changes and self._changes[0][0] <= event.log_time:
            before = self.setup
            self.switch(event.time, self._changes.popleft()[1])
            if self.setup is not before:
                self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)
        if event.jumped:
            self.runtime.reset(reasons.CLOCK_JUMPED)
            self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)

    def on_state(self, event: Event, part: int, values: list[float], whole: Vector | None, spread: float) -> None:
        if whole is not None and self._driver:
            self._estimator.add_state(event.time - spread, whole, self._blur + spread)
            self.assumptions.add_disturbance(event.time, self._estimator.estimate)
        if PRIMARY in self.plan.found:
            self.runtime.on_state(event.time, values, part)
            self._tick(event.time)
        elif whole is not None:
            self.add_tick(event.time, self.runtime.decide(whole, 0.0, None, math.inf))

    def _on_primary(self, event: Event, values: list[float]) -> None:
        if self._driver == PRIMARY:
            self._estimator.add_command(event.time, np.array(values))
        self.runtime.on_command(event.time, values)
        self._tick(event.time)

    def _on_safe(self, event: Event, values: list[float]) -> None:
        self._estimator.add_command(event.time, np.array(values))
        if self.output_check:
            self.output_check.add(event.time, 0, values)

    def _tick(self, time: float) -> None:
        tick = self.runtime.tick(time)
        # STOP lasts until a message comes, so a gap of any length costs few ticks.
        self._watchdog = math.inf if tick.mode == Mode.STOP else time + 1.0 / self.setup.config["watchdog_rate"]
        self._watchdog = max(self._watchdog, math.nextafter(time, math.inf))
        if self.output_check:
            self.output_check.expect(Expected(time, 0, tick.command.tolist(), tick))
        self.add_tick(time, tick)

    def _other_orders(self, ticks: list[Tick]) -> Iterator[list[float] | None]:
        """What the node would have sent had these ticks' inputs reached it in another order, or not at all."""
        yield self.runtime.stop_command.tolist()  # deactivation and shutdown leave no other trace
        if any(tick.predicted for tick in ticks):
            yield None  # a prediction depends on the exact times of the node's ticks
        states = {id(tick.state): tick.state for tick in ticks if tick.state is not None}
        primaries = {id(tick.primary): tick.primary for tick in ticks}
        for state in states.values():
            for primary in primaries.values():
                yield self.runtime.decide(state, 0.0, primary, 0.0).command.tolist()
