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
    bounded, errors = np.isfinite(plant.limits[1] - plant.limits[0]), settings.state_errors
    pad = 1e-9 + np.array(errors or settings.state_error)
    lower = np.where(bounded, plant.limits[0], plant.domain.lower) - pad
    upper = np.where(bounded, plant.limits[1], plant.domain.upper) + pad
    ranges = np.reshape([entry for entry in plant.ranges.values() if entry[1] < entry[2]], (-1, 3))
    u, ranged = ca.SX.sym("u", len(plant.inputs)), ca.SX.sym("ranged", len(ranges))
    middles = ca.vertcat(ca.SX(0, 1), *(plant.p[int(index)] for index in ranges[:, 0]))
    within = ca.fmin(ca.fmax(u, plant.input_ends[0]), plant.input_ends[1])  # as it is until a limit first passes it
    rate, spread = ca.substitute([plant.f + plant.g @ within, plant.E], [middles], [ranged])
    extra = ca.vertcat(u, ranged)
    lowest = np.concatenate([lower, plant.input_set.lower, ranges[:, 1]])
    highest = np.concatenate([upper, plant.input_set.upper, ranges[:, 2]])

    def most(name: str, limit: Expression, quantity: Sum) -> float:
        nodes, _ = nodes_of(ca.vertcat(limit, quantity.entries), plant.x, ca.vertcat(plant.p, extra))
        axes = sorted({node.arguments[1] for node in nodes if node.op == ca.OP_INPUT and node.varies})
        for axis in axes:
            if axis not in plant.angles and not bounded[axis]:
                raise ModelError(
                    f"{plant.name}.limits: how fast {name} moves depends on {plant.states[axis]!r}, "
                    "so give that state a fixed limit at both ends"
                )
        problem = Problem(plant, quantity, lowest, highest, extra=extra, source=limit, order=1)
        outcome = maximise(problem, budget=BUDGET // 10)
        if outcome.upper == math.inf:
            box = " and ".join(f"{plant.states[axis]} from {lower[axis]:.4g} to {upper[axis]:.4g}" for axis in axes)
            raise ModelError(
                f"{plant.name}.limits: how fast {name} moves cannot be bounded with {box}, since {outcome.obstacle}. "
                "If a root or a division fails near an end, move that state's limit further in than 'state_error'"
            )
        return max(0.0, outcome.upper)

    slack = []
    for name, limit in zip(plant.input_set._face_names(plant.inputs), limits, strict=True):
        slope = jacobian(limit, plant.x, plant.p)
        falling = Sum(-slope @ rate, [(settings.disturbance_bound, slope @ spread)])
        misread = Sum(
            0, [*zip(errors, ca.horzsplit(slope), strict=True)] if errors else [(settings.state_error, slope)]
        )
        slack.append(1.001 * (settings.age * most(name, limit, falling) + most(name, limit, misread)))
    count, spans = len(plant.inputs), plant.input_ends[1] - plant.input_ends[0]
    for axis, name in enumerate(plant.inputs):
        needed = slack[axis] + slack[count + axis]
        if maximise(Problem(plant, Sum(needed - spans[axis]), lower, upper), 0.0, BUDGET // 10).upper > 0:
            raise ModelError(
                f"{plant.name}.limits: the limits of {name!r} can move by {needed:.3g} while a command is in force, "
                "and somewhere they are closer together than that; lower 'max_hold', 'max_delay' or 'state_error'"
            )
    return slack
