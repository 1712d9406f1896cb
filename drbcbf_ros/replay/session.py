"""One replay, from an open bag and the user's options to a summary."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from drbcbf_ros.bags.reader import Bag
from drbcbf_ros.bags.recording import TEXT_TYPE, read_note
from drbcbf_ros.bags.types import STATUS_TYPE
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.replay.configs import Configs
from drbcbf_ros.replay.discovery import Discovery
from drbcbf_ros.replay.from_inputs import InputPlayer
from drbcbf_ros.replay.from_statuses import StatusPlayer, is_status
from drbcbf_ros.replay.journal import Journal, starts_whole
from drbcbf_ros.replay.player import Observer, Plan, Player
from drbcbf_ros.replay.timeline import Entry, Timeline
from drbcbf_ros.runtime.feeds import JOURNAL, TF, TF_STATIC, feeds_of
from drbcbf_ros.runtime.topics import CONFIG, PRIMARY, SAFE, STATUS, topics_of

_CLOCK_TYPE = "rosgraph_msgs/msg/Clock"
_NO_JOURNAL = (
    f"The bag lacks {JOURNAL} from the node's start, so what the node remembered is not known, and its ticks are "
    "made anew from the sensors' messages."
)
Progress = Callable[[Iterable[Entry], int], Iterable[Entry]]


@dataclass(frozen=True)
class Options:
    """What the user says: another config, overrides, topics by role, and the time base."""

    config: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    topics: Mapping[str, str] = field(default_factory=dict)
    time: str = "auto"


class Replay:
    """Making one settles the config and the topics, or raises DrbcbfError; ``run`` then reads the bag."""

    def __init__(self, bag: Bag, options: Options) -> None:
        if not any(topic.messages for topic in bag.topics):
            raise InputError(f"{bag.path}: holds no messages, so there is nothing to replay")
        self._bag, self._note = bag, read_note(bag)
        discovery = Discovery(bag, options.topics, self._note.topics)
        status = discovery.find(STATUS, STATUS_TYPE)
        config_topic = discovery.find(CONFIG, TEXT_TYPE, by_type=False)
        configs = Configs(bag, config_topic, self._note.config, options.config, options.overrides)
        config, safety = configs.first()
        expected = topics_of(config, safety.plant)
        feeds = feeds_of(config)
        roles = [*(topic.name for topic in expected.states), PRIMARY, SAFE, STATUS, CONFIG]
        discovery.refuse_unknown_roles(roles + [*(feed.name for feed in feeds), TF, TF_STATIC, JOURNAL] * bool(feeds))

        discovery.find(SAFE, expected.safe.type_name, by_type=False)
        discovery.find(PRIMARY, expected.primary.type_name, by_type=False)
        states = [discovery.find(topic.name, topic.type_name) for topic in expected.states]
        has_journal = bool(feeds) and starts_whole(bag, discovery.find(JOURNAL, TEXT_TYPE, by_type=False))
        self._warnings = [_NO_JOURNAL] if status and feeds and not has_journal and configs.as_recorded else []
        if status and ((all(states) and configs.changes_the_inputs()) or (feeds and not has_journal)):
            status = None
            del discovery.found[STATUS]
        discovery.find_sources(feeds, required=status is None)
        self._journal = Journal(bag, discovery.found, feeds) if feeds and status else None
        for role in (TF, TF_STATIC) if status else (JOURNAL,):
            discovery.found.pop(role, None)
        if status is None:
            for topic, found in zip(expected.states, states, strict=True):
                if found is None:
                    raise discovery.missing(topic.name, topic.type_name)
            if PRIMARY not in discovery.found:
                discovery.find(PRIMARY, expected.primary.type_name)
        self._first_status = next((message for _, _, message in bag.messages([status])), None) if status else None
        if status and not is_status(self._first_status):
            raise InputError(f"{status.name}: is not this filter's status; leave it out with --topic {STATUS}=")

        lead = states[0] if all(states) else status
        assert lead is not None
        has_commands = status or PRIMARY in discovery.found
        kind = "audit" if not has_commands else "reproduction" if configs.as_recorded else "what-if"
        base = "log" if options.time == "auto" and not expected.states[0].use_stamps else options.time
        is_simulated = any(topic.type == _CLOCK_TYPE and topic.messages for topic in bag.topics)
        timeline = Timeline(bag, lead, base, config["state_timeout"], is_simulated)
        self.plan = Plan(kind, configs, timeline, expected, discovery.found, feeds)

    def run(self, observers: Sequence[Observer] = (), progress: Progress | None = None) -> dict[str, Any]:
        """Replay the whole bag, and return the summary that ``--json`` prints."""
        plan, first = self.plan, self._first_status
        self.player = player = (
            StatusPlayer(plan, observers, first, self._journal) if first else InputPlayer(plan, observers)
        )
        messages: Iterable[Entry] = self._bag.messages(player.topics)
        if progress:
            messages = progress(messages, sum(topic.messages for topic in player.topics))
        with _seldom_collecting():
            end = player.play(plan.timeline.events(messages))
        if not player.audit.states:
            causes = [f"{entry['topic']}: {entry['first_cause']}" for entry in player.dropped.values()]
            cause = "; ".join([*causes, *self._bag.losses]) or "the filter never had one"
            raise InputError(f"{self._bag.path}: holds no usable state, so there is nothing to audit ({cause})")
        return self._summary(player, end)

    def _summary(self, player: Player, end: float) -> dict[str, Any]:
        plan, audit, sightings = self.plan, player.audit.finish(end), player.sightings
        comparisons = [comparison.summary() for comparison in player.comparisons]
        assumptions = player.assumptions.summary(player.audit.intervals, player.audit.holds_exceeded)
        is_compared = any(entry["compared"] for entry in comparisons)
        return {
            "bag": str(self._bag.path),
            "format": self._note.format,
            "kind": plan.kind,
            "open_loop": plan.kind == "what-if",
            "violation": audit["violation_count"] > 0,
            "partial": bool(self._bag.losses),
            "losses": self._bag.losses,
            "warnings": [
                *self._warnings,
                *player.warnings,
                *(sightings.advice(player.setup.config) if sightings else ()),
            ],
            "sources": sightings.summary() if sightings else {},
            "dropped": list(player.dropped.values()),
            "model": player.setup.config["model"],
            "config": plan.configs.source,
            "config_changes": player.config_changes,
            "topics": {role: topic.name for role, topic in plan.found.items()},
            "time_base": plan.timeline.base,
            "time_base_reason": plan.timeline.describe(),
            "start": plan.timeline.start / 1e9,
            "duration": end,
            "ticks": player.activity.ticks,
            **audit,
            "invariant_set": player.activity.invariant_set(),
            **(dict.fromkeys(player.activity.modes()) if plan.kind == "audit" else player.activity.modes()),
            **assumptions,
            "suggestions": player.suggestions.summary(assumptions["disturbance"]),
            "reproduced": not any(entry["differing"] for entry in comparisons) if is_compared else None,
            "comparisons": comparisons,
            "corrected_ticks": player.corrected.ticks,
            "correction_count": player.corrected.count,
            "corrections": player.corrected.entries,
        }


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A replay makes millions of tuples and hardly any cycles; looking for those as usual takes a tenth of its time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 2, 2)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
