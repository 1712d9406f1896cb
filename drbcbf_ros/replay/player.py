"""What both ways of replaying share: reading messages, the config in force, and passing each tick on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from drbcbf_ros.bags.reader import Topic
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.replay.activity import Activity
from drbcbf_ros.replay.assumptions import Assumptions
from drbcbf_ros.replay.audit import CAUSES, LATE, Audit
from drbcbf_ros.replay.comparison import Comparison, OutputCheck
from drbcbf_ros.replay.configs import Configs, Setup
from drbcbf_ros.replay.discovery import reader_for
from drbcbf_ros.replay.sightings import Sightings
from drbcbf_ros.replay.suggestions import Suggestions
from drbcbf_ros.replay.tallies import Stretches
from drbcbf_ros.replay.timeline import Event, Timeline, stamp
from drbcbf_ros.runtime import topics as runtime_topics
from drbcbf_ros.runtime.feeds import Feed
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.runtime.streams import Sample, StaleError, Stream
from drbcbf_ros.runtime.tick import Tick, Vector

OLD_STATE, OLD_COMMAND = "the state was too old", "the primary command was too old"
_LINGERING = 2.0  # [s] for which a command still shows in the state
_UNREADABLE = (InputError, AttributeError, TypeError, LookupError)


@dataclass(frozen=True)
class Plan:
    """What is replayed. ``kind`` is "reproduction", "what-if" or "audit"; ``found`` has each role's topic."""

    kind: str
    configs: Configs
    timeline: Timeline
    expected: runtime_topics.Topics
    found: Mapping[str, Topic]
    feeds: tuple[Feed, ...] = ()


class Observer(Protocol):
    """Takes a replay as it goes, to write it or to plot it."""

    def reconfigure(self, time: float, setup: Setup) -> None:
        """A config comes into force."""

    def on_state(self, time: float, state: Vector, h: float) -> None:
        """A recorded state, and its smallest safety function."""

    def on_tick(self, time: float, tick: Tick, recorded: list[float] | None, disturbance: float) -> None:
        """A replayed tick, with the command that its status recorded and the estimated disturbance."""


