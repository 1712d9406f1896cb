"""The designed backup law: an equilibrium, and a linear-quadratic regulator about it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.symbolic import Expression, function
from drbcbf_ros.core.tracing import Tracer

_AT_REST = 1e-9  # the largest rate of a state at an equilibrium, relative to its terms
_FASTEST = 0.2  # the share by which the law may undo its own command while that is in force
_FLOOR = 1e-6  # the least default weight, relative to the largest


@dataclass(frozen=True)
class Rest:
    """Where the backup law takes the plant. ``axes`` are the states that it steers; nothing depends on the others."""

    axes: list[int]
    state: Vector
    input: Vector

    def describe(self, tracer: Tracer) -> str:
        values = zip(tracer.states + tracer.inputs, (*self.state, *self.input), strict=False)
        return ", ".join(f"{name} = {value:.4g}" for name, value in values)


def find_rest(tracer: Tracer, axes: list[int], rate: Expression, u: Expression, ends: Matrix) -> Rest:
    """Solve rate(x, u) = 0 for all that the model's `equilibrium` leaves out, from 0 or from the middle of ``ends``.

    ``ends`` has the fixed limits of the states and then of the inputs. With an empty ``u`` the loop is closed already.
    """
    names, n = tracer.states + tracer.inputs[: u.numel()], len(tracer.states)
    given = tracer.numbers("equilibrium", tracer.states + tracer.inputs)
    point = np.array([given.get(name, _inside(*ends[:, index])) for index, name in enumerate(names)], dtype=float)
    unknown = [index for index in (*axes, *range(n, len(names))) if names[index] not in given]
    variables = ca.vertcat(tracer.x, u)
    model = function("rest", [variables, tracer.p], [rate[axes], ca.jacobian(rate[axes], variables)])
    freedom = np.where(np.array(unknown) < n, 1e-3, 1.0)  # the inputs move first, and states only if they must

    def at(where: Vector) -> tuple[Vector, Matrix]:
        left, slope = map(np.array, model(where, tracer.p_values))
        return left.ravel(), slope

    left, slope = at(point)
    for _ in range(100):
        if not (unknown and np.isfinite(slope).all() and np.isfinite(left).all() and left.any()):
            break
        move = np.zeros(len(point))
        move[unknown] = freedom * np.linalg.lstsq(slope[:, unknown] * freedom, -left, rcond=1e-13)[0]
        shares = (0.5**halvings for halvings in range(20))
        share = next((s for s in shares if np.linalg.norm(at(point + s * move)[0]) < np.linalg.norm(left)), 0.0)
        if not share:
            break
        point = point + share * move
        left, slope = at(point)
    rest = Rest(axes, point[:n], point[n:])
    where = rest.describe(tracer)
    if not (np.isfinite(left).all() and np.isfinite(slope).all()):
        raise ModelError(f"{tracer.name}: the dynamics have no finite slope at {where}; name another `equilibrium`")
    excess = np.abs(left) / (1 + np.abs(slope) @ np.abs(point))
    if excess.max() > _AT_REST:
        raise ModelError(
            f"{tracer.name}: no equilibrium was found: at {where}, {names[axes[excess.argmax()]]} still changes by "
            f"{left[excess.argmax()]:.3g} a second; correct `equilibrium`, and leave out what should be solved for"
        )
    return rest


def _inside(low: float, high: float) -> float:
    if low < 0 < high:
        return 0.0
    if math.isfinite(high - low):
        return (low + high) / 2
    return low + max(1.0, abs(low)) if math.isfinite(low) else high - max(1.0, abs(high))


def lqr_gain(
    tracer: Tracer, rest: Rest, system: Matrix, drive: Matrix, h: Expression, room: Vector, age: float
) -> Matrix:
    """K of u = u_0 - K (x - x_0), for dx/dt = system x + drive u on the steered states.

    A weight that the model leaves out follows Bryson's rule: a move to the nearest limit costs about 1. ``room`` is
    the distance from each input to its own. Such an input then costs more until the loop is slow enough for samples
    that are ``age`` seconds old, and a state with no limit costs more for as long as it holds the loop back.
    """
    from scipy.linalg import solve_continuous_are

    given, names = tracer.numbers("weights", tracer.states + tracer.inputs), [tracer.states[a] for a in rest.axes]
    for name, weight in given.items():
        if weight < 0 or (weight == 0 and name in tracer.inputs):
            raise ModelError(f"{tracer.name}.weights[{name!r}] must be positive, not {weight:g}")
    _refuse_unsteerable(tracer, rest, system, drive * room)
    stated = np.isin(names, list(given))
    cost = _nearness(tracer, rest, h) * np.outer(~stated, ~stated) + np.diag([given.get(name, 0.0) for name in names])
    floor = np.diag((np.diag(cost) == 0) & ~stated) * _FLOOR * (cost.max() or 1 / _FLOOR)
    effort = np.array([given.get(name, room[index] ** -2) for index, name in enumerate(tracer.inputs)])

    def solved(cost: Matrix, effort: Vector) -> tuple[Matrix, float, float]:
        """The gain, the loop's slowest rate, and the share of a command that the law undoes while it is in force."""
        try:
            gain = drive.T @ solve_continuous_are(system, drive, cost, np.diag(effort)) / effort[:, None]
        except (ValueError, np.linalg.LinAlgError):
            gain = np.zeros(drive.T.shape)
        rates, paces = np.linalg.eigvals(system - drive @ gain), np.linalg.eigvals(gain @ drive)
        return gain, -rates.real.max(), age * np.abs(paces).max()

    gain, slowest, pace = solved(cost + floor, effort)
    while floor.any() and (tried := solved(cost + 10 * floor, effort))[1] > 1.5 * slowest > 0:
        if not cost.any() or tried[2] > _FASTEST:
            break
        (gain, slowest, pace), floor = tried, 10 * floor
    while pace > _FASTEST:
        paces = np.abs(np.diag(gain @ drive))
        effort = np.where(np.isin(tracer.inputs, list(given)) | (paces < paces.max() / 2), effort, 2 * effort)
        if not 0 < (tried := solved(cost + floor, effort))[2] < 0.93 * pace:  # an unstable plant needs this much
            break
        gain, slowest, pace = tried
    if name := unsettled(tracer, rest, system - drive @ gain):
        raise ModelError(f"{tracer.name}.weights: the regulator does not settle; give {name!r} more weight")
    sizes = np.abs(gain) / np.sqrt(np.diag(cost + floor) + _FLOOR * (cost + floor).max() + 1e-300)
    return np.where(sizes > 1e-9 * sizes.max(axis=1, keepdims=True), gain, 0.0)  # loops that are apart stay apart


