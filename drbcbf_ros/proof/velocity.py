"""What the velocity tube assumes of a config. It needs no constant and no domain, so nothing is searched for."""

from __future__ import annotations

from typing import Any

import numpy as np

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.proof import arm
from drbcbf_ros.proof.report import PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant
from drbcbf_ros.tubes.velocity.tube import why_not_velocity

_TRIES = 2000


def verdicts(safety: SafetyFilter) -> list[Verdict]:
    if isinstance(safety.plant, ArmPlant):
        return arm.verdicts(safety, safety.plant)
    plant, obstacle = safety.plant, why_not_velocity(safety.plant, safety._settings)
    motion = "the base moves as the tube assumes, and the backup law stops it whatever the lag and the slip"
    zero_allowed = plant.input_set.contains(np.zeros(len(plant.inputs)))
    return [
        Verdict("backup_input", "the backup law stays in the input set", PROVED if zero_allowed else REFUTED),
        Verdict("backup_set_invariant", motion, REFUTED if obstacle else PROVED, obstacle),
        _not_empty(safety),
    ]


def _not_empty(safety: SafetyFilter) -> Verdict:
    """The tube's bounds hold with rounding, so one state at rest that it accepts is a proof."""
    name, claim, domain = "invariant_set", "the invariant set C_I is not empty", safety.plant.domain
    random, state = np.random.default_rng(0), np.zeros(len(domain.lower))
    low, high, unseen = domain.lower[:3], domain.upper[:3], set[str]()
    if (sight := getattr(safety, "_sight", None)) is not None:
        low, high = (
            np.append(end, turn) for end, turn in zip(sight.extent(np.c_[low, high].T[:, :2]), (-4, 4), strict=True)
        )
        unseen, claim = {"seen", "backup:seen"}, f"{claim}, where the sensors show open space"
        if sight.memory and (need := _range_needed(safety, sight.settings)) > sight.settings.range:
            return Verdict(name, claim, UNKNOWN, f"even at rest that may take a 'sight.range' of {need:.2f} m")
    for _ in range(_TRIES):
        margins = zip(safety.constraint_names, safety.backup(state).margins, strict=True)
        if all(margin >= 0 for constraint, margin in margins if constraint not in unseen):
            return Verdict(name, claim, PROVED, "it holds the state", state.tolist())
        state[:3] = random.uniform(low, high)
    return Verdict(name, claim, UNKNOWN, f"the base fits in none of {_TRIES} places that were tried, even at rest")


def _range_needed(safety: Any, settings: Any) -> float:
    """How far an open view must reach from a sensor on the body, for its cells to hold the tube of a base at rest."""
    times, _, widths = safety.tube_at(np.zeros(len(safety.state_names)))
    blur = np.hypot(*widths[:, :2].T).max() + 2 * sum(safety._tube.pose_errors) + 4 * settings.resolution
    return float(1.05 * (2 * safety._tube.reach + blur + settings.obstacle_speed * times[-1]))
