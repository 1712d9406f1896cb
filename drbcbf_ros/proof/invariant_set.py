"""Finding states of the invariant set C_I, and deciding whether it has any."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.result import MARGINS, ROOM
from drbcbf_ros.core.stages import barrier, build_stages
from drbcbf_ros.core.symbolic import runge_kutta
from drbcbf_ros.proof.intervals import Tape, Unboundable
from drbcbf_ros.proof.objectives import Sum
from drbcbf_ros.proof.quantities import over_domain
from drbcbf_ros.proof.report import PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.proof.search import BUDGET, maximise

_STEP_BUDGET = 1_000_000  # flow steps that the search for one state may spend


def _tries(safety: SafetyFilter) -> int:
    return int(np.clip(_STEP_BUDGET // safety._settings.steps, 100, 5000))


def states_inside(safety: SafetyFilter, random: np.random.Generator, tries: int = 0) -> Iterator[Vector]:
    """Random states of C_I that a run can start from, until too many tries in a row have failed.

    A state outside is let run under the backup law, which is meant to bring it in, so a small set is found too.
    """
    domain, misses = safety.plant.domain, 0
    while misses < (tries or _tries(safety)):
        state = random.uniform(domain.lower, domain.upper)
        for _ in range(1 + misses // 50 % 8):
            if safety._can_start(state):
                misses = 0
                yield state
                break
            misses += 1
            state = safety.tube_at(state)[1][-1] if misses > 50 else state
            if not np.isfinite(state).all():
                break


def edge_between(safety: SafetyFilter, inside: Vector, outside: Vector) -> Vector:
    """A state of C_I a hair from its edge, on the way from a state inside to one outside."""
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if safety._can_start(middle) else (inside, middle)
    return inside


def edge_state(safety: SafetyFilter, inside: Vector, random: np.random.Generator) -> Vector:
    """A state on the edge of C_I in a random direction, or ``inside`` if C_I seems to fill the domain."""
    domain = safety.plant.domain
    for _ in range(50):
        other = random.uniform(domain.lower, domain.upper)
        if not safety._can_start(other):
            return edge_between(safety, inside, other)
    return inside


def not_empty(safety: GatedFilter) -> Verdict:
    name, claim = "invariant_set", "the invariant set C_I is not empty"
    margins, detail = safety._margins, "no state of it was found"
    # Every state of C_I flows to one that meets all the margins at the horizon. Is there any such state?
    plant, radius = margins.plant, ca.DM(margins.tube.radii[-1])
    ends = [barrier(margins, index, radius, offset) for index, offset in enumerate(margins.offsets[-1].tolist())]
    room = ca.fmin(plant.x - plant.domain.lower, plant.domain.upper - plant.x) - margins.guards[-1]
    if maximise(over_domain(plant, Sum(1), region=ca.vertcat(*ends, room)), 0.0, BUDGET // 20).upper < 0:
        reason = "the tube at the horizon fits nowhere in the backup set, the safe set and the domain together"
        return Verdict(name, claim, REFUTED, f"{reason}; try a shorter 'horizon' or another 'tube'")
    try:
        for state in itertools.islice(states_inside(safety, np.random.default_rng(0)), 3):
            if _proved_inside(margins, state):
                return Verdict(name, claim, PROVED, "it holds the state", state.tolist())
            detail = "a state seems to be in it, but intervals could not confirm that"
    except Unboundable as error:
        detail = f"a state seems to be in it, but {error}"
    return Verdict(name, claim, UNKNOWN, detail)


def _proved_inside(margins: Margins, state: Vector) -> bool:
    """Repeat the kernel's test of membership in interval arithmetic."""
    plant, stages, size = margins.plant, build_stages(margins), len(state)
    later = runge_kutta(lambda x: ca.substitute(plant.f_cl, plant.x, x), plant.x, margins.settings.step)
    step = Tape(later, plant.x, plant.p, plant.p_values, signs_are_kinks=False)
    lows, highs = [state[:, None]], [state[:, None]]
    for _ in range(margins.settings.steps):
        enclosure, _ = step(lows[-1], highs[-1])
        lows.append(enclosure.lo)
        highs.append(enclosure.hi)
    lo, hi = (np.vstack([np.hstack(ends), stages.table.T]) for ends in (lows, highs))
    values, entry = ca.SX.sym("values", len(stages.values)), ca.SX.sym("entry", stages.table.shape[1])
    carry = ca.vertcat(plant.x, ca.SX.ones(stages.rows.nnz_in(0) - size))  # a summary of ones does not hide a sign
    for stage, columns in ((stages.rows, slice(None)), (stages.tail, slice(-1, None))):
        summary = stage(carry, values, entry)[0]
        wanted = ca.vertcat(summary[ROOM], summary[MARGINS:])
        tape = Tape(wanted, ca.vertcat(plant.x, entry), values, stages.values, signs_are_kinks=False)
        if not (tape(lo[:, columns], hi[:, columns])[0].lo >= 0).all():
            return False
    return True
