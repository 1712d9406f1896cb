"""The way from a message to a command. The command is published first; all reporting comes after it."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.duration import Duration

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.nodes.filter.cdr import Reader, Writer
from drbcbf_ros.nodes.filter.clocks import Clocks
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.nodes.filter.holdups import HoldUps
from drbcbf_ros.nodes.filter.inputs import Input
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.nodes.filter.reporter import Reporter
from drbcbf_ros.nodes.filter.sources import Sources
from drbcbf_ros.nodes.filter.standing import Standing
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.feeds import feeds_of
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.runtime.senses import Senses
from drbcbf_ros.runtime.streams import Sample
from drbcbf_ros.runtime.tick import TICK_FAILED
from drbcbf_ros.runtime.topics import SAFE, Topic, naming, stamp_of, topics_of

_LAST_WORD_WAIT = Duration(seconds=0.2)
_SHARED_DEPTH = 100  # messages that may wait on a topic that others share. All are taken before the next tick.
_SHORTEST_SIMULATED_WAIT = 0.001  # [s]; simulated time may be slow to reach an expiry
RESUMED = "simulated time has resumed"


class Loop:
    """The configured node. It takes inputs all the time, and publishes commands between ``start`` and ``stop``."""

    def __init__(self, node: Any, endpoints: Endpoints, config: Config, safety: SafetyFilter) -> None:
        if config.get("stop_command") is None and safety.plant.implied("stop_command") is None:
            inputs = ", ".join(safety.plant.inputs)
            raise ConfigError(f"stop_command: is not set; give the values of {inputs} to send when there is no state")
        topics = topics_of(config, safety.plant)
        _refuse_shared_names(endpoints, [*topics.states, topics.primary, topics.safe])
        self.runtime = Runtime(config, safety, [topic.indices for topic in topics.states])
        self.clocks = Clocks(node)
        self.standing = Standing(node.get_logger(), config, safety)
        self._active = False
        self._deadline = math.inf  # of the watchdog, on the steady clock
        self._due = False
        self._was_stalled = False
        self._hold_ups = HoldUps()
        self._problems = Problems(node.get_logger())
        self._states = [Input(topic, self._problems) for topic in topics.states]
        self._primary = Input(topics.primary, self._problems)
        self._take_timing(config)

        # The output is never a copy of the input, so no field that the model does not govern gets through.
        kind = _checked_class(topics.safe, writing=True)
        self._publisher = endpoints.publisher(kind, SAFE, 10, cure="; set command.type or output.type")
        self._writer = Writer(self._publisher, topics.safe.fields)
        for part, topic in enumerate(topics.states):
            _subscribe(endpoints, topic, partial(self._on_state, part))
        _subscribe(endpoints, topics.primary, self._on_primary)
        self._sources = None
        if feeds_of(config):
            self._sources = Sources(endpoints, self.clocks, Senses(config, self.runtime), self._waited)
        heard = [*self._states, self._primary]
        self._reporter = Reporter(node, endpoints, self._problems, heard, self._sources, self.clocks, self.standing)
        self._reporter.reconfigure(config, safety)

    def reconfigure(self, config: Config, safety: SafetyFilter) -> None:
        """Change over between two ticks. On ConfigError nothing has changed."""
        self.runtime.reconfigure(config, safety)
        self._take_timing(config)
        self._reporter.reconfigure(config, safety)
        if self._sources is not None:
            self._sources.senses.reconfigure()
        self._due = True

    def start(self) -> None:
        """Begin to publish."""
        self.runtime.forget()
        self._active = self._due = True
        self._deadline = time.monotonic()

    def stop(self, reason: str) -> None:
        """Publish ``stop_command``, see it delivered, and fall silent."""
        if self._active:
            self._active, self._deadline = False, math.inf
            self._tick(reason)
            self._reporter.publish_diagnostics()
            self._publisher.wait_for_all_acked(_LAST_WORD_WAIT)

    def turn(self, waiter: Waiter, longest_wait: float) -> None:
        """Wait for inputs, tick if one has come or a deadline is here, and then see to whatever else is due."""
        has_work = (self._due and self._active) or self._reporter.is_busy
        self._waiter, wait = waiter, 0.0 if has_work else self._time_to_wait(longest_wait)
        self._hold_ups.expect_back(wait)
        try:
            waiter.receive(wait)
        except Exception as error:  # that message is lost, and the timeouts deal with any more
            self._problems.report_exception("inputs", "taking a message", error)
        if self._sources is not None and self._sources.senses.is_overdue(self.clocks.read()[0]):
            self._settle(self._sources)
        now = time.monotonic()
        if self.clocks.simulated or not self._due:  # a reading also shows whether simulated time has stalled
            self._due |= self.clocks.read()[0] >= self.runtime.expiry
        # The plant stood still while the timeouts ran on, so what the filter has carried forward is wrong.
        has_resumed = self._was_stalled and not self.clocks.stalled and self.runtime.remembers
        self._was_stalled = self.clocks.simulated and self.clocks.stalled
        if self._active and (self._due or has_resumed or now >= self._deadline):
            # The watchdog counts from its last deadline, so that late wakes do not lower its rate.
            on_schedule = not self._due and self._deadline <= now < self._deadline + self._period
            self._due, self._deadline = False, (self._deadline if on_schedule else now) + self._period
            try:
                self._tick(RESUMED if has_resumed else self.standing.objection)
            except Exception as error:  # the runtime catches its own, so this is from the way out
                self._problems.report_exception("filter", "sending a command", error)
                self._tick(TICK_FAILED)
        if self._sources is not None:
            self._settle(self._sources)
        self._reporter.do_chores(now)

    def _settle(self, sources: Sources) -> None:
        try:
            sources.settle(*self._reporter.next_tick)
            if sources.follow_publishers(time.monotonic()):
                self._waiter.renew()
        except Exception as error:  # the filter then hears nothing new, and the sources' timeouts stop it
            self._problems.report_exception("inputs", "reading the sources", error)

    def _time_to_wait(self, longest_wait: float) -> float:
        to_expiry = self.runtime.expiry - self.clocks.read()[0]
        if self.clocks.simulated:
            to_expiry = max(to_expiry, _SHORTEST_SIMULATED_WAIT)
        return min(longest_wait, self._deadline - time.monotonic(), to_expiry)

    def _tick(self, stop_reason: str) -> None:
        started = time.perf_counter()
        now, stamp = self.clocks.read()
        tick = self.runtime.stop(now, stop_reason) if stop_reason else self.runtime.tick(now)
        if tick.silent:
            return
        self._writer.publish(tick.command.tolist(), stamp, self._primary.frame)
        compute_time = time.perf_counter() - started
        if not self.clocks.simulated:
            self.runtime.add_delay(tick, compute_time)
        self._reporter.after_tick(tick, stamp, compute_time)
        self.runtime.safety._prepare()

    def _on_state(self, part: int, message: Any) -> None:
        now, clock = self.clocks.at_receipt(stamp_of(message) if self.clocks.simulated else 0)
        if sample := self._read(self._states[part], message, now, clock):
            self.runtime.on_state(now, sample.values, part, sample.age, sample.blur)
            if self._sources is not None:
                self._sources.senses.on_state(self._states[part].topic, message, sample, now, clock)

    def _on_primary(self, message: Any) -> None:
        now, clock = self.clocks.at_receipt()
        if sample := self._read(self._primary, message, now, clock):
            self.runtime.on_command(now, sample.values, sample.age)

    def _read(self, source: Input, message: Any, now: float, clock: int) -> Sample | None:
        sample = source.read(message, self._waiter.info, now, clock, self.clocks.step, self._waited(source.topic.name))
        self._due |= sample is not None
        return sample

    def _waited(self, name: str) -> float:
        return self._hold_ups.waited(name, self._waiter.info)

    def _take_timing(self, config: Config) -> None:
        self._period = 1.0 / config["watchdog_rate"]
        self._primary.timeout = config["command_timeout"]
        for source in self._states:
            source.timeout = self.runtime.oldest_usable


def _subscribe(endpoints: Endpoints, topic: Topic, callback: Callable[[Any], None]) -> None:
    kind, depth = _checked_class(topic), _SHARED_DEPTH if topic.is_shared else 1
    read = Reader(kind).read
    endpoints.subscribe(kind, topic.name, lambda data: callback(read(data)), f"; set {topic.type_parameter}", depth)


def _checked_class(topic: Topic, *, writing: bool = False) -> Any:
    with naming(topic.type_parameter):
        kind = message_class(topic.type_name)
    topic.check(kind(), writing=writing)
    return kind


def _refuse_shared_names(endpoints: Endpoints, topics: list[Topic]) -> None:
    owners: dict[str, Topic] = {}
    for topic in topics:
        full_name = endpoints.full_name(topic.name)
        other = owners.setdefault(full_name, topic)
        if other is not topic and (topic.name == SAFE or other.type_name != topic.type_name):
            raise ConfigError(
                f"{other.name} and {topic.name} are both remapped to {full_name}; give each its own topic"
            )