def unsettled(tracer: Tracer, rest: Rest, loop: Matrix) -> str:
    """The name of a state that the linearised ``loop`` does not bring back, or else nothing."""
    rates, modes = np.linalg.eig(loop)
    if rates.real.max() < -1e-9 * np.abs(rates).max():
        return ""
    return tracer.states[rest.axes[np.abs(modes[:, rates.real.argmax()]).argmax()]]


def _nearness(tracer: Tracer, rest: Rest, h: Expression) -> Matrix:
    """Half the Hessian of the sum of -log h, with all of it curving up."""
    barrier = -ca.sum1(ca.log(h)) / 2
    hessian = tracer.value(ca.hessian(barrier, tracer.x)[0], rest.state)[np.ix_(rest.axes, rest.axes)]
    sizes, directions = np.linalg.eigh(np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
    cost = directions * np.abs(sizes) @ directions.T
    return np.where(np.outer(hessian.any(axis=0), hessian.any(axis=0)), (cost + cost.T) / 2, 0.0)


def _refuse_unsteerable(tracer: Tracer, rest: Rest, system: Matrix, drive: Matrix) -> None:
    """The Popov-Belevitch-Hautus test, on each mode that does not die away by itself."""
    for rate in np.linalg.eigvals(system):
        if rate.real > -1e-9:
            modes, sizes, _ = np.linalg.svd(np.hstack([system - rate * np.eye(len(system)), drive]))
            if sizes[-1] <= 1e-10 * sizes[0]:
                name = tracer.states[rest.axes[np.abs(modes[:, -1]).argmax()]]
                raise ModelError(
                    f"{tracer.name}: near the equilibrium no input steers {name!r}, so no regulator holds it; "
                    "name an `equilibrium` where one does (a vehicle must be moving), or write `backup`"
                )
