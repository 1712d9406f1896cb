"""/diagnostics: one status each for the filter, its inputs and its assumptions."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from drbcbf_ros.core.result import Mode
from drbcbf_ros.core.verified.filter import RECOVERING
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.nodes.filter.inputs import Input
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.nodes.filter.sources import Sources
from drbcbf_ros.nodes.filter.standing import Standing
from drbcbf_ros.runtime.tick import IDLE

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_LEVELS = {Mode.PASS: OK, Mode.FILTERED: OK, Mode.BACKUP: WARN, Mode.STOP: ERROR}
_LEVELS_BY_REASON = {RECOVERING: WARN, IDLE: OK}

# A change of mode is published at once, up to this many a second. Any more are listed in the next message.
_CHANGES_PER_SECOND = 10
_MOST_LISTED = 250


class Diagnostics:
    """Carries every fact of ``FilterStatus``, so that it can stand in where that is not generated."""

    def __init__(
        self,
        node: Any,
        endpoints: Endpoints,
        problems: Problems,
        inputs: Sequence[Input],
        sources: Sources | None,
        standing: Standing,
    ) -> None:
        self._publisher = endpoints.publisher(DiagnosticArray, "/diagnostics", 20)
        self._endpoints, self._count_publishers = endpoints, node.count_publishers
        self._node_name = node.get_fully_qualified_name()
        self._problems, self._inputs, self._sources, self._standing = problems, inputs, sources, standing
        self._mode_text = "not active yet"
        self._contradictions = self._published = 0
        self._changes: deque[str] = deque(maxlen=_MOST_LISTED)
        self._prompt: deque[float] = deque(maxlen=_CHANGES_PER_SECOND)

    @property
    def has_news(self) -> bool:
        """Whether a change of mode or a contradiction has yet to be published."""
        return bool(self._changes) or self._contradictions != self._published

    def note_contradiction(self) -> None:
        """Count a sample that the filter's memory excluded."""
        self._contradictions += 1

    def note_change(self, text: str, now: float) -> bool:
        """Note a change of mode or cause, and say whether to publish at once."""
        self._mode_text = text
        self._changes.append(text)
        if len(self._prompt) == _CHANGES_PER_SECOND and now - self._prompt[0] < 1.0:
            return False
        self._prompt.append(now)
        return True

    def publish(self, get_facts: Callable[[], dict[str, Any]], stamp: int, compiled: bool) -> None:
        """Publish, if anyone listens."""
        changes = "; ".join(self._changes)
        self._changes.clear()
        self._published = self._contradictions
        if not self._publisher.get_subscription_count():
            return
        facts, level = get_facts(), WARN
        if facts:
            mode = Mode(facts["mode"])
            facts["mode"], level = mode.name, _LEVELS_BY_REASON.get(facts["reason"], _LEVELS[mode])
        facts |= {"changes": changes, "kernel": "compiled" if compiled else "interpreted"}
        counts: dict[str, int] = {}
        tallies = [(one.topic.name, one.topic.name, one.accepted, one.dropped) for one in self._inputs]
        for name, topic, accepted, dropped in tallies + ([] if self._sources is None else self._sources.tallies()):
            counts[f"{name} publishers"] = self._count_publishers(self._endpoints.full_name(topic))
            counts[f"{name} accepted"], counts[f"{name} dropped"] = accepted, dropped
        standing = self._standing
        doubt = ERROR if standing.objection else OK if standing.verdict in ("proved", "skipped") else WARN
        findings = {"standing": standing.verdict, "contradictions": self._contradictions}
        message = DiagnosticArray(
            status=[
                self._status("filter", level, self._mode_text, facts),
                self._status("inputs", OK, "", counts),
                self._status("assumptions", doubt, standing.headline, findings),
            ]
        )
        set_stamp(message, stamp)
        self._publisher.publish(message)

    def _status(self, group: str, level: bytes, text: str, values: Mapping[str, Any]) -> Any:
        problems = self._problems.current(group)
        return DiagnosticStatus(
            level=max([level, *(ERROR if is_error else WARN for is_error in problems.values())]),
            name=f"{self._node_name}: {group}",
            message="; ".join(filter(None, [text, *problems])) or "fine",
            hardware_id=self._node_name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
