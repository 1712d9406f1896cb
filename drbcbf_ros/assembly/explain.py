"""Explaining a state's margins, for any tube: the filter is built again with one setting changed at a time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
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
from drbcbf_ros.tubes.flow.tube import FlowTube
from drbcbf_ros.world.filter import SeeingFilter

_ABSENT = 1e-6  # times a bound that is taken away; with 0 the filter might become another kind
_FINER = 8  # steps in the place of one, where the step is taken away
_NARROW = 0.1  # a half-width, as a share of the domain, up to which a tube is still well-behaved
_DOMAIN = "domain"


class Probe:
    """What the same plant's filter makes of one state under some settings, with its tube grown to the end.

    margins: by constraint. One that is unbounded is minus infinity.
    blown: the index of the first time at which the tube is of no more use, or None.
    """

    def __init__(self, safety: SafetyFilter, settings: Settings, state: Vector, first: bool = False) -> None:
        """With ``first`` it is a first sample: any input may act for ``max_delay``."""
        self.plant = plant = safety.plant
        if isinstance(safety, GatedFilter) and settings.tube == safety._settings.tube:
            self.safety: SafetyFilter = GatedFilter(Margins(plant, settings, safety._margins.constants))
        else:
            self.safety = filter_for(plant, settings)
        backup = self.safety._backup_first if first else self.safety.backup
        self.plain = result = backup(state)
        flow = getattr(self.safety, "_tube", None)
        if isinstance(flow, FlowTube):
            flow.thorough = True
            result = backup(state)
        self.times, self.centres, self.widths = self.safety.tube_at(state)
        if not len(self.times):
            self.times, self.centres, self.widths = np.zeros(1), state[None], 0 * state[None]
        self.shares = np.nan_to_num(self.widths / (plant.domain.upper - plant.domain.lower), nan=math.inf)
        self.shares[:, list(plant.free)] = 0.0
        ends_early = isinstance(flow, FlowTube) and self.times[-1] < settings.horizon * (1 - 1e-6)
        lost = np.append(self.shares.max(axis=1)[:-1] > 1, ends_early or self.shares[-1].max() > 1)
        self.blown = int(lost.argmax()) if lost.any() and not self.plain.in_invariant_set else None
        if ends_early:
            result = self.plain
        margins = dict(zip(self.safety.constraint_names, result.margins, strict=True))
        if isinstance(self.safety, GatedFilter):
            margins[_DOMAIN] = result._record.item(ROOM)
        floor = math.inf if ends_early and self.blown is not None else -1e50
        self.margins = {name: margin if margin > floor else -math.inf for name, margin in margins.items()}

    @property
    def margin(self) -> float:
        """The smallest, which is negative exactly if the filter itself finds the state outside."""
        least = min(self.margins.values())
        return least if (least >= 0) == self.plain.in_invariant_set else self.plain.margin

    def narrow_until(self) -> float:
        """The last time before the tube begins to blow up."""
        return self.times.item(max(0, int(np.append(self.shares.max(axis=1) > _NARROW, True).argmax()) - 1))

    def crossing(self) -> tuple[str, float] | None:
        """The first limit that the tube's centre crosses, and when."""
        for time, centre in zip(self.times.tolist(), self.centres, strict=True):
            if (heights := self.plant.safety(centre)).min() < 0:
                return self.plant.safety_names[heights.argmin()], time
        return None


def _without(settings: Settings, causes: set[str]) -> Settings:
    for cause in causes - {"step"}:
        settings = changed(settings, scaled(settings, CAUSES[cause], _ABSENT))
    if "step" in causes:
        step = max(settings.flow_step / _FINER, min(settings.flow_step, 5 * settings.horizon / MAX_STEPS))
        settings = replace(settings, flow_step=step, flow_tolerance=settings.flow_tolerance * _ABSENT)
    return settings


@working("finding where the margin is lost")
def explain(safety: SafetyFilter, state: Vector, subject: str = "The state", first: bool = False) -> Explanation:
    """What sensors see is left out."""
    plant, settings, probe = safety.plant, safety._settings, partial(Probe, safety, state=state, first=first)
    whole, ideal = probe(settings), probe(_without(settings, set(CAUSES)))
    inside = whole.plain.in_invariant_set
    fall = None if inside else ideal.crossing()
    # What follows a fall or a crossing is of no interest, and may not be finite.
    if fall or whole.blown is not None:
        end = 1.25 * fall[1] + settings.step if fall else whole.narrow_until()
        short = probe(replace(settings, horizon=min(settings.horizon, max(float(end), settings.step))))
        if fall or (short.blown is None and min(short.margins[name] for name in plant.safety_names) < 0):
            whole, settings = short, short.safety._settings
            ideal = probe(_without(settings, set(CAUSES)))
            whole.margins = {name: whole.margins[name] for name in plant.safety_names}

    name = fall[0] if fall else _culprit(whole.margins, ideal.margins, plant.safety_names, inside)
    remedies = [] if fall or inside else _remedies(probe, safety._settings, whole.margin)
    if not fall:
        (tau, story), advice = _story(whole, name, ideal.margins[name]), "" if inside else best_remedy(remedies)
    elif plant.safety(state).min() < 0:
        tau, story, advice = 0.0, f"it is already past the limit {name}", "No setting helps."
    else:
        tau, story = fall[1], f"the backup flow crosses the limit {name}, {fall[1]:.3g} s ahead"
        advice = (
            "That flow includes the middle of a one-sided disturbance, so a lower disturbance_bound may help."
            if plant.biased
            else "No setting helps."
        ) + " Another backup law may save this state; a designed one follows the model's `weights`."

    best, margin, lost = ideal.margins[name], whole.margins[name], {}
    for cause, names in CAUSES.items():
        alone = _without(settings, set(CAUSES) - {cause})
        lost[cause] = best - probe(alone).margins[name] if scaled(settings, names, 1) else 0.0
    if abs(together := best - margin - sum(lost.values())) > 1e-9:
        lost["together"] = together
    if isinstance(safety, SeeingFilter):
        advice += " This leaves out what the sensors see; `drbcbf replay` shows that for a recorded run."
    finding, named = "inside" if inside else "outside", dict(zip(plant.states, state.tolist(), strict=True))
    headline = f"{subject} is {finding} the invariant set: {story}."
    return Explanation(finding, headline, named, name, tau, best, lost, margin, remedies, advice.strip())