class Player:
    """A subclass adds handlers for the topics that drive its ticks.

    corrected: the ticks on which a release from before the rule for age acted on data that is now too old.
    stale: by role, the streams whose last message was no young sample.
    """

    def __init__(self, plan: Plan, observers: Iterable[Observer]) -> None:
        self.plan, self._observers = plan, list(observers)
        self.setup = plan.configs.first()
        self.runtime = Runtime(*self.setup, [topic.indices for topic in plan.expected.states])
        self.sightings = Sightings(plan.feeds) if plan.feeds else None
        self.audit = Audit(plan.timeline.period, self.sightings)
        self.activity, self.assumptions = Activity(), Assumptions()
        self.suggestions = Suggestions(self.setup)
        self.comparisons: list[Comparison] = []
        self.output_check: OutputCheck | None = None
        self.dropped: dict[str, dict[str, Any]] = {}
        self.warnings: list[str] = []
        self.config_changes = 0
        self.corrected = Stretches()
        self.stale: dict[str, Stream] = {}
        self._streams: dict[str, Stream] = {}
        self._found_late: set[str] = set()
        self._diverged = -math.inf
        self._handlers: dict[Topic, list[Callable[[Event], None]]] = {}
        self._state = np.zeros(len(self.setup.safety.plant.states))
        self._sampled = [-math.inf] * len(plan.expected.states)
        if all(topic.name in plan.found for topic in plan.expected.states):
            for part, topic in enumerate(plan.expected.states):
                self.listen_dated(topic, partial(self._on_state_part, part))

    @property
    def topics(self) -> list[Topic]:
        """The topics that ``play`` needs."""
        return list(self._handlers)

    def play(self, events: Iterable[Event]) -> float:
        """Replay everything, and return the time of the last message."""
        handlers = {topic.name: calls for topic, calls in self._handlers.items()}
        self._announce(0.0)
        end = 0.0
        with np.errstate(all="ignore"):  # a bag may hold any number
            for event in events:
                end = event.time
                self.before(event)
                if event.jumped and not self.plan.timeline.is_paced:
                    self.on_clock_jump()
                for handle in handlers[event.topic]:
                    handle(event)
            if self.output_check:
                self.output_check.finish()
        return end

    def before(self, event: Event) -> None:
        """Do whatever was due before this message."""

    def on_clock_jump(self) -> None:
        """Start over, since simulated time has jumped back."""
        for stream in self._streams.values():
            stream.restart()

    def on_state(self, event: Event, part: int, sample: Sample, whole: Vector | None, spread: float) -> None:
        """Take one state topic's sample. ``whole`` is the state, if that renewed it; ``spread`` its parts' in time."""

    def handle(self, role: str, handler: Callable[[Event], None]) -> None:
        """Call ``handler`` for each message of a role."""
        self._handlers.setdefault(self.plan.found[role], []).append(handler)

    def listen(self, expected: runtime_topics.Topic, handler: Callable[[Event, list[float]], None]) -> None:
        """Call ``handler`` with the numbers of each message that the node would not have dropped."""
        read = reader_for(expected, self.plan.found[expected.name]).read

        def on_message(event: Event) -> None:
            try:
                values = read(event.message)
            except _UNREADABLE as error:
                self.drop(event, str(error))
            else:
                handler(event, values)

        self.handle(expected.name, on_message)

    def listen_dated(self, expected: runtime_topics.Topic, handler: Callable[[Event, Sample], None]) -> None:
        """Likewise for an input of the filter, with each sample that the node would have taken."""
        role, step = expected.name, None if self.plan.timeline.is_paced else 0.0
        self._streams[role] = Stream(reader_for(expected, self.plan.found[role]))
        is_state = role != runtime_topics.PRIMARY
        timeout = "state_timeout" if is_state else "command_timeout"

        def on_message(event: Event) -> None:
            stream = self._streams[role]
            try:
                sample = stream.take(event.message, event.now, event.clock, step)
            except StaleError as error:
                self.stale[role] = stream
                self.drop(event, str(error))
                if is_state:
                    self._on_stale_state(event, error)
            except _UNREADABLE as error:
                self.drop(event, str(error))
            else:
                if sample is None:
                    return
                if (sample.age or 0.0) > self.setup.config[timeout]:
                    self.stale[role] = stream
                    self._warn_of_lateness(event, expected, sample.age or 0.0)
                else:
                    self.stale.pop(role, None)
                handler(event, sample)

        self.handle(role, on_message)

    def drop(self, event: Event, cause: str) -> None:
        """Count a message that cannot be used."""
        entry = {"topic": event.topic, "count": 0, "first_time": event.time, "first_cause": cause[:200]}
        self.dropped.setdefault(event.topic, entry)["count"] += 1

    def switch(self, time: float, number: int) -> bool:
        """Put the config of this id in force; False if the bag lacks it."""
        setup = self.plan.configs.find(number)
        if setup is not None and setup.config is not self.setup.config:
            if setup.config["model"] != self.setup.config["model"]:
                raise InputError(f"{setup.config.source}: the model changes at {time:.2f} s; choose one with --config")
            # The node keeps its filter if it can, and with it all of its memory.
            self.setup = (
                Setup(setup.config, self.setup.safety) if setup.config.has_filter_of(self.setup.config) else setup
            )
            self.runtime.reconfigure(*self.setup)
            self.config_changes += self.activity.ticks > 0
            self._announce(time)
        return setup is not None

    def add_state(self, event: Event, state: Vector, fresh_since: float | None = None) -> None:
        """Pass on a recorded state."""
        h = self.audit.add(event, state, fresh_since=fresh_since)
        for observer in self._observers:
            observer.on_state(event.time, state, h)

    def add_tick(self, time: float, tick: Tick, recorded: list[float] | None = None, follows_on: bool = True) -> None:
        """Pass on a replayed tick."""
        self.activity.add(time, tick, follows_on=follows_on)
        if tick.result is not None and tick.result._contradiction and time - self._diverged > _LINGERING:
            self.assumptions.add_contradiction(time, *tick.result._contradiction)
        for observer in self._observers:
            observer.on_tick(time, tick, recorded, self.assumptions.disturbance)

    def diverge(self, time: float) -> None:
        """Note that the plant got another command than the replayed one. It may well contradict that for a while."""
        self._diverged = time

    def _announce(self, time: float) -> None:
        self.audit.reconfigure(self.setup)
        self.assumptions.reconfigure(self.setup.config)
        for observer in self._observers:
            observer.reconfigure(time, self.setup)

    def _warn_of_lateness(self, event: Event, expected: runtime_topics.Topic, age: float) -> None:
        if expected.name not in self._found_late:
            self._found_late.add(expected.name)
            self.warnings.append(
                f"{event.topic} is late, first at {event.time:.3f} s and by {age:.2f} s. If its clock only differs "
                f"from the recorder's, give --set {expected.section}.clock_offset={age:.2f}."
            )

    def _on_stale_state(self, event: Event, error: StaleError) -> None:
        """It says nothing of the present, but the plant was there once, so it is audited all the same."""
        self.audit.add_stale(event.time, CAUSES.get(str(error), f"stale: {error}"))
        if error.values is not None and len(self._sampled) == 1:
            self.add_state(event, np.array(error.values), -math.inf)

    def _on_state_part(self, part: int, event: Event, sample: Sample) -> None:
        if self.plan.timeline.same_clock and (stamped := stamp(event.message)):
            self.assumptions.transport.add((event.log_time - stamped) / 1e9)
        topic = self.plan.expected.states[part]
        if is_late := topic.name in self.stale:
            self.audit.add_stale(event.time, LATE)
        if len(self._sampled) == 1:
            state = np.array(sample.values)
            self.add_state(event, state, -math.inf if is_late else None)
            return self.on_state(event, part, sample, state, sample.blur)
        self._state = self._state.copy()
        self._state[list(topic.indices)] = sample.values
        before, self._sampled[part] = min(self._sampled), event.time
        oldest = min(self._sampled)
        if oldest > -math.inf:
            is_stale = any(one.name in self.stale for one in self.plan.expected.states)
            self.add_state(event, self._state, -math.inf if is_stale else oldest)
        self.on_state(event, part, sample, self._state if oldest > before else None, event.time - oldest)
