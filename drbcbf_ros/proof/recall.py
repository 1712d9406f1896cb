"""Verdicts that cost nothing: those in the cache, and those in closed form. Light enough for the node to import."""

from __future__ import annotations

from dataclasses import asdict

from drbcbf_ros.cache import store
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.proof import velocity
from drbcbf_ros.proof.ledger import code_version, ledger_of
from drbcbf_ros.proof.report import UNKNOWN, Report, Verdict


def subject_of(safety: SafetyFilter) -> str:
    """A digest of all that a verdict on this filter depends on."""
    constants = ledger_of(safety._margins).entries if isinstance(safety, GatedFilter) else None
    return store.digest(code_version(), safety.plant.fingerprint, safety._settings, constants)


def _name(safety: SafetyFilter, effort: float | None) -> str:
    return f"verdicts-{store.digest(subject_of(safety), effort)}"


def remember(safety: SafetyFilter, effort: float, report: Report) -> None:
    for key in (effort,) if report.standing == UNKNOWN else (effort, None):
        store.write_json(_name(safety, key), asdict(report))


def recall(safety: SafetyFilter, effort: float | None = 1.0) -> Report | None:
    """The report on exactly this plant, these settings and these constants, if it needs no search.

    With no ``effort``, it is one that any effort has decided, or else that of the usual effort.
    """
    if safety._settings.tube == "velocity":
        return Report.on(safety, velocity.verdicts(safety))
    stored = store.read_json(_name(safety, effort))
    if stored is None and effort is None:
        return recall(safety)
    return stored and Report(**stored | {"verdicts": [Verdict(**verdict) for verdict in stored["verdicts"]]})
