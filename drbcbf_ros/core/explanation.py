"""Why a state is outside the invariant set, or why there is no such set, and what would help."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field, replace
from typing import Any

from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.settings import Settings

# Each cause of lost margin, and the settings that stand for it.
CAUSES = {
    "disturbance": ("disturbance_bound",),
    "timing": ("max_hold", "max_delay"),
    "state_error": ("state_error",),
    "step": ("flow_step",),
}
_LISTS = {"disturbance_bound": "disturbance_bounds", "state_error": "state_errors"}


def scaled(settings: Settings, names: tuple[str, ...], factor: float) -> dict[str, Any]:
    """The named settings times ``factor``, as a config would give them."""
    values = {name: getattr(settings, _LISTS.get(name, name)) or getattr(settings, name) for name in names}
    return {
        name: [_short(entry * factor) for entry in value] if isinstance(value, tuple) else _short(value * factor)
        for name, value in values.items()
        if value
    }


def _short(value: float) -> float:
    return float(f"{value:.3g}")


def changed(settings: Settings, values: dict[str, Any]) -> Settings:
    lists = {name: value for name, value in values.items() if isinstance(value, list)}
    norms = {name: math.hypot(*value) for name, value in lists.items()}
    fields: dict[str, Any] = values | norms | {_LISTS[name]: tuple(value) for name, value in lists.items()}
    return replace(settings, **fields)


@dataclass
class Remedy:
    """A change of settings, and the smallest margin that it leaves. From 0 up it is enough."""

    settings: dict[str, Any]
    margin: float

    def __str__(self) -> str:
        return " ".join(f"--set {name}={value}".replace(", ", ",") for name, value in self.settings.items())


@dataclass
class Explanation:
    """``margin`` is what is left of ``constraint``: ``ideal``, less each entry of ``lost``.

    finding: inside, outside or empty.
    tau: the time along the backup flow at which the constraint is tightest [s], where that is known.
    lost: what each cause takes alone, and under ``together`` what they take beyond that by acting at once.
    remedies: changes that were tried and help, the best first.
    """

    finding: str
    headline: str
    state: dict[str, float]
    constraint: str
    tau: float | None
    ideal: float
    lost: dict[str, float]
    margin: float
    remedies: list[Remedy] = field(default_factory=list)
    advice: str = ""

    def __str__(self) -> str:
        rows = [(f"{self.constraint}, with none of the causes below", _number(self.ideal))]
        for cause, loss in self.lost.items():
            label = f"{cause} ({', '.join(CAUSES[cause])})" if cause in CAUSES else "all at once, beyond their sum"
            rows.append((f"lost to {label.replace('state_error (state_error)', 'state_error')}", _number(loss)))
        rows.append(("margin left", _number(self.margin)))
        tried = [(str(remedy), _number(remedy.margin) + "  enough" * (remedy.margin >= 0)) for remedy in self.remedies]
        width = min(max(len(label) for label, _ in rows + tried), 60) + 2
        lines = [textwrap.fill(self.headline, 118), ""]
        lines.append("At " + ", ".join(f"{name} = {value:.4g}" for name, value in self.state.items()) + ":")
        lines += [f"  {label:<{width - 1}} {value}" for label, value in rows]
        if tried:
            lines += [
                "",
                "The smallest margin over the whole horizon, with:",
                *(f"  {label:<{width - 1}} {value}" for label, value in tried),
            ]
        return "\n".join(lines + ["", textwrap.fill(self.advice, 118)] * bool(self.advice))


def _number(value: float) -> str:
    if not math.isfinite(value):
        return f"{'unknown' if math.isnan(value) else 'unbounded':>10}"
    return f"{round(value, 9) + 0.0:>10.4g}"


def ranked(remedies: list[Remedy], margin: float) -> list[Remedy]:
    """Those that do better than ``margin``, the best first, and of each setting only its best value."""
    least, best = margin + 0.02 * abs(margin) if margin > -math.inf else margin, dict[tuple[str, ...], Remedy]()
    # A tighter tube costs the user nothing, so it comes first whenever it is enough.
    for remedy in sorted(remedies, key=lambda each: (not ("tube" in each.settings and each.margin >= 0), -each.margin)):
        if remedy.margin > least:
            best.setdefault(tuple(remedy.settings), remedy)
    return list(best.values())


def best_remedy(remedies: list[Remedy]) -> str:
    """A sentence on the first."""
    if not remedies:
        return "No single setting helps."
    return f"What helps most is {remedies[0]}{'' if remedies[0].margin >= 0 else ', though that alone is not enough'}."


class NoBackupSet(ModelError):
    """No ellipsoid was found that the backup law holds."""

    explanation: Explanation
