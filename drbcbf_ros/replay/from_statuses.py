"""Replaying the node's own ticks. Each status says what its tick was given, so no order of messages matters."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np

from drbcbf_ros.replay.comparison import TOLERANCE, Comparison, Expected, OutputCheck, distance
from drbcbf_ros.replay.journal import Journal
from drbcbf_ros.replay.player import OLD_COMMAND, OLD_STATE, Observer, Plan, Player
from drbcbf_ros.replay.timeline import Event, stamp
from drbcbf_ros.runtime.age import ANOTHER_CLOCK
from drbcbf_ros.runtime.tick import IDLE, TICK_FAILED, Tick, Vector
from drbcbf_ros.runtime.topics import PRIMARY, SAFE, STATUS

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

    def __init__(self, plan: Plan, observers: Iterable[Observer], first: Any, journal: Journal | None) -> None:
        super().__init__(plan, observers)
        self._journal = journal
        self._comparison = Comparison(plan.found[STATUS].name)
        self.comparisons.append(self._comparison)
        self.assumptions.disturbance_source = "the node's own estimate"
        self._next_number, self._last_time = first.tick, math.inf
        self._config_id, self._has_config = first.config_id, self.switch(0.0, first.config_id)
        self._sound: WeakSet[type] = WeakSet()
        self._lost = self._without_config = 0
        self._knows_memory, self._now = first.tick == 0, -math.inf
        self.handle(STATUS, self._on_status)
        if plan.configs.predate_age_rule and PRIMARY in plan.found:
            self.listen_dated(plan.expected.primary, lambda event, sample: None)
        if SAFE in plan.found and plan.kind == "reproduction":
            self.output_check = check = OutputCheck(plan.found[SAFE].name)
            self.comparisons.append(check.comparison)
            self.listen(plan.expected.safe, lambda event, values: check.add(event.time, stamp(event.message), values))

    def play(self, events: Iterable[Event]) -> float:
        end = super().play(events)
        if self._lost:
            self.warnings.append(f"The statuses of {self._lost} ticks are missing from the bag.")
        if self._journal and self._journal.missing:
            self.warnings.append(f"{self._journal.missing} of the node's observations are missing from the bag.")
        if self._comparison.unchecked:
            self.warnings.append(
                f"{self._comparison.unchecked} commands rest on what the filter remembered of ticks that are not in "
                "the bag, and could not be checked."
            )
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
        if self._journal and self.sightings:
            for act, message in self._journal.catch_up(status.tick, partial(self._filter_for, time)):
                self.sightings.add(time, self._now, act, message)
        self._filter_for(time, number)
        self._without_config += not self._has_config
        follows_on = status.tick == self._next_number and time - self._last_time <= self._longest_silence()
        self._lost += max(0, status.tick - self._next_number)
        if status.tick != self._next_number:
            self.runtime.forget()
            self._knows_memory = status.tick == 0
        self._next_number, self._last_time = status.tick + 1, time

        tick = self._decide(event, state, primary)
        if tick.primary is None and tick.mode == status.mode:
            tick.reason = status.reason[:200]  # it may have had a cause outside the runtime, such as shutdown
        if status.new_state and state is not None and not status.predicted:
            self._take_sample(event, state, tick)
        if len(recorded) == len(plant.inputs) and all(map(math.isfinite, recorded)):
            self.suggestions.add_command(self._now, recorded)
        self.suggestions.add_transit(status.delay)
        self.assumptions.compute_time.add(status.compute_time)
        self._compare(time, recorded, tick.command.tolist(), status.reason)
        if status.reason in (IDLE, TICK_FAILED) or status.state_age == math.inf:
            self.runtime.forget()  # as the node did
            self._knows_memory = True
        if self.output_check:
            self.output_check.expect(Expected(time, stamp(status), recorded, tick), follows_on=follows_on)
        self.add_tick(time, tick, recorded, follows_on)

    def _filter_for(self, time: float, number: int) -> Any:
        if number != self._config_id:
            self._config_id, self._has_config = number, self.switch(time, number)
        return self.setup.safety

    def _decide(self, event: Event, state: Vector | None, primary: Vector | None) -> Tick:
        status = event.message
        now = getattr(status, "time", math.nan)
        now = now if isinstance(now, float) and math.isfinite(now) else event.now
        if now < self._now:
            self.runtime.forget()
            self.suggestions.start_over()
        self._now, ages = now, (status.state_age, status.command_age)
        if self.plan.configs.predate_age_rule and not status.predicted:
            ages = self._ages_of_old_release(event, acted=primary is not None)
        return self.runtime.decide(state, ages[0], primary, ages[1], now, status.new_state)

    def _ages_of_old_release(self, event: Event, *, acted: bool) -> tuple[float, float]:
        """It counted from receipt. A reproduction does too, and notes where that matters; a what-if does not."""
        status, usable = event.message, self.runtime.oldest_usable
        true = {role: event.now - stream.time for role, stream in self.stale.items()}
        command_age = max(true.pop(PRIMARY, 0.0), status.command_age)
        state_age = max([status.state_age + _transit(status), *true.values()])
        is_late = command_age > self.setup.config["command_timeout"]
        self.corrected.note(event.time, "" if not acted else OLD_STATE if state_age > usable else OLD_COMMAND * is_late)
        if self.plan.kind == "reproduction":
            return min(status.state_age, usable) if len(status.state) else status.state_age, status.command_age
        return state_age if state_age > usable else status.state_age, command_age

    def _compare(self, time: float, recorded: list[float], replayed: list[float], reason: str) -> None:
        differs = self.runtime.has_memory and distance(recorded, replayed) > TOLERANCE
        if differs:
            self.diverge(time)
        is_known = self._knows_memory and (self._journal is None or (self._journal.is_whole and not self._lost))
        if differs and not is_known and self.plan.kind == "reproduction":
            self._comparison.unchecked += 1
        else:
            self._comparison.add(time, recorded, replayed, reason)

    def _check_fields(self, status: Any) -> None:
        """One topic may hold several definitions of the type, such as one in each split."""
        if not is_status(status):
            raise ValueError("it is not this filter's status")
        self._sound.add(type(status))

    def _take_sample(self, event: Event, state: Vector, tick: Tick) -> None:
        """The state topics are audited in full. A status stands in for them where they have missed something."""
        status, predates = event.message, self.plan.configs.predate_age_rule
        self.assumptions.add_delay(status.delay)
        is_over = self.plan.kind == "reproduction" and getattr(status, "disturbance_exceeded", False) is True
        self.assumptions.add_disturbance(event.time, status.disturbance, is_over)
        if 0.0 <= (age := status.state_age + _transit(status) * predates) < math.inf:
            self.suggestions.add_state(self._now, self._now - age, state)
        is_unheard = self.plan.timeline.lead == event.topic or event.time - self.audit.last_time > self.audit.gap_limit
        if predates and any(role != PRIMARY for role in self.stale):
            is_unheard = False  # that release took stale states for new
        result = None if self.sightings else tick.result  # with sensors its h is also negative in space never seen
        if is_unheard or (result is not None and result.safety < min(self.audit.lowest, 0.0) - 1e-12):
            self.add_state(event, state)

    def _longest_silence(self) -> float:
        """Ticks further apart than this mean that the node was inactive or held up."""
        return float(self.setup.config["state_timeout"] + 1.0 / self.setup.config["watchdog_rate"])


def _transit(status: Any) -> float:
    """How old the sample was at its receipt, which an old release left out of ``state_age``."""
    transit = status.delay - status.compute_time
    return transit if 0.0 < transit <= ANOTHER_CLOCK else 0.0


def _vector(values: Vector, size: int) -> Vector | None:
    if len(values) == 0:
        return None
    if values.shape != (size,) or not all(map(math.isfinite, values.tolist())):
        raise ValueError(f"it holds a vector that is not {size} finite numbers, as the model's are")
    return values