def _culprit(margins: dict[str, float], ideals: dict[str, float], safety: tuple[str, ...], inside: bool) -> str:
    """What fails even in the ideal case comes first, and a safety function before the others."""
    failing = [name for name, margin in margins.items() if margin < 0]
    if inside or not failing:
        return min(safety, key=margins.__getitem__)
    return min(failing, key=lambda name: (ideals[name] >= 0, name not in safety, margins[name], ideals[name]))


def _story(whole: Probe, name: str, ideal: float) -> tuple[float | None, str]:
    """When the constraint is tightest, and what happens there."""
    plant, horizon, inside = whole.plant, whole.safety._settings.horizon, whole.plain.in_invariant_set
    times, centres, widths = whole.times, whole.centres, whole.widths
    if whole.blown is not None:
        axis, tau = plant.states[whole.shares[whole.blown].argmax()], times.item(whole.blown)
        return tau, f"the tube blows up, first along {axis}, {tau:.3g} s ahead"
    if not inside and min(whole.margins.values()) >= 0:
        return None, "the tube is safe, but the filter gives up on it, since it is too slow to compute or to settle"
    if name == _DOMAIN:
        assert isinstance(whole.safety, GatedFilter)
        room = np.minimum(centres - plant.domain.lower, plant.domain.upper - centres) - whole.safety._margins.guards
        step, index = divmod(int(np.nan_to_num(room, nan=-math.inf).argmin()), len(plant.states))
        axis, tau = plant.states[index], times.item(step)
        return tau, f"the tube leaves the model's domain along {axis}, {tau:.3g} s ahead"
    if name.startswith("backup:"):
        mover = "the backup flow" if ideal < 0 else "the tube"
        return horizon, f"{mover} does not get inside {name} within the horizon of {horizon:g} s"
    verb = "comes nearest to" if inside else "crosses"
    if name not in plant.safety_names:
        return None, f"the tube {verb} the limit {name}"
    h = plant.h[plant.safety_names.index(name)]
    local, heights = plant.numeric([h, ca.gradient(h, plant.x)]), []
    for centre, width in zip(centres, widths, strict=True):
        local.inputs[0][:] = centre
        local.run()
        heights.append(local.outputs[0].item() - np.abs(local.outputs[1]) @ width)
    tau = times.item(np.nan_to_num(heights, nan=math.inf).argmin())
    return tau, f"the tube {verb} the limit {name}, {tau:.3g} s ahead"


def _remedies(probe: Callable[[Settings], Probe], settings: Settings, margin: float) -> list[Remedy]:
    """Each setting by a factor of 2, then of 10, then all at once, until one is enough. The backup stays as it is."""
    found: list[Remedy] = []

    def each(factor: float) -> list[dict[str, Any]]:
        causes = [scaled(settings, names, 1 / factor) for names in CAUSES.values()]
        return causes + [scaled(settings, ("horizon",), by) for by in (min(factor, 4), 1 / factor)]

    every = tuple(name for names in CAUSES.values() for name in names)
    for changes in (each(2) + [{"tube": "flow"}] * (not settings.verified), each(10), [scaled(settings, every, 0.5)]):
        for change in filter(None, changes):
            with contextlib.suppress(DrbcbfError):  # too many steps, or a tube that does not take this plant
                found.append(Remedy(change, probe(changed(settings, change)).margin))
        if any(remedy.margin >= 0 for remedy in found):
            break
    return ranked(found, margin)


def obstacle(safety: SafetyFilter, start: Vector | None) -> Explanation | None:
    """Why the invariant set seems empty, or else why ``start`` is outside it. None if neither is so.

    A filter with sensors has no invariant set until it has seen something, so it gets None too.
    """
    if isinstance(safety, SeeingFilter) or (start is not None and safety._can_start(start)):
        return None
    from drbcbf_ros.proof.invariant_set import states_inside

    with working("looking for a state of the invariant set"):
        best = _likeliest(safety, start)
        empty = not safety._can_start(best) and next(states_inside(safety, np.random.default_rng(0), 200), None) is None
    if not empty:
        return None if start is None or safety.backup(start).in_invariant_set else explain(safety, start, "The start")
    subject = "The invariant set seems empty, so every command would be refused. Its likeliest state"
    found = explain(safety, best, subject, first=True)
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
    return max(states, key=lambda x: (max(-1e300, safety.backup(x).margin), plant.value(plant.constraints, x).min()))
