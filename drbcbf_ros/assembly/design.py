"""Finishing a plant with what depends on the config's bounds: the slack of moving input limits, and the backup set."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from drbcbf_ros.cache import store
from drbcbf_ros.core.backup import ELLIPSOID
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.explanation import CAUSES, Explanation, NoBackupSet, Remedy, best_remedy, changed, ranked, scaled
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.proof.ledger import code_version

if TYPE_CHECKING:
    from drbcbf_ros.core.ellipsoid import Fit

# The spare pull on an ellipsoid's edge, as a share of the slowest rate, and the effort spent on its proof. With more
# to spare it is smaller, and easier to prove. Each effort is under that of `check`, which so proves the same.
_LADDER = ((0.1, 0.1), (0.3, 0.15), (0.55, 0.5))
_log = logging.getLogger("drbcbf_ros")


def finished(plant: Plant, settings: Settings) -> Plant:
    """Raises NoBackupSet if one is to be designed and none is found."""
    if plant.input_ends:
        reach, slack = map(np.array, _cached("slack", plant, settings, _slack))
        plant = plant.with_slack(slack, reach)
    if plant.design:
        gain, shape, doubt = _cached("ellipsoid", plant, settings, _backup)
        plant = (plant.with_gain(np.array(gain)) if gain else plant).with_ellipsoid(np.array(shape))
        if doubt:
            _log.warning("%s: the designed backup set holds on samples, but is not proved (%s)", plant.name, doubt)
    return plant


def _cached(kind: str, plant: Plant, settings: Settings, derive: Callable[[Plant, Settings], Any]) -> Any:
    bounds = settings.disturbance_bound, settings.disturbance_bounds
    timing = settings.max_hold, settings.max_delay, settings.state_error, settings.state_errors
    name = f"{kind}-{store.digest(code_version(), plant.fingerprint, bounds, timing)}"
    found = store.read_json(name)
    if found is None:
        store.write_json(name, found := derive(plant, settings))
    return found


def _slack(plant: Plant, settings: Settings) -> tuple[list[float], list[float]]:
    from drbcbf_ros.proof.slack import input_reach, input_slack

    reach = input_reach(plant)
    return reach, input_slack(plant.with_slack(np.zeros(len(reach)), np.array(reach)), settings)


@working("designing the backup set, once")
def _backup(plant: Plant, settings: Settings) -> tuple[list[float], list[list[float]], str]:
    """A brisker gain if the plant's own holds no ellipsoid, then the ellipsoid's shape, and what is in doubt."""
    assert plant.design
    for name, room in plant.design.room.items():
        if not plant.value(room, plant.design.rest.state) > 0:
            raise ModelError(
                f"{plant.name}: the limit {name!r} moves too fast to leave any room at the equilibrium; "
                "lower 'max_hold', 'max_delay' or 'state_error', or move the `equilibrium`"
            )
    fit, holds, doubt = _ellipsoid(plant, settings)
    if holds:
        return [], fit.shape.tolist(), doubt
    for gain in plant.design.brisker():
        other, holds, its_doubt = _ellipsoid(plant.with_gain(gain), settings)
        if holds:
            return gain.tolist(), other.shape.tolist(), its_doubt
    raise _failure(plant, settings, fit, doubt)


def _ellipsoid(plant: Plant, settings: Settings) -> tuple[Fit, bool, str]:
    """The largest candidate that is proved, or else the likeliest; whether it may hold; and what speaks against it."""
    from drbcbf_ros.core.ellipsoid import largest_ellipsoid
    from drbcbf_ros.proof.backup_set import backup_set_verdicts
    from drbcbf_ros.proof.report import PROVED, UNKNOWN

    fits, doubted, refuted = [], [], ""
    for spare, effort in _LADDER:
        fits.append(fit := largest_ellipsoid(plant, settings, spare))
        if fit.margin <= 0:  # to ask for more to spare is of no use
            break
        if any(np.allclose(fit.shape, other.shape, rtol=0.02) for other in fits[:-1]):
            continue
        verdicts = backup_set_verdicts(plant.with_ellipsoid(fit.shape), settings, effort)
        failing = sorted((v for v in verdicts if v.verdict != PROVED), key=lambda v: v.verdict == UNKNOWN)
        if not failing:
            return fit, True, ""
        if failing[0].verdict == UNKNOWN:
            doubted.append((fit, True, failing[0].detail))
        else:
            refuted = f"{failing[0].claim}: {failing[0].detail}"
    return doubted[-1] if doubted else (max(fits, key=lambda fit: fit.margin), False, refuted)


def _failure(plant: Plant, settings: Settings, fit: Fit, refuted: str) -> NoBackupSet:
    from drbcbf_ros.core.ellipsoid import largest_ellipsoid

    remedies: list[Remedy] = []
    for factor in () if refuted else (0.5, 0.1):
        changes = (scaled(settings, CAUSES[cause], factor) for cause in fit.pushes)
        remedies += [
            Remedy(change, largest_ellipsoid(plant, changed(settings, change), _LADDER[0][0]).margin)
            for change in changes
            if change
        ]
        if any(remedy.margin > 0 for remedy in remedies):
            break
    remedies = ranked(remedies, fit.margin)
    headline = "The invariant set is empty: no backup set was found that the backup law holds. " + (
        f"Samples passed the best ellipsoid, but it is false that {refuted}."
        if refuted
        else f"The best ellipsoid comes nearest to the limit {fit.limit}, and its edge is pushed out faster than the "
        "law pulls it in. The figures are rates, in ellipsoids a second."
    )
    advice = (
        f"{best_remedy(remedies)} Otherwise move the `equilibrium` away from {fit.limit}, raise the `weights` of the "
        "states that return most slowly, such as positions, or write a `backup` law that cancels the plant's nonlinear "
        "terms."
    )
    state, constraint = dict(zip(plant.states, fit.state.tolist(), strict=True)), f"backup:{ELLIPSOID}"
    error = NoBackupSet(f"{plant.name}: no backup set was found that the backup law holds. {advice}")
    error.explanation = Explanation(
        "empty", headline, state, constraint, None, fit.pull, fit.pushes, fit.margin, remedies, advice
    )
    return error
