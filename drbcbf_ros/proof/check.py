"""Deciding every assumption behind a config's guarantee."""

from __future__ import annotations

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.core.verified.filter import VerifiedFilter
from drbcbf_ros.proof import assumptions, flow
from drbcbf_ros.proof.integration import integration_error
from drbcbf_ros.proof.invariant_set import not_empty
from drbcbf_ros.proof.ledger import ledger_of
from drbcbf_ros.proof.quantities import describe
from drbcbf_ros.proof.recall import recall, remember
from drbcbf_ros.proof.report import Report
from drbcbf_ros.proof.verdict import Budget


def decide(safety: SafetyFilter, effort: float) -> Report:
    """Decide the assumptions, or recall the verdicts. ``effort`` scales the work that one claim may take."""
    report = recall(safety, effort)
    if report is None:
        if isinstance(safety, VerifiedFilter):
            report = flow.report_on(safety, effort)
        else:
            assert isinstance(safety, GatedFilter)
            report = _decide(safety, Budget(effort))
        remember(safety, effort, report)
    return report


def _decide(safety: GatedFilter, budget: Budget) -> Report:
    plant, margins, ledger = safety.plant, safety._margins, ledger_of(safety._margins)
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
    return Report.on(safety, verdicts, constants)
