"""The verdicts on a filter with `tube: flow`."""

from __future__ import annotations

import numpy as np

from drbcbf_ros.core.verified.filter import VerifiedFilter
from drbcbf_ros.proof.backup_set import backup_set_verdicts
from drbcbf_ros.proof.invariant_set import states_inside
from drbcbf_ros.proof.report import PROVED, UNKNOWN, Report, Verdict
from drbcbf_ros.tubes.flow.tube import FlowTube


def report_on(safety: VerifiedFilter, effort: float) -> Report:
    tube = safety._tube
    assert isinstance(tube, FlowTube)
    goal, plant = tube.goal, tube.plant
    verdicts = [*backup_set_verdicts(plant, tube.settings, effort, goal), _not_empty(safety, tube)]
    names = [f"the rate of {plant.states[axis]}" for axis in goal.frame.pivots] or plant.inputs
    constants = [
        {"name": f"sampling allowance on {name}", "value": value, "origin": "chosen"}
        for name, value in zip(names, goal.mismatch.tolist(), strict=True)
    ]
    return Report.on(safety, verdicts, constants)


def _not_empty(safety: VerifiedFilter, tube: FlowTube) -> Verdict:
    """A tube is a proof in itself, so one state with a tube is enough."""
    name, claim, domain = "invariant_set", "the invariant set C_I is not empty", tube.plant.domain
    centre = tube.goal.centre.copy()
    for axis in tube.plant.anchor:
        centre[axis] = (domain.lower[axis] + domain.upper[axis]) / 2
    state = centre if safety._can_start(centre) else next(states_inside(safety, np.random.default_rng(0), 200), None)
    if state is None:
        cure = "check the backup set, or try a longer 'horizon' or a shorter 'flow_step'"
        return Verdict(
            name, claim, UNKNOWN, f"no state was found whose tube stays safe and ends in the backup set; {cure}"
        )
    return Verdict(name, claim, PROVED, "it holds the state", state.tolist())
