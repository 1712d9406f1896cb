"""A plant's backup law and backup set: the model's own, or designed from its `equilibrium` and `weights`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ModelError
from drbcbf_ros.core.limits import Inputs, Limits
from drbcbf_ros.core.regulator import Rest, find_rest, lqr_gain, unsettled
from drbcbf_ros.core.symbolic import Expression, nodes_of
from drbcbf_ros.core.tracing import Tracer

ELLIPSOID = "ellipsoid"  # the name of the designed set's function, and of its held shape
GAIN = "gain"  # the name of the designed law's held gain
MOST_STEERED = 12  # states in a designed set
_HASTES = (2.0, 4.0)  # how fast every mode of a brisker law must die away, in the first law's slowest rates
_UNSHAPED = 1e9  # until it is given its shape, the ellipsoid is a speck


@dataclass(frozen=True)
class Design:
    """What the ellipsoid is fitted to: ``law`` before saturation, and by name all that must stay positive on it.

    ``brisker`` has other values for the law's held `GAIN`, to try in turn if it holds no ellipsoid.
    """

    rest: Rest
    law: Expression
    room: dict[str, Expression]
    brisker: Callable[[], Iterable[Vector]]

    def extents(self, shape: Matrix) -> Matrix:
        """How far the ellipsoid of this shape reaches along each state."""
        extents = np.zeros(len(self.rest.state))
        extents[self.rest.axes] = np.linalg.norm(np.linalg.inv(shape), axis=1)
        return extents


def backup_of(
    tracer: Tracer,
    limits: Limits,
    inputs: Inputs,
    dynamics: list[Expression],
    safety: dict[str, Expression],
    domain: dict[str, Expression],
    age: float,
) -> tuple[Expression, dict[str, Expression], Design | None]:
    """u_b and the functions h_b. ``dynamics`` is f, g and E, and a designed set keeps the last two positive."""
    law = tracer.column("backup", tracer.inputs) if tracer.defines("backup") else None
    functions = tracer.functions("backup_set") if tracer.defines("backup_set") else None
    own = law is not None
    if own and functions:
        return inputs.saturated(law) if limits.has_inputs else law, functions, None
    if not tracer.defines("equilibrium"):
        raise ModelError(
            f"{tracer.name} has no {'`backup_set`' if own else 'backup law'}: name an `equilibrium` to have "
            "it designed, or write `backup` and `backup_set`"
        )

    f, g, _ = dynamics
    named = [*tracer.numbers("equilibrium", tracer.states + tracer.inputs)]
    named += (weights := tracer.numbers("weights", tracer.states + tracer.inputs))
    seeds = [*safety.values(), *(functions or {}).values(), *inputs.room(law if own else 0 * g[0, :].T).values()]
    axes = tracer.bearing_on([*seeds, *(tracer.x[i] for i, n in enumerate(tracer.states) if n in named)], dynamics)
    for name in (tracer.states[axis] for axis in axes if tracer.states[axis] in tracer.model.angles):
        raise ModelError(f"{tracer.name}: a designed backup does not repeat every turn; take {name!r} out of `angles`")
    room = safety | {name: side for name, side in domain.items() if tracer.reads(side)[0] in axes}
    u = ca.SX.sym("u", 0 if own else len(tracer.inputs))
    rate = f + g @ (law if own else u)
    rest = find_rest(tracer, axes, rate, u, limits.of(tracer.states + tracer.inputs))
    _require_room(tracer, rest, room | inputs.room(law if own else ca.SX(rest.input)))
    system = tracer.value(ca.substitute(ca.jacobian(rate, tracer.x), u, rest.input), rest.state)[np.ix_(axes, axes)]
    offset = tracer.x[axes] - tracer.hold("rest", rest.state[axes])
    brisker: Callable[[], Iterable[Vector]] = tuple
    if own:
        _require_settling(tracer, rest, system)
    else:
        drive, spans = tracer.value(g, rest.state)[axes], inputs.spans(rest.state, rest.input)
        regulator = partial(lqr_gain, tracer, rest, drive=drive, h=ca.vertcat(*safety.values()), room=spans, age=age)
        gain = regulator(system)
        law = tracer.hold("trim", rest.input) - tracer.hold(GAIN, gain, where=gain != 0) @ offset
        if not weights:
            brisker = partial(_brisker, regulator, system, drive, gain)
    u_b = law if own and not limits.has_inputs else inputs.saturated(law, rest.input)
    if functions:
        return u_b, functions, None
    if len(axes) > MOST_STEERED:
        raise ModelError(
            f"{tracer.name}: its limits depend on {len(axes)} states, and a backup set is designed for at most "
            f"{MOST_STEERED}; write `backup_set`"
        )
    for name in tracer.uncertain:  # the fit varies these, but a law knows only their middle
        symbol = getattr(tracer.symbols, name)
        law = ca.substitute(law, symbol, tracer.value(symbol))
    if not any(node.varies and node.op in (ca.OP_FMIN, ca.OP_FMAX) for node in nodes_of(law, tracer.x, tracer.p)[0]):
        room = room | inputs.room(law)  # a law with kinks may rest on its limits
    shape = tracer.hold(ELLIPSOID, _UNSHAPED * np.eye(len(axes)), where=np.tri(len(axes), dtype=bool))
    return u_b, {ELLIPSOID: 1 - ca.sumsqr(shape @ offset)}, Design(rest, law, room, brisker)


def _brisker(regulator: Callable[[Matrix], Matrix], system: Matrix, drive: Matrix, gain: Matrix) -> Iterator[Vector]:
    """The regulator of a plant whose every mode is less stable by a rate makes each die away faster than that."""
    slowest = -np.linalg.eigvals(system - drive @ gain).real.max()
    for haste in _HASTES:
        try:
            yield regulator(system + haste * slowest * np.eye(len(system)))[gain != 0]
        except ModelError:  # a mode that no input steers is slower than that
            return


def _require_room(tracer: Tracer, rest: Rest, room: dict[str, Expression]) -> None:
    for name, left in zip(room, tracer.value(ca.vertcat(*room.values()), rest.state).ravel(), strict=True):
        if not left > 0:
            raise ModelError(
                f"{tracer.name}: the equilibrium ({rest.describe(tracer)}) is {'on' if left == 0 else 'past'} "
                f"the limit {name!r}; name an `equilibrium` well inside every limit"
            )


def _require_settling(tracer: Tracer, rest: Rest, system: Matrix) -> None:
    if name := unsettled(tracer, rest, system):
        raise ModelError(
            f"{tracer.name}.backup does not bring {name!r} back to the equilibrium ({rest.describe(tracer)}), so a "
            "steady push carries it out of any ellipsoid; feed that state back, or leave `backup` to be designed"
        )
