"""The constants of one plant: stated by its model, or else derived by branch and bound and cached."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context
from functools import cache as memoised
from pathlib import Path
from typing import NamedTuple

import casadi as ca

from drbcbf_ros.cache import store
from drbcbf_ros.core.constants import Key, Kind
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.symbolic import coupled_groups

_ROUNDING = 1e-11  # a stated constant is raised by this share, so that one that is exact can be proved
_ESTIMATE_MARGIN = 0.25
PROVING = ("assembly", "core", "proof", "tubes", "urdf")  # the rooms that a verdict rests on
_PACKAGE = Path(__file__).parent.parent


class Entry(NamedTuple):
    value: float
    origin: str  # "stated", "derived" (which proves it) or "estimated" (from samples, which proves nothing)
    obstacle: str = ""


@memoised
def code_version() -> str:
    """Changes with the code that derives and proves, so that no cached result outlives it."""
    return store.digest(ca.__version__, sources_in(*PROVING))


def sources_in(*rooms: str) -> list[bytes]:
    found = (path for room in rooms for path in (_PACKAGE / room).rglob("*"))
    return [path.read_bytes() for path in sorted(found) if path.suffix in (".py", ".c", ".h")]


class Ledger:
    """Call it with a key to get a constant. ``entries`` then lists all that were asked for."""

    def __init__(self, plant: Plant, state_error: float) -> None:
        self.plant, self.state_error = plant, state_error
        self.entries: dict[Key, Entry] = {}
        self._name = f"constants-{store.digest(code_version(), plant.fingerprint, state_error)}"
        self._stored: dict[str, list] = store.read_json(self._name) or {}
        self._changed = False

    def __call__(self, key: Key) -> float:
        if key not in self.entries:
            stated = self._stated(key)
            raised = None if stated is None else Entry(stated + _ROUNDING * (1 + abs(stated)), "stated")
            self.entries[key] = raised or self.derived(key)
        return self.entries[key].value

    def derived(self, key: Key) -> Entry:
        """The constant as branch and bound finds it, whatever the model states."""
        label = f"{key.kind.value}/{key.axis}/{key.entry}"
        if label not in self._stored:
            self._stored[label], self._changed = list(self._derive(key)), True
        return Entry(*self._stored[label])

    def save(self) -> None:
        if self._changed:
            store.write_json(self._name, self._stored)

    def _stated(self, key: Key) -> float | None:
        bounds = self.plant.bounds
        if key.kind is Kind.GROUP_LIPSCHITZ and key.entry is not None:  # the whole gradient bounds a part of it
            alone = [key.axis] in coupled_groups(self.plant.constraints[key.entry], self.plant.x)
            return None if alone else bounds.lipschitz.get(self.plant.constraint_names[key.entry])
        if key.axis is not None:
            return None
        if key.entry is not None:
            by_name = bounds.lipschitz if key.kind is Kind.LIPSCHITZ else bounds.curvature
            return by_name.get(self.plant.constraint_names[key.entry])
        if key.kind is Kind.LOG_NORM and bounds.contraction_rate is not None:
            return -bounds.contraction_rate
        return {Kind.BACKUP_SPEED: bounds.backup_speed, Kind.FLOW_LIPSCHITZ: bounds.flow_lipschitz}.get(key.kind)

    def _derive(self, key: Key) -> Entry:
        from drbcbf_ros.proof.quantities import describe, problems_for
        from drbcbf_ros.proof.search import BUDGET, maximise

        problems = problems_for(key, self.plant, self.state_error)
        with working(f"bounding the {describe(key, self.plant)}"):
            outcomes = [maximise(problem.without_unrelated_limits(), budget=BUDGET // 3) for problem in problems]
        worst = max(outcomes, key=lambda outcome: outcome.upper)
        if worst.upper == -math.inf:  # no state is safe
            return Entry(0.0, "derived")
        if worst.upper < math.inf:
            return Entry(_rounded_up(worst.upper), "derived")
        if key.kind in (Kind.CURVATURE, Kind.OUTFLOW):  # the margins can do without these
            return Entry(math.inf, "derived")
        if worst.point is None:
            raise ModelError(
                f"{self.plant.name}: the {describe(key, self.plant)} cannot be found, since {worst.obstacle}; "
                "look for a division by zero or a root of a negative number in the domain"
            )
        return Entry(worst.value + _ESTIMATE_MARGIN * abs(worst.value), "estimated", worst.obstacle)


def ledger_of(margins: Margins) -> Ledger:
    assert isinstance(margins.constants, Ledger)
    return margins.constants


def _rounded_up(bound: float) -> float:
    """Four digits, so that every machine gets the same constant. A round number stays round, but for a hair."""
    digits = float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(repr(bound - _ROUNDING * abs(bound))))
    return max(bound, digits + 2 * _ROUNDING * abs(digits))
