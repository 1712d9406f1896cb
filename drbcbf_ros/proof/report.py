"""The verdicts on a config."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from drbcbf_ros.core.filter import SafetyFilter

PROVED, REFUTED, UNKNOWN, ESTIMATED = "proved", "refuted", "unknown", "estimated"


@dataclass
class Verdict:
    """``assumption`` is a fixed name, ``claim`` says it in words, and a refutation's ``state`` shows it."""

    assumption: str
    claim: str
    verdict: str
    detail: str = ""
    state: list[float] | None = None


@dataclass
class Report:
    """``timing`` holds the loop's bounds. With a ``max_hold`` of 0 the guarantee is for continuous feedback."""

    verdicts: list[Verdict]
    timing: dict[str, float]
    states: list[str]
    domain: dict[str, list[float]]
    constants: list[dict[str, Any]]

    @classmethod
    def on(cls, safety: SafetyFilter, verdicts: list[Verdict], constants: Iterable[dict[str, Any]] = ()) -> Report:
        timing = {name: getattr(safety._settings, name) for name in ("max_hold", "max_delay", "state_error")}
        domain = {"lower": safety.plant.domain.lower.tolist(), "upper": safety.plant.domain.upper.tolist()}
        return cls(verdicts, timing, list(safety.state_names), domain, list(constants))

    @property
    def standing(self) -> str:
        """The worst verdict. An estimated integration error counts as none."""
        found = {verdict.verdict for verdict in self.verdicts}
        return next((standing for standing in (REFUTED, UNKNOWN) if standing in found), PROVED)

    def headline(self) -> str:
        failing = [verdict.claim for verdict in self.verdicts if verdict.verdict == self.standing]
        if self.standing == PROVED:
            estimate = " but the integration error, which is estimated" if len(failing) < len(self.verdicts) else ""
            scope = "" if self.timing["max_delay"] else ", for a loop with no delay"
            scope = scope if self.timing["max_hold"] else ", for continuous feedback only"
            return f"every assumption is proved{estimate}{scope}"
        more = f", and {len(failing) - 1} more" if len(failing) > 1 else ""
        return f"no guarantee: it is {'false' if self.standing == REFUTED else 'not known'} that {failing[0]}{more}"

    def as_dict(self) -> dict[str, Any]:
        return {"standing": self.standing, "headline": self.headline()} | asdict(self)
