"""Freshness and fallback: which of the filter, the backup law and ``stop_command`` answers each tick."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from drbcbf_ros.assembly.build import stop_command_of
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.core.result import Mode
from drbcbf_ros.runtime import tick as reasons
from drbcbf_ros.runtime.prediction import Predictor
from drbcbf_ros.runtime.tick import Tick, Vector
from drbcbf_ros.runtime.timing import SampleTimes, flag_timing

if TYPE_CHECKING:
    from drbcbf_ros.core.filter import SafetyFilter
    from drbcbf_ros.parameters.config import Config


class Runtime:
    """A pure state machine. Each ``now`` is a receipt time [s] on one clock; if that jumps back, inputs are dropped.

    ``parts`` lists, for each state topic, the indices of the states that it carries; by default one carries all.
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
        self._take(config, safety)
        self._predictor.plant = safety.plant

    def _take(self, config: "Config", safety: "SafetyFilter") -> None:
        self.stop_command = stop_command_of(config, safety.plant)
        self.safety = safety
        self._state_timeout, self._command_timeout = config["state_timeout"], config["command_timeout"]
        self._stop_after = self._state_timeout + config["prediction_time"]
        self._max_hold, self._max_delay = config["max_hold"], config["max_delay"]

    def reset(self, reason: str = reasons.NO_STATE) -> None:
        """Forget the inputs. ``reason`` explains the STOP that holds until the next state."""
        self._why_no_state = reason
        self._state = np.zeros(self._size)
        self._received = [-math.inf] * len(self._parts)
        self._primary: Vector | None = None
        self._primary_received = -math.inf
        self._samples = SampleTimes(len(self._parts))
        self._predictor.restart(self._now, None)

    def on_state(self, now: float, values: Sequence[float], part: int = 0, age: float | None = None) -> None:
        """Take one state topic's values, stamped ``age`` seconds ago. Bad ones raise InputError and change nothing."""
        indices = self._parts[part]
        _check(values, len(indices), "state")
        self._move_to(now)
        if len(self._parts) == 1:
            self._state = np.array(values, dtype=np.float64)
            self._predictor.restart(now, self._state)
        else:
            self._state = self._state.copy()
            self._state[indices] = values
            if now - min(self._received) > self._stop_after:
                self._predictor.restart(now, self._state)
            else:
                self._predictor.correct(now, indices, self._state)
        self._received[part] = now
        self._samples.add(now, part, age)

    def on_command(self, now: float, values: Sequence[float]) -> None:
        """Take a primary command. Bad values raise InputError and change nothing."""
        _check(values, len(self.stop_command), "primary command")
        self._move_to(now)
        self._primary, self._primary_received = np.array(values, dtype=np.float64), now

    def tick(self, now: float) -> Tick:
        """Decide the command that goes out now. Never raises."""
        self._move_to(now)
        state_age = now - min(self._received)
        try:
            tick = self.decide(self._usable_state(state_age), state_age, self._primary, now - self._primary_received)
            self._predictor.commanded(now, tick.command)
        except Exception as error:
            tick = self._recover(None, error)
        tick.time = now
        if state_age < math.inf:
            self._samples.measure(tick)
            flag_timing(tick, self._max_hold, self._max_delay)
        return tick

    def stop(self, now: float, reason: str) -> Tick:
        """A STOP tick for a cause outside the runtime."""
        self._move_to(now)
        self._predictor.restart(now, None)
        return Tick(self.stop_command, Mode.STOP, reason, time=now)

    def add_delay(self, tick: Tick, seconds: float) -> None:
        """Count the time that the tick itself took toward its delay."""
        if tick.new_state:
            tick.delay += seconds
            flag_timing(tick, self._max_hold, self._max_delay)

    def decide(self, state: Vector | None, state_age: float, primary: Vector | None, command_age: float) -> Tick:
        """The decision alone, free of history. Past ``state_timeout``, ``state`` is the predicted one."""
        if state is None or state_age > self._stop_after:
            tick = Tick(
                self.stop_command, Mode.STOP, reasons.STATE_LOST if state_age < math.inf else self._why_no_state
            )
        else:
            try:
                tick = self._act(state, state_age, primary, command_age)
            except Exception as error:
                tick = self._recover(state, error)
            tick.predicted = tick.state is not None and state_age > self._state_timeout
        tick.state_age, tick.command_age = state_age, command_age
        return tick

    def _act(self, state: Vector, state_age: float, primary: Vector | None, command_age: float) -> Tick:
        if state_age > self._state_timeout:
            return self._backup(state, reasons.STATE_LATE)
        if primary is None or command_age > self._command_timeout:
            return self._backup(state, reasons.COMMAND_LATE if command_age < math.inf else reasons.NO_COMMAND)
        result = self.safety.step(state, primary)
        return Tick(result.command, result.mode, result.reason, state, primary, result)

    def _backup(self, state: Vector, reason: str) -> Tick:
        result = self.safety.backup(state)
        return Tick(result.command, Mode.BACKUP, reason, state, None, result)

    def _recover(self, state: Vector | None, error: Exception) -> Tick:
        tick = Tick(self.stop_command, Mode.STOP, reasons.TICK_FAILED)
        if state is not None:
            try:
                tick = self._backup(state, reasons.TICK_FAILED)
            except Exception as second:
                error = second
        tick.error = f"{type(error).__name__}: {error}"
        return tick

    def _usable_state(self, age: float) -> Vector | None:
        if age <= self._state_timeout:
            return self._state
        if age > self._stop_after:
            self._predictor.restart(self._now, None)
        return self._predictor.at(self._now)

    def _move_to(self, now: float) -> None:
        jumped_back, self._now = now < self._now, now
        if jumped_back:
            self.reset(reasons.CLOCK_JUMPED)


def _check(values: Sequence[float], size: int, what: str) -> None:
    if len(values) != size:
        raise InputError(f"the {what} has {len(values)} values, not {size}")
    if not all(map(math.isfinite, values)):
        raise InputError(f"the {what} holds NaN or infinity")
