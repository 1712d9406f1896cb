"""Explaining a state's margins, for any tube: the filter is built again with one setting changed at a time."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.assembly.build import filter_for
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.explanation import CAUSES, Explanation, Remedy, best_remedy, changed, ranked, scaled
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.result import ROOM
from drbcbf_ros.core.settings import MAX_STEPS, Settings

_ABSENT = 1e-6  # times a bound that is taken away; with 0 the filter might become another kind
_FINER = 8  # steps in the place of one, where the step is taken away
_DOMAIN = "domain"


def variant(safety: SafetyFilter, settings: Settings) -> SafetyFilter:
    """The same plant's filter under other settings, made to finish its tube even where that fails."""
    if isinstance(safety, GatedFilter) and settings.tube == safety._settings.tube:
        return GatedFilter(Margins(safety.plant, settings, safety._margins.constants))
    other = filter_for(safety.plant, settings)
    other._inherit(safety)
    return other


def _margins(safety: SafetyFilter, state: Vector) -> dict[str, float]:
    result = safety.backup(state)
    found = dict(zip(safety.constraint_names, result.margins, strict=True))
    if isinstance(safety, GatedFilter):
        found[_DOMAIN] = result._record.item(ROOM)
    return {name: margin if margin > -1e50 else -math.inf for name, margin in found.items()}


def _without(settings: Settings, causes: set[str]) -> Settings:
    for cause in causes - {"step"}:
        settings = changed(settings, scaled(settings, CAUSES[cause], _ABSENT))
    if "step" in causes:
        step = max(settings.flow_step / _FINER, min(settings.flow_step, 5 * settings.horizon / MAX_STEPS))
        settings = replace(settings, flow_step=step, flow_tolerance=settings.flow_tolerance * _ABSENT)
    return settings


@working("finding where the margin is lost")
def explain(safety: SafetyFilter, state: Vector, subject: str = "The state") -> Explanation:
    plant, settings = safety.plant, safety._settings
    inside, whole = safety.backup(state).in_invariant_set, variant(safety, settings)
    margins, ideals = _margins(whole, state), _margins(variant(safety, _without(settings, set(CAUSES))), state)
    name = _culprit(margins, ideals, plant.safety_names, inside)
    ideal, margin, lost = ideals[name], margins[name], {}
    for cause, names in CAUSES.items():
        alone = _without(settings, set(CAUSES) - {cause})
        lost[cause] = ideal - _margins(variant(safety, alone), state)[name] if scaled(settings, names, 1) else 0.0
    if abs(together := ideal - margin - sum(lost.values())) > 1e-9:
        lost["together"] = together

    tau, story = _story(whole, state, name, ideal, margin)
    unsafe = [each for each, h in zip(plant.safety_names, plant.safety(state), strict=True) if h < 0]
    finding, remedies, advice = "inside" if inside else "outside", [], ""
    if unsafe:
        story, advice = f"it is already past the limit {unsafe[0]}", "No setting helps."
    elif not inside:
        remedies = _remedies(safety, state, min(margins.values()))
        advice = best_remedy(remedies)
        if ideal < 0 and not any(remedy.margin >= 0 for remedy in remedies):
            cure = "a wider `domain`" if name == _DOMAIN else "a backup law that acts sooner or harder"
            advice = f"Even with exact samples and no disturbance this state is lost: only {cure} would help."
    headline = f"{subject} is {finding} the invariant set: {story}."
    named = dict(zip(plant.states, state.tolist(), strict=True))
    return Explanation(finding, headline, named, name, tau, ideal, lost, margin, remedies, advice)


def _culprit(margins: dict[str, float], ideals: dict[str, float], safety: tuple[str, ...], inside: bool) -> str:
    """What fails even in the ideal case comes first, and a safety function before the others."""
    failing = [name for name, margin in margins.items() if margin < 0]
    if inside or not failing:
        return min(safety, key=margins.__getitem__)
    return min(failing, key=lambda name: (ideals[name] >= 0, name not in safety, margins[name], ideals[name]))


