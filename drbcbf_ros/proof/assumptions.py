"""The assumptions on the backup law, its set and the constants, each as limits for branch and bound."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.sets import Box
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.proof.graph import cancelled_difference, jacobian, repeats_every_turn
from drbcbf_ros.proof.ledger import Ledger
from drbcbf_ros.proof.objectives import Sum
from drbcbf_ros.proof.quantities import describe, over_domain, problems_for
from drbcbf_ros.proof.report import PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.proof.search import BUDGET, maximise
from drbcbf_ros.proof.verdict import Budget, Limit

_STRICTLY = -1e-300
STAYS_IN_DOMAIN = "the backup law never leaves the domain from the backup set"


def backup_input(plant: Plant, budget: Budget) -> Verdict:
    faces = plant.input_set

    def limit(index: int) -> Limit:
        problem = over_domain(plant, Sum(ca.dot(ca.sparsify(faces.normals[index]), plant.u_b)), region=plant.h)
        if not isinstance(faces, Box):
            return Limit(f"row {index} of the input set, applied to the backup law,", problem, faces.limits.item(index))
        side, axis = divmod(index, len(plant.inputs))
        return Limit(f"the backup law's {plant.inputs[axis]}", problem, faces.limits.item(index), negated=not side)

    limits = map(limit, range(len(faces.limits)))
    return budget.decide("backup_input", "the backup law stays in the input set", limits)


def backup_set_safe(plant: Plant, budget: Budget) -> Verdict:
    def follows_directly(h: Expression) -> bool:
        """h_b = h - something is common, and touches the limit: intervals can only prove it with h cancelled."""
        gaps = (cancelled_difference(h_b, h) for h_b in ca.vertsplit(plant.h_b))
        return any(
            maximise(over_domain(plant, Sum(gap), region=plant.h_b, source=h), 0.0, BUDGET // 200).upper <= 0
            for gap in gaps
            if gap is not None
        )

    limits = (
        Limit(f"in the backup set, {name}", over_domain(plant, Sum(-h), region=plant.h_b), negated=True)
        for name, h in zip(plant.safety_names, ca.vertsplit(plant.h), strict=True)
        if not follows_directly(h)
    )
    return budget.decide("backup_set_safe", "the backup set lies in the safe set", limits)


def _worst_rate(margins: Margins, direction: Expression) -> Sum:
    """The most that ``direction @ dx/dt`` can be under the sampled, disturbed backup law."""
    plant = margins.plant
    channels = (margins.settings.disturbance_bound, direction @ plant.E), (margins.tube.mismatch, direction @ plant.g)
    return Sum(direction @ plant.f_cl, channels)


def backup_set_invariant(margins: Margins, budget: Budget) -> Verdict:
    plant = margins.plant
    functions = ca.vertsplit(plant.h_b)
    dynamics = ca.vertcat(plant.f_cl, ca.vec(plant.E), ca.vec(plant.g))

    def limit(index: int, h_b: Expression) -> Limit:
        problem = over_domain(
            plant,
            _worst_rate(margins, -jacobian(h_b, plant.x, plant.p)),
            region=ca.vertcat(ca.SX(0, 1), *functions[:index], *functions[index + 1 :]),
            surface=h_b,
            source=h_b,
            order=1,
            jumps_in=dynamics,
        )
        return Limit(f"on the set's edge, the worst rate at which {plant.backup_names[index]} falls", problem)

    limits = (limit(index, h_b) for index, h_b in enumerate(functions))
    claim, mismatch = "the backup set is robustly invariant under the backup law", margins.tube.mismatch
    if mismatch:
        claim += f", give or take {mismatch:.3g} of input for sampling"
    verdict = budget.decide("backup_set_invariant", claim, limits)
    if mismatch and verdict.verdict != PROVED:
        verdict.detail += "; that allowance shrinks with 'max_hold', 'max_delay' and 'state_error'"
    return verdict


def domain_holds(margins: Margins, budget: Budget) -> Verdict:
    """Along the horizon the gate, or else the safe set, keeps the tube in the domain. After it, the backup set must."""
    plant, identity = margins.plant, ca.SX.eye(len(margins.plant.states))
    name, claim = "domain", STAYS_IN_DOMAIN
    limits = (
        Limit(
            f"on the domain's edge, the worst outward speed of {state}",
            over_domain(plant, _worst_rate(margins, side * identity[axis, :]), face=(axis, side), region=plant.h_b),
            _STRICTLY,
        )
        for axis, state in enumerate(plant.states)
        if not margins.closed[axis]
        for side in (-1, 1)
    )
    verdict = angles_repeat(plant) or budget.decide(name, claim, limits)
    if verdict.verdict == PROVED and not margins.settings.sampled:
        for axis, state_name in enumerate(plant.states):
            faces = (over_domain(plant, Sum(1), face=(axis, side), region=plant.h) for side in (-1, 1))
            if not margins.closed[axis] and any(maximise(face, 0.0, BUDGET // 20).upper > 0 for face in faces):
                detail = (
                    f"safe states reach the domain's edge along {state_name}, and only the gate of a sampled loop "
                    "holds the state inside; set 'max_hold', limit that state by a safety function, or widen the domain"
                )
                return Verdict(name, "the state never leaves the domain", UNKNOWN, detail)
    return verdict


def angles_repeat(plant: Plant) -> Verdict | None:
    """The verdict on the domain, unless one turn of each angle plainly stands for all."""
    everything = ca.vertcat(plant.f, ca.vec(plant.g), ca.vec(plant.E), plant.u_b, plant.constraints)
    for axis in plant.angles:
        if not repeats_every_turn(everything, plant.x, plant.p, axis):
            state = _differs_after_a_turn(plant, everything, axis)
            doubt = "differs a turn later" if state else "is not plainly made of its sines and cosines"
            detail = f"{plant.states[axis]} is listed among the angles, but the model {doubt}"
            return Verdict("domain", STAYS_IN_DOMAIN, REFUTED if state else UNKNOWN, detail, state)
    return None


def _differs_after_a_turn(plant: Plant, expression: Expression, axis: int) -> list[float] | None:
    later = ca.substitute(expression, plant.x[axis], plant.x[axis] + 2 * np.pi)
    both = plant.numeric([expression, later])
    for state in np.random.default_rng(0).uniform(plant.domain.lower, plant.domain.upper, (100, len(plant.states))):
        both.inputs[0][:] = state
        both.run()
        if not np.allclose(both.outputs[0], both.outputs[1], rtol=1e-6, atol=1e-9, equal_nan=True):
            return state.tolist()
    return None


def constants(ledger: Ledger, budget: Budget) -> Iterator[Verdict]:
    """A verdict on each constant that was stated or estimated, and one on all those that were derived."""
    derived = 0
    for key, entry in ledger.entries.items():
        words = describe(key, ledger.plant)
        name, claim = f"constant:{key.kind.value}", f"the {words} is at most {entry.value:.6g}"
        if entry.origin == "derived":
            derived += 1
        elif entry.origin == "estimated":
            yield Verdict(name, claim, UNKNOWN, f"estimated from samples, since {entry.obstacle}")
        else:
            problems = problems_for(key, ledger.plant, ledger.state_error)
            verdict = budget.decide(name, claim, (Limit("it", problem, entry.value) for problem in problems))
            if verdict.verdict == UNKNOWN:
                verdict.detail += "; a model may state it with more room, or leave it out to have it derived"
            yield verdict
    if derived:
        yield Verdict("constants", f"the {derived} derived constants hold", PROVED)
