"""Replaying the node's own ticks. Each status says what its tick was given, so no order of messages matters."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any
from weakref import WeakSet

import numpy as np

from drbcbf_ros.replay.comparison import Comparison, Expected, OutputCheck
from drbcbf_ros.replay.player import Observer, Plan, Player
from drbcbf_ros.replay.timeline import Event, stamp
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.topics import SAFE, STATUS

FIELDS = {
    "tick": int, "config_id": int, "mode": int, "reason": str, "command": np.ndarray, "primary": np.ndarray,
    "state": np.ndarray, "predicted": bool, "new_state": bool, "state_age": float, "command_age": float,
    "delay": float, "compute_time": float, "disturbance": float,
}  # fmt: skip
"""What replay reads of a FilterStatus. Bags are for ever, so any other field must stay optional."""


def is_status(message: Any) -> bool:
    """Whether a message has all that replay reads, whatever the bag calls its type."""
    return all(isinstance(getattr(message, name, None), kind) for name, kind in FIELDS.items())


class StatusPlayer(Player):
    """Compares each replayed command with its status's, and each message on the output topic with the statuses."""

    def __init__(self, plan: Plan, observers: Iterable[Observer], first: Any) -> None:
        super().__init__(plan, observers)
        self._comparison = Comparison(plan.found[STATUS].name)
        self.comparisons.append(self._comparison)
        self.assumptions.disturbance_source = "the node's own estimate"
        self._next_number, self._last_time = first.tick, math.inf
        self._config_id, self._has_config = first.config_id, self.switch(0.0, first.config_id)
        self._sound: WeakSet[type] = WeakSet()
        self._lost = self._without_config = 0
        self.handle(STATUS, self._on_status)
        if SAFE in plan.found and plan.kind == "reproduction":
            self.output_check = check = OutputCheck(plan.found[SAFE].name)
            self.comparisons.append(check.comparison)
            self.listen(plan.expected.safe, lambda event, values: check.add(event.time, stamp(event.message), values))

    def play(self, events: Iterable[Event]) -> float:
        end = super().play(events)
        if self._lost:
            self.warnings.append(f"The statuses of {self._lost} ticks are missing from the bag.")
        if self._without_config:
            self.warnings.append(
                f"{self._without_config} ticks ran under a config that is not in the bag; the last known was used."
            )
        return end

    def _on_status(self, event: Event) -> None:
        status, time, plant = event.message, event.time, self.setup.safety.plant
        try:
            if type(status) not in self._sound:
                self._check_fields(status)
            state, primary = _vector(status.state, len(plant.states)), _vector(status.primary, len(plant.inputs))
            recorded, number = status.command.tolist(), status.config_id
        except ValueError as error:
            return self.drop(event, str(error))
        if number != self._config_id:
            self._config_id, self._has_config = number, self.switch(time, number)
        self._without_config += not self._has_config
        follows_on = status.tick == self._next_number and time - self._last_time <= self._longest_silence()
        self._lost += max(0, status.tick - self._next_number)
        self._next_number, self._last_time = status.tick + 1, time

        tick = self.runtime.decide(state, status.state_age, primary, status.command_age)
        if tick.primary is None and tick.mode == status.mode:
            tick.reason = status.reason[:200]  # it may have had a cause outside the runtime, such as shutdown
        if status.new_state and state is not None and not status.predicted:
            self._take_sample(event, state, tick)
        self.assumptions.compute_time.add(status.compute_time)
        self._comparison.add(time, recorded, tick.command.tolist(), status.reason)
        if self.output_check:
            self.output_check.expect(Expected(time, stamp(status), recorded, tick), follows_on=follows_on)
        self.add_tick(time, tick, recorded, follows_on)

    def _check_fields(self, status: Any) -> None:
        """One topic may hold several definitions of the type, such as one in each split."""
        if not is_status(status):
            raise ValueError("it is not this filter's status")
        self._sound.add(type(status))

    def _take_sample(self, event: Event, state: Vector, tick: Tick) -> None:
        """The state topics are audited in full. A status stands in for them where they have missed something."""
        self.assumptions.add_delay(event.message.delay)
        self.assumptions.add_disturbance(event.time, event.message.disturbance)
        is_unheard = self.plan.timeline.lead == event.topic or event.time - self.audit.last_time > self.audit.gap_limit
        if is_unheard or (tick.result is not None and tick.result.safety < min(self.audit.lowest, 0.0) - 1e-12):
            self.add_state(event, state)

    def _longest_silence(self) -> float:
        """Ticks further apart than this mean that the node was inactive or held up."""
        return float(self.setup.config["state_timeout"] + 1.0 / self.setup.config["watchdog_rate"])


def _vector(values: Vector, size: int) -> Vector | None:
    if len(values) == 0:
        return None
    if values.shape != (size,) or not all(map(math.isfinite, values.tolist())):
        raise ValueError(f"it holds a vector that is not {size} finite numbers, as the model's are")
    return values
