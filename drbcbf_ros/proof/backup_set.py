"""All that `tube: flow` assumes of the backup set. The way there is verified while the filter runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.proof.assumptions import STAYS_IN_DOMAIN, angles_repeat
from drbcbf_ros.proof.forms import BUDGET, Claim, prove
from drbcbf_ros.proof.report import PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.tubes.flow.dynamics import blurs, product, steadiness, uncertain
from drbcbf_ros.tubes.flow.goal import Changes, Goal
from drbcbf_ros.tubes.flow.graph import Graph, Value
from drbcbf_ros.tubes.flow.program import LINEAR, Inputs

_PAST_WALLS = 1 + 1e-6  # the walls are the inverse of the shape, which rounding leaves less far off than this
_TIMING = "that allowance shrinks with 'max_hold', 'max_delay' and 'state_error'"

Part = tuple[str, Value, Value | None]  # a quantity that must be positive: its name, itself, and on which edge


def backup_set_verdicts(
    plant: Plant, settings: Settings, effort: float = 1.0, goal: Goal | None = None
) -> list[Verdict]:
    """``effort`` scales the work that one claim may take."""
    return list(_Claims(goal or Goal(plant, settings), settings, effort).verdicts())


class _Claims:
    """The variables are the parallelotope's coordinates, then one for each parameter that lies in a range."""

    def __init__(self, goal: Goal, settings: Settings, effort: float) -> None:
        self._goal, self._settings, self._budget, plant = goal, settings, BUDGET * effort, goal.plant
        n, ranges, graph = len(plant.states), uncertain(plant).values(), Graph()
        self._inputs = Inputs(graph, n + len(ranges))
        self._variables = [self._inputs.add(terms={(LINEAR, axis): 1.0}) for axis in range(n + len(ranges))]
        state = [
            x + centre for x, centre in zip(product(goal.shape, self._variables[:n]), goal.centre.tolist(), strict=True)
        ]
        ranged = [middle + half * y for (middle, half), y in zip(ranges, self._variables[n:], strict=True)]
        errors = blurs(plant, settings)[1].sizes.tolist()
        self._sample = [x + (size and self._inputs.add(slack=size)) for x, size in zip(state, errors, strict=True)]
        self._changes = Changes(plant, settings, goal.frame, state, ranged)
        self._heights, self._walls = self._changes.dynamics.h_b, goal.walls(state)

    def verdicts(self) -> Iterator[Verdict]:
        goal, plant, dynamics = self._goal, self._goal.plant, self._changes.dynamics
        sampled = dynamics.backup(self._sample)
        faces = dynamics.room_in_input_set(sampled)
        yield self._decide(
            "backup_input",
            "the backup law stays in the input set" + ("" if faces else ", since it is clipped to it"),
            ((f"the room to row {index} of the input set", room, None) for index, room in enumerate(faces)),
        )
        if not plant.anchor:  # with one, each tick checks it
            parts = ((name, h, None) for name, h in zip(plant.safety_names, dynamics.h, strict=True))
            yield self._decide("backup_set_safe", "the backup set lies in the safe set", parts)
        if self._settings.sampled:
            claim = "in the backup set, a sample's age and error change the backup law no more than is allowed for"
            yield self._decide("backup_calm", claim, self._calm(sampled), _TIMING)
        yield self._invariant()
        walls = (f"the least inward speed at the end of {plant.states[axis]}" for axis in goal.walled for _ in "-+")
        yield angles_repeat(plant) or self._decide("domain", STAYS_IN_DOMAIN, self._inward(walls, self._walls))

    def _calm(self, sampled: list[Value]) -> Iterator[Part]:
        goal, age = self._goal, self._settings.age
        names = [goal.plant.states[axis] for axis in goal.frame.pivots] or goal.plant.inputs
        for room in steadiness(sampled):
            yield "the distance to a jump of the backup law", room, None
        parts = (
            names,
            self._changes.of_backup(),
            self._changes.errors(self._sample),
            goal.rate.tolist(),
            goal.error.tolist(),
        )
        for name, change, error, most_rate, most_error in zip(*parts, strict=True):
            for side in (-1, 1):
                rate = side * change.flow + change.spread(goal.mismatch)
                yield f"what its age leaves of the allowance on {name}", most_rate - age * rate, None
            yield f"what its error leaves of the allowance on {name}", most_error - error, None

    def _inward(self, names: Iterable[str], functions: list[Value]) -> Iterator[Part]:
        for name, function, change in zip(names, functions, self._changes.of(functions), strict=True):
            yield name, change.flow - change.spread(self._goal.mismatch), function

    def _invariant(self) -> Verdict:
        name, claim = "backup_set_invariant", "the backup set is robustly invariant under the backup law"
        if self._inputs.graph.switches(self._heights):
            return Verdict(name, claim, UNKNOWN, "a function of the backup set may jump; write it with fmin and fmax")
        names = (f"on the set's edge, the least rate at which {name} rises" for name in self._goal.plant.backup_names)
        sampled = self._settings.sampled
        claim += ", with that allowance" * sampled
        return self._decide(name, claim, self._inward(names, self._heights), _TIMING * sampled)

    def _decide(self, assumption: str, claim: str, parts: Iterable[Part], hint: str = "") -> Verdict:
        verdict, goal, n = Verdict(assumption, claim, PROVED), self._goal, len(self._goal.centre)
        reach = np.full(len(self._variables), _PAST_WALLS)
        for quantity, value, edge in parts:
            region = [part for part in self._heights if part is not edge]
            with working(f"proving that {claim}"):
                found = prove(Claim(self._inputs, self._variables, reach, value, region, edge), self._budget)
            if found.proved:
                continue
            self._budget /= 4  # so that many failures cannot stall a check
            if found.point is not None:
                state = (goal.centre + goal.shape @ found.point[:n]).tolist()
                detail = f"{quantity} is {found.value:.6g}, below 0"
                return Verdict(assumption, claim, REFUTED, f"{detail}; {hint}" if hint else detail, state)
            spent = "the budget is spent; try a higher --effort, or leave it more room"
            obstacle = spent if found.value > -np.inf else "it is undefined or unbounded somewhere"
            verdict = Verdict(assumption, claim, UNKNOWN, f"{quantity} must be above 0; {obstacle}")
        return verdict
