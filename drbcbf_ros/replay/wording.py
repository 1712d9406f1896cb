"""A replay's summary in words, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from drbcbf_ros.replay.comparison import TOLERANCE
from drbcbf_ros.replay.text import printable

Summary = dict[str, Any]
SUGGESTED = "bounds that would cover this bag (it shows only what the robot did here)"
_TERMINAL_ROWS = 10


class Table(NamedTuple):
    """Stretches of time: each row is a start, an end and its cells. ``total`` counts the rows that are not here too."""

    title: str
    headings: tuple[str, ...]
    rows: list[tuple[float, float, list[str]]]
    total: int


def verdict(summary: Summary) -> tuple[str, str]:
    """One of "violation", "incomplete" and "safe", and a sentence."""
    doubts = " PARTIAL: some of the bag cannot be read." if summary["partial"] else ""
    if summary["kind"] == "reproduction" and summary["reproduced"] is False:
        doubts += " The recorded commands were NOT reproduced."
    if summary["corrected_ticks"]:
        doubts += (
            f" On {_count(summary['corrected_ticks'], 'tick')} the recorded release acted on data that was too old."
        )
    if summary["contradiction_count"]:
        doubts += f" The model is CONTRADICTED by {_count(summary['contradiction_count'], 'sample')}."
    for name, source in summary["sources"].items():
        if source["unjudged_states"]:
            doubts += f" Source {name!r} was missing at {_count(source['unjudged_states'], 'state')}."
    if summary["violation"]:
        counts = f"{summary['unsafe_states']} of {summary['states']} recorded states are unsafe"
        return "violation", f"VIOLATION at {summary['first_violation_time']:.3f} s: {counts}.{doubts}"
    text = f"No violation in {summary['states']} recorded states."
    if summary["gap_count"]:
        text += f" Nothing is known of {summary['unobserved_time']:.2f} s, in {_count(summary['gap_count'], 'gap')}."
    return "incomplete" if doubts or summary["gap_count"] else "safe", text + doubts


def facts(summary: Summary) -> Iterator[tuple[str, str]]:
    """A label and a line for each finding."""
    changes = f", changed {_count(summary['config_changes'], 'time')}" if summary["config_changes"] else ""
    yield "replay", f"{summary['kind']} of {summary['duration']:.2f} s; config from {summary['config']}{changes}"
    yield "smallest h", f"{summary['min_h']:.4g} at {summary['min_h_time']:.3f} s ({summary['min_h_constraint']})"
    yield "invariant set", _membership(summary["invariant_set"])
    if summary["modes"]:
        times = [f"{name} {mode['time']:.2f} s" for name, mode in summary["modes"].items() if mode["ticks"]]
        times += [f"unknown {summary['unknown_mode_time']:.2f} s"] if summary["unknown_mode_time"] else []
        recovery = f"; recovering for {summary['recovery_time']:.2f} s" if summary["recovery_time"] else ""
        yield "modes", ", ".join(times) + recovery
    yield from (("commands", _agreement(entry)) for entry in summary["comparisons"])
    yield from (("source", _source(name, source)) for name, source in summary["sources"].items())
    yield "disturbance", _disturbance(summary["disturbance"])
    yield from _timing(summary["latency"])
    yield "time base", f"{summary['time_base_reason']}; 0 s is {summary['start']:.3f}"
    yield (
        "topics",
        ", ".join(name if name == f"/{role}" else f"{name} as {role}" for role, name in summary["topics"].items()),
    )


def notes(summary: Summary) -> Iterator[str]:
    """What the reader must know to judge the findings."""
    if summary["open_loop"]:
        yield (
            "This is open-loop: the commands are what this filter would have sent at the recorded states. "
            "The states did not respond to them."
        )
    if summary["kind"] == "audit":
        yield "The bag has no primary commands, so only its states are audited."
    if summary["clipped_ticks"]:
        yield f"The backup law left the input set on {_count(summary['clipped_ticks'], 'tick')}: no guarantee holds."
    if summary["kind"] == "reproduction" and summary["reproduced"] is False:
        yield "Commands can differ through another release or model file, a solver's time limit, or a second publisher."
    if summary["corrected_ticks"]:
        yield (
            "The release that made this recording counted age from receipt. Counted from the stamps, as now, it would "
            "have sent the backup or stop command in the stretches under 'corrected decisions'."
        )
    if summary["contradiction_count"]:
        yield (
            "A contradiction is a sample beyond all that the earlier ones, the commands and the bounds allow. Unless "
            "the state estimate jumped there, a bound is too small, and the guarantee did not hold."
        )
    yield from (f"Not read: {loss}." for loss in summary["losses"])
    for entry in summary["dropped"]:
        first = f"the first at {entry['first_time']:.3f} s: {entry['first_cause']}"
        yield f"Dropped {_count(entry['count'], 'message')} on {entry['topic']}; {first}."
    yield from summary["warnings"]


def tables(summary: Summary) -> Iterator[Table]:
    """The lists of violations, interventions, gaps and their like, where they are not empty."""
    differences = [stretch for entry in summary["comparisons"] for stretch in entry["differences"]]
    contradictions = [entry | {"start": entry["time"], "end": entry["time"]} for entry in summary["contradictions"]]
    for title, headings, entries, cells, total in (
        ("violations", ("constraint", "smallest h"), summary["violations"], _violation, summary["violation_count"]),
        (
            "interventions and fallbacks",
            ("mode", "cause", "binding constraints (tau)", "largest change"),
            summary["interventions"],
            _intervention,
            summary["intervention_count"],
        ),
        (
            "differences from the recorded commands",
            ("topic", "largest", "recorded", "expected"),
            differences,
            _difference,
            sum(entry["difference_count"] for entry in summary["comparisons"]),
        ),
        ("contradictions", ("state", "off by"), contradictions, _contradiction, summary["contradiction_count"]),
        ("corrected decisions", ("cause",), summary["corrections"], _cause, summary["correction_count"]),
        ("gaps", ("cause",), summary["gaps"], _cause, summary["gap_count"]),
    ):
        if total:
            yield Table(title, headings, [(entry["start"], entry["end"], cells(entry)) for entry in entries], total)


def suggestions(summary: Summary) -> list[list[str]]:
    """The table of bounds that would cover the bag, headings first; empty if there are none."""
    keys = ("value", "configured")
    rows = [[one["parameter"], *(str(one[key]) for key in keys), one["basis"]] for one in summary["suggestions"]]
    return [["parameter", "suggested", "configured", "basis"], *rows] if rows else []


def describe(summary: Summary) -> str:
    """The whole summary for a terminal."""
    lines = [verdict(summary)[1], *notes(summary), "", *(f"{label:<15}{text}" for label, text in facts(summary))]
    if rows := suggestions(summary):
        lines += ["", SUGGESTED, *columns(rows, "  ")]
    for table in tables(summary):
        longest = sorted(sorted(table.rows, key=lambda row: row[0] - row[1])[:_TERMINAL_ROWS])
        which = "longest" if any(end > start for start, end, _ in longest) else "first"
        shown = f"; the {which} {len(longest)} are here, more with --json or --html" * (table.total > len(longest))
        rows = [[f"{start:.3f}", f"{end:.3f}", *cells] for start, end, cells in longest]
        lines += ["", f"{table.title} ({table.total}{shown})", *columns([["from", "to", *table.headings], *rows], "  ")]
    return "\n".join(map(printable, lines))


def columns(rows: list[list[str]], indent: str = "") -> list[str]:
    """Rows of cells as aligned lines."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _membership(found: Summary) -> str:
    if not found["ticks"]:
        return "not judged: no tick had a measured state"
    margin = f"smallest margin {found['min_margin']:.4g} at {found['min_margin_time']:.3f} s"
    if not found["ticks_outside"]:
        return f"always in C_I; {margin}"
    counts = f"{found['ticks_outside']} of {found['ticks']} ticks"
    return f"outside C_I on {counts}, first at {found['first_outside_time']:.3f} s; {margin}"


