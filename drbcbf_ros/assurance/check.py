"""Deciding every assumption behind a config's guarantee."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from drbcbf_ros import cache, native
from drbcbf_ros.assurance.ledger import Ledger, code_version
from drbcbf_ros.assurance.verdict import PROVED, REFUTED, UNKNOWN, Budget, Verdict
from drbcbf_ros.build import build_margins
from drbcbf_ros.config import Config
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.margins import Margins


@dataclass
class Report:
    """``timing`` holds the loop's bounds. With a ``max_hold`` of 0 the guarantee is for continuous feedback."""

    verdicts: list[Verdict]
    timing: dict[str, float]
    states: list[str]
    domain: dict[str, list[float]]
    constants: list[dict[str, Any]]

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


def check(config: Config, effort: float = 1.0) -> Report:
    """Decide the assumptions, or recall the verdicts. ``effort`` scales the work that one claim may take."""
    margins, ledger = build_margins(config)
    plant = margins.plant
    name = f"verdicts-{cache.digest(code_version(), plant.fingerprint, margins.settings, ledger.entries, effort)}"
    stored = cache.read_json(name)
    if stored is None:
        stored = asdict(_decide(margins, ledger, Budget(effort)))
        cache.write_json(name, stored)
    return Report(**stored | {"verdicts": [Verdict(**verdict) for verdict in stored["verdicts"]]})


def _decide(margins: Margins, ledger: Ledger, budget: Budget) -> Report:
    from drbcbf_ros.assurance import assumptions
    from drbcbf_ros.assurance.integration import integration_error
    from drbcbf_ros.assurance.invariant_set import not_empty
    from drbcbf_ros.assurance.quantities import describe

    plant, safety = margins.plant, SafetyFilter(margins, native.load_library)
    verdicts = [
        assumptions.backup_input(plant, budget),
        assumptions.backup_set_safe(plant, budget),
        assumptions.backup_set_invariant(margins, budget),
        assumptions.domain_holds(margins, budget),
        *assumptions.constants(ledger, budget),
        integration_error(safety, ledger),
        not_empty(safety),
    ]
    constants = [
        {"name": describe(key, plant), "value": entry.value, "origin": entry.origin}
        for key, entry in ledger.entries.items()
    ]
    domain = {"lower": plant.domain.lower.tolist(), "upper": plant.domain.upper.tolist()}
    timing = {name: getattr(margins.settings, name) for name in ("max_hold", "max_delay", "state_error")}
    return Report(verdicts, timing, list(plant.states), domain, constants)
