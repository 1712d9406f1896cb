"""Freshness and fallback: which of the filter, the backup law and ``stop_command`` answers each tick."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from drbcbf_ros.assembly.build import stop_command_of
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.core.result import Mode
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.idle import Idleness
from drbcbf_ros.runtime.prediction import Predictor
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.timing import ROUNDING, SampleTimes, flag_timing

if TYPE_CHECKING:
    from drbcbf_ros.core.filter import SafetyFilter
    from drbcbf_ros.core.plant import Plant
    from drbcbf_ros.parameters.config import Config

_SAME_SAMPLE = 1e-9  # [s]; a tick's time less its state's age gives the sample's time again only to rounding


class Runtime:
    """A pure state machine. Each ``now`` is a receipt time [s] on one clock; if that jumps back, inputs are dropped.

    ``parts`` lists, for each state topic, the indices of the states that it carries; by default one carries all.

    expiry: when the last tick's command must be replaced, even if no input comes; a tick then gives the backup's.
        Infinite if it need not be.
    has_memory: whether the filter remembers its samples and commands. The runtime owns that memory.
    oldest_usable: the greatest age [s] at which a sample is acted on.
    """

    def __init__(self, config: "Config", safety: "SafetyFilter", parts: Sequence[Sequence[int]] | None = None) -> None:
        self._size = len(safety.plant.states)
        self._parts = [list(part) for part in parts or [range(self._size)]]
        self._now = -math.inf
        self._take(config, safety)
        self._predictor = Predictor(safety.plant, self.stop_command)
        self.reset(reasons.NO_STATE)

    def reconfigure(self, config: "Config", safety: "SafetyFilter") -> None:
        """Go on with other values for the same model, keeping the inputs. On ConfigError nothing has changed."""
        old = self.safety
        self._take(config, safety)
        self._predictor.plant = safety.plant
        if safety is not old:
            safety._forget()
            safety._inherit(old)

    def _take(self, config: "Config", safety: "SafetyFilter") -> None:
        self.stop_command = stop_command_of(config, safety.plant)
        self.safety, self.has_memory = safety, safety._settings.verified
        self._state_timeout, self._command_timeout = config["state_timeout"], config["command_timeout"]
        self._stop_after = self._state_timeout + config["prediction_time"]
        self._max_hold, self._max_delay = config["max_hold"], config["max_delay"]
        covered = self._max_hold + self._max_delay + ROUNDING if self._max_hold else math.inf
        self.oldest_usable = min(self._state_timeout, covered)
        self._idleness = Idleness(config["idle_after"], safety, self.stop_command)
        # The memory allows for the backup law at any time. Without a sample, only a constant law can be followed.
        blind = constant_backup(safety.plant) if self.has_memory else None
        self._backs_up_blind = blind is not None
        self._stop_is_backup = blind is not None and np.array_equal(blind, self.stop_command)

    def reset(self, reason: str = reasons.NO_STATE) -> None:
        """Forget the inputs. ``reason`` explains the STOP that holds until the next state."""
        self._why_no_state = reason
        self._state = np.zeros(self._size)
        self._primary: Vector | None = None
        self._primary_made = -math.inf
        self._samples = SampleTimes(len(self._parts))
        self._predictor.forget()
        self._idleness.end()
        self.forget()

    def forget(self) -> None:
        """Drop the filter's memory, since the plant may get a command that it does not know of."""
        self.safety._forget()
        self._samples.dismiss()
        self._remembered: float | None = None  # the time of the last sample that the memory took
        self.expiry = math.inf

    @property
    def remembers(self) -> bool:
        """Whether the next command depends on earlier ticks."""
        return self._remembered is not None

    def on_state(
        self, now: float, values: Sequence[float], part: int = 0, age: float | None = None, blur: float = 0.0
    ) -> None:
        """Take one state topic's values, sampled ``age`` seconds ago, and some up to ``blur`` seconds after that.

        With no age they count as sampled now. Bad ones raise InputError and change nothing.
        """
        indices = self._parts[part]
        _check(values, len(indices), "state")
        self._move_to(now)
        was_lost = now - self._samples.oldest > self._stop_after
        sampled = self._samples.add(now, part, age, blur)
        if len(self._parts) == 1:
            self._state = np.array(values, dtype=np.float64)
            self._predictor.restart(sampled, self._state)
            return
        self._state = self._state.copy()
        self._state[indices] = values
        if was_lost:
            self._predictor.restart(now, self._state)
        else:
            self._predictor.correct(now, indices, self._state)

    def on_command(self, now: float, values: Sequence[float], age: float | None = None) -> None:
        """Take a primary command that was made ``age`` seconds ago. Bad values raise InputError and change nothing."""
        _check(values, len(self.stop_command), "primary command")
        self._move_to(now)
        self._primary, self._primary_made = np.array(values, dtype=np.float64), now - max(age or 0.0, 0.0)

    def tick(self, now: float) -> Tick:
        """Decide the command that goes out now, unless the tick is ``silent``. Never raises."""
        self._move_to(now)
        state_age, command_age, is_new = now - self._samples.oldest, now - self._primary_made, self._samples.is_new
        expiry = self._sample_expiry()
        try:
            primary = self._primary if now < expiry else None
            tick = self.decide(self._usable_state(state_age), state_age, primary, command_age, now, is_new)
            self._predictor.commanded(now, tick.command)
        except Exception as error:
            tick = self._recover(None, error)
        expiry = min(expiry, self._primary_made + self._command_timeout + ROUNDING)
        tick.time, self.expiry = now, math.inf if tick.primary is None else expiry
        if state_age < math.inf:
            self._samples.measure(tick, is_new)
            flag_timing(tick, self._max_hold, self._max_delay)
        was_idle = self._idleness.has_begun
        if self._idleness.update(now, tick, command_age <= self._command_timeout):
            tick.reason, tick.silent = reasons.IDLE, was_idle
            self.forget()
        return tick

    def stop(self, now: float, reason: str) -> Tick:
        """A STOP tick for a cause outside the runtime."""
        self._move_to(now)
        self._predictor.commanded(now, self.stop_command)
        self._idleness.end()
        self.forget()
        return Tick(self.stop_command, Mode.STOP, reason, time=now)

    def add_delay(self, tick: Tick, seconds: float) -> None:
        """Count the time that the tick itself took toward its delay."""
        if tick.new_state:
            tick.delay += seconds
            flag_timing(tick, self._max_hold, self._max_delay)

    def decide(
        self,
        state: Vector | None,
        state_age: float,
        primary: Vector | None,
        command_age: float,
        now: float | None = None,
        is_new: bool = True,
    ) -> Tick:
        """The decision, from nothing but what a ``FilterStatus`` records and the filter's memory of earlier ones.

        Past ``oldest_usable``, ``state`` is the predicted one. With no ``now`` the decision stands alone.
        """
        if state is None or state_age > self._stop_after:
            was_heard = state_age < math.inf
            tick = Tick(self.stop_command, Mode.STOP, reasons.STATE_LOST if was_heard else self._why_no_state)
            if not (was_heard and self._stop_is_backup):
                self.forget()
        else:
            try:
                tick = self._act(state, state_age, primary, command_age, now, is_new)
            except Exception as error:
                tick = self._recover(state, error)
            tick.predicted = tick.state is not None and state_age > self.oldest_usable
        tick.state_age, tick.command_age = state_age, command_age
        return tick

    def _act(
        self, state: Vector, age: float, primary: Vector | None, command_age: float, now: float | None, is_new: bool
    ) -> Tick:
        if age > self.oldest_usable:
            if not self._backs_up_blind:
                self.forget()
            return self._backup(state, reasons.STATE_LATE if age > self._state_timeout else reasons.STATE_EXPIRED)
        reason = ""
        if command_age > self._command_timeout:
            reason = reasons.COMMAND_LATE if command_age < math.inf else reasons.NO_COMMAND
        elif primary is None:
            reason = reasons.STATE_EXPIRED
        time = None
        if self.has_memory and now is not None:
            if self._remembered is None and not is_new:  # unknown commands must end within max_delay of a sample
                return self._backup(state, reason or reasons.STARTING_OVER)
            time = self._remember(now - age)
        if reason or primary is None:
            return self._backup(state, reason, time)
        result = self.safety.step(state, primary, time)
        return Tick(result.command, result.mode, result.reason, state, primary, result)

    def _remember(self, time: float) -> float:
        if self._remembered is None or abs(time - self._remembered) > _SAME_SAMPLE:
            self._remembered = time
        return self._remembered

    def _backup(self, state: Vector, reason: str, time: float | None = None) -> Tick:
        result = self.safety.backup(state, time)
        return Tick(result.command, Mode.BACKUP, reason, state, None, result)

    def _recover(self, state: Vector | None, error: Exception) -> Tick:
        tick = Tick(self.stop_command, Mode.STOP, reasons.TICK_FAILED)
        try:
            self.forget()
            if state is not None:
                tick = self._backup(state, reasons.TICK_FAILED)
        except Exception as second:
            error = second
        tick.error = f"{type(error).__name__}: {error}"
        return tick

    def _sample_expiry(self) -> float:
        """A filter with a memory counts on the backup acting in time. The gate covers a command for all of its age."""
        expiry = self._samples.oldest + self.oldest_usable + ROUNDING
        if self.has_memory and self._max_hold:
            return min(expiry, self._samples.hold_ends(self._max_hold, self._max_delay))
        return expiry

    def _usable_state(self, age: float) -> Vector | None:
        if age <= self.oldest_usable:
            return self._state
        if age > self._stop_after:
            self._predictor.restart(self._now, None)
        return self._predictor.at(self._now)

    def _move_to(self, now: float) -> None:
        jumped_back, self._now = now < self._now, now
        if jumped_back:
            self.reset(reasons.CLOCK_JUMPED)


def constant_backup(plant: "Plant") -> Vector | None:
    """The backup law's command, if it is the same at every state."""
    if ca.depends_on(plant.u_b, plant.x):
        return None
    law = plant.numeric([ca.densify(plant.u_b)])
    law.run()
    return law.outputs[0].copy()


def _check(values: Sequence[float], size: int, what: str) -> None:
    if len(values) != size:
        raise InputError(f"the {what} has {len(values)} values, not {size}")
    if not all(map(math.isfinite, values)):
        raise InputError(f"the {what} holds NaN or infinity")
