"""Replaying a bag that has no statuses: its states and commands go to the runtime as they would reach the node."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from drbcbf_ros.core.result import Mode
from drbcbf_ros.replay.comparison import TOLERANCE, Expected, OutputCheck, distance
from drbcbf_ros.replay.player import OLD_COMMAND, OLD_STATE, Observer, Plan, Player
from drbcbf_ros.replay.timeline import Event
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.acts import MALFORMED
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.feeds import TF, TF_STATIC
from drbcbf_ros.runtime.senses import Senses
from drbcbf_ros.runtime.streams import Sample
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.topics import PRIMARY, SAFE, STATE

_WITHOUT_STATE = (reasons.STATE_LATE, reasons.STATE_LOST, reasons.NO_STATE)


class InputPlayer(Player):
    """Ticks on every input and at the watchdog's rate. With no primary commands it only looks at each state."""

    def __init__(self, plan: Plan, observers: Iterable[Observer]) -> None:
        super().__init__(plan, observers)
        self._changes = deque(plan.configs.changes)
        self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)
        self._blur = min(plan.timeline.period, 1.0)  # of a sample with no stamp
        self._watchdog, self._last = math.inf, (0.0, 0.0)  # the last message's receipt, and its place in the report
        self._driven = self._sent = self.runtime.stop_command.tolist()
        self._reason = ""
        self._unheard = {STATE, PRIMARY}  # so far; the node may have heard them long before the recorder did
        self._driver = next((role for role in (SAFE, PRIMARY) if role in plan.found), None)
        if self._driver:
            self.assumptions.disturbance_source = f"if {plan.found[self._driver].name} drove the plant"
        if PRIMARY in plan.found:
            self.listen_dated(plan.expected.primary, self._on_primary)
        if SAFE in plan.found:
            self.listen(plan.expected.safe, self._on_safe)
        if SAFE in plan.found and PRIMARY in plan.found:
            is_exact = plan.kind == "reproduction"
            self.output_check = OutputCheck(plan.found[SAFE].name, self._other_orders, thorough=is_exact)
            self.comparisons.append(self.output_check.comparison)
        self._senses = Senses(self.setup.config, self.runtime) if plan.feeds else None
        for role in (*(feed.name for feed in plan.feeds), TF, TF_STATIC):
            if self._senses and role in plan.found:
                self.handle(role, partial(self._on_sensed, self._senses, role))

    def play(self, events: Iterable[Event]) -> float:
        end = super().play(events)
        for name, channel in self._senses.channels.items() if self._senses else ():
            if channel.dropped:
                self.warnings.append(f"Dropped {channel.dropped} of source {name!r}; the last: {channel.last_drop}.")
            if channel.withheld and not channel.accepted:
                self.warnings.append(f"Source {name!r} could never be used: {channel.fault}.")
        return end

    def before(self, event: Event) -> None:
        then, time = self._last
        while self._watchdog < event.now - 1e-6:
            self._tick(self._watchdog, time + (event.time - time) * (self._watchdog - then) / (event.now - then))
        self._last = event.now, event.time
        while self._changes and self._changes[0][0] <= event.log_time:
            before = self.setup
            self.switch(event.time, self._changes.popleft()[1])
            if self.setup is not before:
                if self._senses:
                    self._senses.reconfigure()
                self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)

    def on_clock_jump(self) -> None:
        super().on_clock_jump()
        self.runtime.reset(reasons.CLOCK_JUMPED)
        self.suggestions.start_over()
        if self._senses:
            self._senses.reset()
        self._estimator = DisturbanceEstimator(self.setup.config, self.setup.safety.plant)

    def on_state(self, event: Event, part: int, sample: Sample, whole: Vector | None, spread: float) -> None:
        if whole is not None:
            self._unheard.discard(STATE)
        if whole is not None and self._driver:
            blur = self._blur if sample.age is None else 0.0
            sampled = event.now - max(sample.age or 0.0, spread)
            self._estimator.add_state(sampled, whole, blur + spread)
            self.assumptions.add_disturbance(event.time, self._estimator.estimate, self._estimator.exceeded)
            self.suggestions.add_state(event.now, sampled, whole)
        if self._senses:
            self._senses.on_state(self.plan.expected.states[part], event.message, sample, event.now, event.clock)
        if PRIMARY in self.plan.found:
            self.runtime.on_state(event.now, sample.values, part, sample.age, sample.blur)
            self._tick(event.now, event.time)
        elif whole is not None:
            self._settle(event.now, event.time)
            self.runtime.forget()  # no command is known. The time still tells a filter that sees where the robot is.
            time = event.now - (sample.age or 0.0) if self._senses else None
            self.add_tick(event.time, self.runtime.decide(whole, 0.0, None, math.inf, time))

    def _on_sensed(self, senses: Senses, role: str, event: Event) -> None:
        if role in senses.channels:
            senses.on_message(role, event.message, event.now, event.clock, None if self.plan.timeline.is_paced else 0.0)
        else:
            try:
                senses.on_transforms(event.message, static=role == TF_STATIC)
            except MALFORMED as error:
                self.drop(event, str(error))
        self._settle(event.now, event.time)

    def _settle(self, now: float, time: float) -> None:
        if self._senses and self.sightings:
            for act, message in self._senses.settle(now):
                self.sightings.add(time, now, act, message)

    def _on_primary(self, event: Event, sample: Sample) -> None:
        self._unheard.discard(PRIMARY)
        if self._driver == PRIMARY:
            self._drive(event, sample.values)
        self.runtime.on_command(event.now, sample.values, sample.age)
        self._tick(event.now, event.time)

    def _on_safe(self, event: Event, values: list[float]) -> None:
        self._drive(event, values)
        if self.output_check:
            cause = self._too_old() if self.plan.configs.predate_age_rule and self.plan.kind == "reproduction" else ""
            self.corrected.note(event.time, cause if distance(values, self._sent) > TOLERANCE else "")
            if not cause:
                self.output_check.add(event.time, 0, values)

    def _drive(self, event: Event, values: list[float]) -> None:
        self._driven = values
        self._estimator.add_command(event.now, np.array(values))
        self.suggestions.add_command(event.now, values)

    def _too_old(self) -> str:
        """Why the last tick fell back, if a release that went by receipt alone need not have."""
        if self._reason == reasons.COMMAND_LATE:
            return OLD_COMMAND if PRIMARY in self.stale else ""
        is_stale = self._reason in _WITHOUT_STATE and any(role != PRIMARY for role in self.stale)
        return OLD_STATE if is_stale or self._reason == reasons.STATE_EXPIRED else ""

    def _tick(self, now: float, time: float) -> None:
        if self._senses and self._senses.is_overdue(now):
            self._settle(now, time)
        tick = self.runtime.tick(now)
        # STOP lasts until a message comes, so a gap of any length costs few ticks.
        period = math.inf if tick.mode == Mode.STOP else 1.0 / self.setup.config["watchdog_rate"]
        self._watchdog = max(min(now + period, self.runtime.expiry), math.nextafter(now, math.inf))
        self._sent, self._reason = tick.command.tolist(), tick.reason
        if self.runtime.has_memory and distance(self._driven, self._sent) > TOLERANCE:
            self.diverge(time)
        if self.output_check:
            self.output_check.expect(Expected(time, 0, self._sent, tick), follows_on=not self._unheard)
        self.add_tick(time, tick)
        self._settle(now, time)

    def _other_orders(self, ticks: list[Tick]) -> Iterator[list[float] | None]:
        """What the node would have sent had these ticks' inputs reached it in another order, or not at all."""
        yield self.runtime.stop_command.tolist()  # deactivation and shutdown leave no other trace
        if self.runtime.has_memory or any(tick.predicted for tick in ticks):
            yield None  # a memory and a prediction depend on the exact times of the node's ticks
        if self.runtime.has_memory:
            return
        states = {id(tick.state): tick.state for tick in ticks if tick.state is not None}
        primaries = {id(tick.primary): tick.primary for tick in ticks}
        for state in states.values():
            for primary in primaries.values():
                yield self.runtime.decide(state, 0.0, primary, 0.0).command.tolist()
