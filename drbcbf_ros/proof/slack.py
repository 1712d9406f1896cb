"""Input limits that move with the state: how far they reach, and how far they can close in on a command in force."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.symbolic import Expression, nodes_of
from drbcbf_ros.proof.graph import jacobian
from drbcbf_ros.proof.objectives import Sum
from drbcbf_ros.proof.search import BUDGET, Problem, maximise


def _faces(plant: Plant) -> dict[str, Expression]:
    """By the name of each face of the input set, how far the inputs can go toward it."""
    assert plant.input_ends
    limits = ca.vertsplit(ca.vertcat(-plant.input_ends[0], plant.input_ends[1]))
    return dict(zip(plant.input_set._face_names(plant.inputs), limits, strict=True))


def _states(plant: Plant, error: float | tuple[float, ...]) -> tuple[Vector, Vector]:
    """A box around the safe states and their samples. On an axis with an open end it is only the domain."""
    bounded, pad = np.isfinite(plant.limits[1] - plant.limits[0]), 1e-9 + np.array(error)
    lower, upper = np.where(bounded, plant.limits, [plant.domain.lower, plant.domain.upper])
    return lower - pad, upper + pad


def _most(what: str, problem: Problem, goal: float | None = None) -> float:
    """A proved bound on the maximum, which is fairly tight unless it is within ``goal``."""
    plant, both = problem.plant, ca.vertcat(problem.source, problem.objective.entries)
    nodes, _ = nodes_of(both, plant.x, ca.vertcat(plant.p, problem.extra))
    axes = sorted({node.arguments[1] for node in nodes if node.op == ca.OP_INPUT and node.varies})
    for axis in axes:
        if axis not in plant.angles and not np.isfinite(plant.limits[:, axis]).all():
            raise ModelError(
                f"{plant.name}.limits: {what} depends on {plant.states[axis]!r}, "
                "so give that state a fixed limit at both ends"
            )
    outcome = maximise(problem, goal, BUDGET // 10)
    if goal is not None and outcome.upper > goal:
        outcome = maximise(problem, budget=BUDGET // 10)
    if outcome.upper == math.inf:
        box = " and ".join(f"{plant.states[i]} from {problem.lower[i]:.4g} to {problem.upper[i]:.4g}" for i in axes)
        raise ModelError(
            f"{plant.name}.limits: {what} cannot be bounded with {box}, since {outcome.obstacle}. "
            "If a root or a division fails near an end, move that state's limit further in than 'state_error'"
        )
    return outcome.upper


@working("bounding how far the input limits reach")
def input_reach(plant: Plant) -> list[float]:
    """Each face of the input set, which was placed by samples, moved out until no safe state's limit is past it."""
    reach = plant.input_set.limits.tolist()
    for index, (name, limit) in enumerate(_faces(plant).items()):
        if any(node.varies for node in nodes_of(limit, plant.x, plant.p)[0]):
            problem = Problem(plant, Sum(limit), *_states(plant, 0.0))
            reach[index] = max(reach[index], _most(f"how far {name} reaches", problem, reach[index]))
    return reach


@working("bounding how fast the input limits move")
def input_slack(plant: Plant, settings: Settings) -> list[float]:
    """For each face of the input set, a proved bound: the sample's age times its speed, plus the error's part."""
    assert plant.input_ends
    errors = settings.state_errors
    lower, upper = _states(plant, errors or settings.state_error)
    ranges = np.reshape([entry for entry in plant.ranges.values() if entry[1] < entry[2]], (-1, 3))
    u, ranged = ca.SX.sym("u", len(plant.inputs)), ca.SX.sym("ranged", len(ranges))
    middles = ca.vertcat(ca.SX(0, 1), *(plant.p[int(index)] for index in ranges[:, 0]))
    within = ca.fmin(ca.fmax(u, plant.input_ends[0]), plant.input_ends[1])  # as it is until a limit first passes it
    rate, spread = ca.substitute([plant.f + plant.g @ within, plant.E], [middles], [ranged])
    extra = ca.vertcat(u, ranged)
    lowest = np.concatenate([lower, plant.input_set.lower, ranges[:, 1]])
    highest = np.concatenate([upper, plant.input_set.upper, ranges[:, 2]])

    def most(name: str, limit: Expression, quantity: Sum, dynamics: Expression) -> float:
        problem = Problem(plant, quantity, lowest, highest, extra=extra, source=limit, order=1, jumps_in=dynamics)
        return max(0.0, _most(f"how fast {name} moves", problem))

    slack = []
    for name, limit in _faces(plant).items():
        slope = jacobian(limit, plant.x, plant.p)
        falling = Sum(-slope @ rate, [(settings.disturbance_bound, slope @ spread)])
        misread = Sum(
            0, [*zip(errors, ca.horzsplit(slope), strict=True)] if errors else [(settings.state_error, slope)]
        )
        moving = ca.horzcat(rate, spread)[slope.sparsity().get_col(), :]
        slack.append(1.001 * (settings.age * most(name, limit, falling, moving) + most(name, limit, misread, limit)))
    count, spans = len(plant.inputs), plant.input_ends[1] - plant.input_ends[0]
    for axis, name in enumerate(plant.inputs):
        needed = slack[axis] + slack[count + axis]
        if maximise(Problem(plant, Sum(needed - spans[axis]), lower, upper), 0.0, BUDGET // 10).upper > 0:
            raise ModelError(
                f"{plant.name}.limits: the limits of {name!r} can move by {needed:.3g} while a command is in force, "
                "and somewhere they are closer together than that; lower 'max_hold', 'max_delay' or 'state_error'"
            )
    return slack
