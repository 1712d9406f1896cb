"""Deciding every assumption behind a config's guarantee."""

from __future__ import annotations

from drbcbf_ros.cache import native
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.proof import assumptions
from drbcbf_ros.proof.integration import integration_error
from drbcbf_ros.proof.invariant_set import not_empty
from drbcbf_ros.proof.ledger import Ledger
from drbcbf_ros.proof.quantities import describe
from drbcbf_ros.proof.report import Report, recall, remember
from drbcbf_ros.proof.verdict import Budget


def decide(margins: Margins, ledger: Ledger, effort: float) -> Report:
    """Decide the assumptions, or recall the verdicts. ``effort`` scales the work that one claim may take."""
    report = recall(margins, effort)
    if report is None:
        report = _decide(margins, ledger, Budget(effort))
        remember(margins, effort, report)
    return report


def _decide(margins: Margins, ledger: Ledger, budget: Budget) -> Report:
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