def _story(safety: SafetyFilter, state: Vector, name: str, ideal: float, margin: float) -> tuple[float | None, str]:
    """When the constraint is tightest, and what happens there."""
    plant, horizon = safety.plant, safety._settings.horizon
    times, centres, widths = safety.tube_at(state)
    spans, mover = plant.domain.upper - plant.domain.lower, "the backup flow" if ideal < 0 else "the tube"
    shares = np.nan_to_num(widths / spans, nan=math.inf)
    shares[:, list(plant.free)] = 0.0
    if ideal >= 0 and (margin == -math.inf or (margin < 0 and shares.max(initial=0.0) > 1)):
        if not len(times):
            return 0.0, "the tube cannot be bounded at all"
        step = int(np.argmax(np.append(shares.max(axis=1)[:-1] > 1, True)))
        axis = plant.states[shares[step].argmax()]
        return times.item(step), f"the tube blows up, first along {axis}, {times[step]:.3g} s ahead"
    if name == _DOMAIN:
        assert isinstance(safety, GatedFilter)
        room = np.minimum(centres - plant.domain.lower, plant.domain.upper - centres) - safety._margins.guards
        step, index = divmod(int(np.nan_to_num(room, nan=-math.inf).argmin()), len(state))
        return times.item(
            step
        ), f"{mover} leaves the model's domain along {plant.states[index]}, {times[step]:.3g} s ahead"
    if name.startswith("backup:"):
        return horizon, f"{mover} does not get inside {name} within the horizon of {horizon:g} s"
    verb = "crosses" if margin < 0 else "comes nearest to"
    if name not in plant.safety_names or not len(times):
        return None, f"{mover} {verb} the limit {name}"
    h = plant.h[plant.safety_names.index(name)]
    local, heights = plant.numeric([h, ca.gradient(h, plant.x)]), []
    for centre, width in zip(centres, widths, strict=True):
        local.inputs[0][:] = centre
        local.run()
        heights.append(local.outputs[0].item() - (np.abs(local.outputs[1]) @ width if ideal >= 0 else 0.0))
    tau = times.item(np.nan_to_num(heights, nan=math.inf).argmin())
    return tau, f"{mover} {verb} the limit {name}, {tau:.3g} s ahead"


def _remedies(safety: SafetyFilter, state: Vector, margin: float) -> list[Remedy]:
    """Each setting by a factor of 2 and, if none is enough, of 10. The backup law and its set stay as they are."""
    settings, found = safety._settings, list[Remedy]()
    for factor in (2, 10):
        changes: list[dict[str, Any]] = [scaled(settings, names, 1 / factor) for names in CAUSES.values()]
        changes += [scaled(settings, ("horizon",), by) for by in (min(factor, 4), 1 / factor)]
        changes += [{"tube": "flow"}] * (factor == 2 and not settings.verified)
        for change in filter(None, changes):
            with contextlib.suppress(DrbcbfError):  # too many steps, or a tube that does not take this plant
                other = variant(safety, changed(settings, change))
                found.append(Remedy(change, min(_margins(other, state).values())))
        if any(remedy.margin >= 0 for remedy in found):
            break
    return ranked(found, margin)


def obstacle(safety: SafetyFilter, start: Vector | None) -> Explanation | None:
    """Why the invariant set seems empty, or else why ``start`` is outside it. None if neither is so."""
    if start is not None and safety.backup(start).in_invariant_set:
        return None
    from drbcbf_ros.proof.invariant_set import states_inside

    with working("looking for a state of the invariant set"):
        best = _likeliest(safety, start)
        if (
            safety.backup(best).in_invariant_set
            or next(states_inside(safety, np.random.default_rng(0)), None) is not None
        ):
            return None if start is None else explain(safety, start, "The start")
    found = explain(
        safety, best, "The invariant set seems empty, so every command would be refused. Its likeliest state"
    )
    return replace(found, finding="empty", headline=found.headline.replace(" the invariant set:", ":"))


def _likeliest(safety: SafetyFilter, start: Vector | None) -> Vector:
    """Of some states that the backup law brings the plant to, the one with the best margin, or else the deepest."""
    plant, horizon = safety.plant, safety._settings.horizon
    if plant.design:
        return plant.design.rest.state
    law, states = plant.numeric([plant.u_b]), []
    for state in [(plant.domain.lower + plant.domain.upper) / 2, *([] if start is None else [start])]:
        for step in range(1001):
            if not np.isfinite(state).all():
                break
            states += [state] * (step % 100 == 0)
            law.inputs[0][:] = state
            law.run()
            state = plant.advance(state, law.outputs[0], min(horizon / 200, 0.05))
    return max(states, key=lambda x: (min(_margins(safety, x).values()), plant.value(plant.constraints, x).min()))
