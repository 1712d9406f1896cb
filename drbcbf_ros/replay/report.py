"""The HTML report: one file that needs no network. Every name in it is escaped, and only its own script may run."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import Any

from drbcbf_ros.replay import wording
from drbcbf_ros.replay.text import printable

MAX_ROWS = 1000


def render(summary: wording.Summary, plots: dict[str, Any], stride: int, config: str, views: str = "") -> str:
    """The page, from a summary, the plots' data and how far that was thinned, the config's text, and ``Views.html``."""
    page, style, script = (Path(__file__).with_suffix(end).read_text("utf-8") for end in (".html", ".css", ".js"))
    grade, verdict = wording.verdict(summary)
    notes = list(wording.notes(summary))
    if stride > 1:
        notes.append(
            f"Each point of a plot spans the lowest and highest of up to {stride} ticks. The CSV has them all."
        )
    cards = (f"<div><dt>{_text(label)}</dt><dd>{_text(text)}</dd></div>" for label, text in wording.facts(summary))
    return Template(page).substitute(
        name=_text(Path(summary["bag"]).absolute().name),
        verdict_class=grade,
        verdict=_text(verdict),
        cards="".join(cards),
        notes="".join(f"<li>{_text(note)}</li>" for note in notes),
        views=views,
        tables="\n".join([_suggestions(wording.suggestions(summary)), *map(_table, wording.tables(summary))]),
        config="\n".join(map(_text, config.splitlines())),
        data=json.dumps(plots, allow_nan=False).replace("<", "\\u003c"),
        style=style,
        style_hash=_digest(style),
        script=script,
        script_hash=_digest(script),
    )


def _table(table: wording.Table) -> str:
    rows = [
        f'<tr><td><button data-start="{start}" data-end="{end}">{start:.3f} to {end:.3f} s</button></td>'
        + "".join(f"<td>{_text(cell)}</td>" for cell in cells)
        + "</tr>"
        for start, end, cells in table.rows[:MAX_ROWS]
    ]
    count = f"the first {len(rows)} of {table.total}" if table.total > len(rows) else table.total
    return _section(f"{table.title} ({count})", ("when (click to zoom)", *table.headings), rows)


def _suggestions(table: list[list[str]]) -> str:
    rows = ["<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in cells) + "</tr>" for cells in table[1:]]
    return _section(wording.SUGGESTED, table[0], rows) if rows else ""


def _section(title: str, names: Sequence[str], rows: list[str]) -> str:
    headings = "".join(f"<th>{name}</th>" for name in names)
    return (
        f'<h2>{title.capitalize()}</h2><div class="table"><table>'
        f"<thead><tr>{headings}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _digest(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
