"""How far an input limit that moves with the state can close in on a command while that is in force."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import Expression, nodes_of
from drbcbf_ros.proof.graph import jacobian
from drbcbf_ros.proof.objectives import Sum
from drbcbf_ros.proof.search import BUDGET, Problem, maximise


@working("bounding how fast the input limits move")
def input_slack(plant: Plant, settings: Settings) -> list[float]:
    """For each face of the input set, a proved bound: the sample's age times its speed, plus the error's part."""
    assert plant.input_ends
    limits = ca.vertsplit(ca.vertcat(-plant.input_ends[0], plant.input_ends[1]))
    u = ca.SX.sym("u", len(plant.inputs))
    bounded, errors = np.isfinite(plant.limits[1] - plant.limits[0]), settings.state_errors
    pad = 1e-9 + np.array(errors or settings.state_error)
    lower = np.append(
        np.fmin(plant.domain.lower, np.where(bounded, plant.limits[0], np.inf)) - pad, plant.input_set.lower
    )
    upper = np.append(
        np.fmax(plant.domain.upper, np.where(bounded, plant.limits[1], -np.inf)) + pad, plant.input_set.upper
    )

    def most(name: str, limit: Expression, quantity: Sum) -> float:
        nodes, _ = nodes_of(ca.vertcat(limit, quantity.entries), plant.x, ca.vertcat(plant.p, u))
        for axis in {node.arguments[1] for node in nodes if node.op == ca.OP_INPUT and node.varies}:
            if axis not in plant.angles and not bounded[axis]:
                raise ModelError(
                    f"{plant.name}.limits: how fast {name} moves depends on {plant.states[axis]!r}, "
                    "so give that state a fixed limit at both ends"
                )
        problem = Problem(plant, quantity, lower, upper, extra=u, source=limit, order=1)
        outcome = maximise(problem, budget=BUDGET // 10)
        if outcome.upper == math.inf:
            raise ModelError(f"{plant.name}.limits: how fast {name} moves cannot be bounded, since {outcome.obstacle}")
        return max(0.0, outcome.upper)

    slack = []
    for name, limit in zip(plant.input_set._face_names(plant.inputs), limits, strict=True):
        slope = jacobian(limit, plant.x, plant.p)
        falling = Sum(-slope @ (plant.f + plant.g @ u), [(settings.disturbance_bound, slope @ plant.E)])
        misread = Sum(
            0, [*zip(errors, ca.horzsplit(slope), strict=True)] if errors else [(settings.state_error, slope)]
        )
        slack.append(1.001 * (settings.age * most(name, limit, falling) + most(name, limit, misread)))
    count, spans = len(plant.inputs), plant.input_ends[1] - plant.input_ends[0]
    lower, upper = (
        np.where(bounded, plant.limits[side] + (2 * side - 1) * pad, ends[: len(bounded)])
        for side, ends in enumerate((lower, upper))
    )
    for axis, name in enumerate(plant.inputs):
        needed = slack[axis] + slack[count + axis]
        if maximise(Problem(plant, Sum(needed - spans[axis]), lower, upper), 0.0, BUDGET // 10).upper > 0:
            raise ModelError(
                f"{plant.name}.limits: the limits of {name!r} can move by {needed:.3g} while a command is in force, "
                "and somewhere they are closer together than that; lower 'max_hold', 'max_delay' or 'state_error'"
            )
    return slack