def _source(name: str, source: Summary) -> str:
    age = f", up to {source['oldest']:.2f} s old" if source["oldest"] else ""
    return f"{name} ({source['kind']}): {_count(source['used'], 'message')} used{age}"


def _agreement(entry: Summary) -> str:
    unchecked = f", {entry['unchecked']} could not be checked" if entry["unchecked"] else ""
    if entry["differing"]:
        counts = f"{entry['differing']} of {entry['compared']}"
        return f"{counts} on {entry['topic']} DIFFER, by up to {entry['max_difference']:.3g}{unchecked}"
    return f"{entry['compared']} on {entry['topic']} agree to {TOLERANCE:f}{unchecked}"


def _disturbance(found: Summary | None) -> str:
    if found is None:
        return "cannot be estimated without commands"
    excess = f"; EXCEEDED, first at {found['first_exceeded_time']:.2f} s" if found["exceeded"] else ""
    return f"at least {found['estimate']:.3g}, against a bound of {found['bound']:g}{excess} ({found['source']})"


def _timing(latency: Summary) -> Iterator[tuple[str, str]]:
    for label, key, limit, excess in (
        ("state interval", "state_interval", "max_hold", "holds_exceeded"),
        ("stamp to log", "stamp_to_log", "", ""),
        ("delay", "delay", "max_delay", "delays_exceeded"),
        ("compute time", "compute_time", "", ""),
    ):
        if (spread := latency[key]) and spread["max"]:
            median, high, most = (f"{float(f'{1e3 * value:.3g}'):g}" for value in spread.values())
            over = f"; {latency[excess]} over {limit}, {1e3 * latency[limit]:g} ms" if latency.get(limit) else ""
            yield label, f"median {median} ms, 99 % {high} ms, worst {most} ms{over}"


def _violation(entry: Summary) -> list[str]:
    return [entry["constraint"], f"{entry['min_h']:.4g}"]


def _cause(entry: Summary) -> list[str]:
    return [entry["cause"]]


def _contradiction(entry: Summary) -> list[str]:
    return [entry["state"], f"{entry['size']:.3g}"]


def _intervention(entry: Summary) -> list[str]:
    binding = ", ".join(f"{name} ({tau:.3g})" for name, tau in entry["constraints"].items())
    change = "" if entry["largest_change"] is None else f"{entry['largest_change']:.3g}"
    return [entry["mode"], entry["reason"] + (" (clipped)" if entry["clipped"] else ""), binding, change]


def _difference(entry: Summary) -> list[str]:
    recorded, replayed = (" ".join(f"{value:.7g}" for value in entry[key]) for key in ("recorded", "replayed"))
    return [entry["topic"], f"{entry['difference']:.3g}", recorded, replayed]
