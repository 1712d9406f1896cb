"""The programs that a tube runs: what each step, the arrival and an anchor need to know of the plant."""

from __future__ import annotations

import casadi as ca
import numpy as np

from drbcbf_ros.core.settings import Settings
from drbcbf_ros.tubes.flow.dynamics import Dynamics, blurs, product, steadiness, uncertain
from drbcbf_ros.tubes.flow.goal import Goal
from drbcbf_ros.tubes.flow.graph import Graph, Node, Op, Value, dot
from drbcbf_ros.tubes.flow.program import DISTURBANCE_BALL, ERROR_BALL, LINEAR, SYMBOL, Inputs, Program, Wanted


class Programs:
    """``inputs`` begin as Givens of step.c. Outputs are in the order that step.c and grow.c read them in.

    turns: whether the frame R follows the state.
    leaning: the states beside the pivots that an input moves.
    """

    def __init__(self, goal: Goal, settings: Settings) -> None:
        plant = goal.plant
        n, m, channels = len(plant.states), len(plant.inputs), plant.E.size2()
        self._goal = goal
        self.inputs = Inputs(Graph(), n, len(uncertain(plant)))
        add, symbols = self.inputs.add, iter(range(channels + m + 1, 1 << 16))
        state = [add(terms={(LINEAR, axis): 1.0}) for axis in range(n)]
        anchor, stale = [add() for _ in range(n)], [x + add() for x in state]
        self._mismatch = [add(terms={(SYMBOL, next(symbols)): 0.0}) for _ in range(m)]
        command = [add(terms={(SYMBOL, channels): 0.0, (SYMBOL, channels + 1 + j): 0.0}) for j in range(m)]
        frame, unframe, self._leans = ([[add() for _ in range(m)] for _ in range(rows)] for rows in (m, m, n))
        disturbance, error = blurs(plant, settings)
        part = DISTURBANCE_BALL if disturbance.is_ball else SYMBOL
        self._disturbance = [size and add(terms={(part, c): size}) for c, size in enumerate(disturbance.sizes.tolist())]
        part = ERROR_BALL if error.is_ball else SYMBOL
        self._error = [size and add(terms={(part, next(symbols)): size}) for size in error.sizes.tolist()]
        self._sample = [x + (size and add(slack=size)) for x, size in zip(state, error.sizes.tolist(), strict=True)]
        ranged = [add(mid, terms={(LINEAR, n + k): half}) for k, (mid, half) in enumerate(uncertain(plant).values())]
        anchored = plant.anchor
        self._plant = Dynamics(plant, state, ranged, [a if axis in anchored else 0.0 for axis, a in enumerate(anchor)])
        self._take_frame(frame, unframe)
        self._law, self._sampled_law = (self._plant.backup(point, stale) for point in (state, self._sample))
        # One sample's command may act while another's ages. So the law that ages picks its side of a jump by itself.
        apart = [self.inputs.graph.node(Op.SUM, x, numbers=(0.0, 1.0)) for x in stale]
        self._ageing_law = self._plant.backup(state, apart)

        self.early, self.late = self._step(command), self._step([0.0] * m)
        heights = [Wanted(h_b, 2, flat=False) for h_b in self._plant.h_b]
        conditions = goal.walls(self._plant.relative) + (steadiness(self._law) if settings.sampled else [])
        self.arrival = Program(self.inputs, heights + [Wanted(condition, 1) for condition in conditions])
        self.hold = Program(self.inputs, [Wanted(h, 2) for h in self._plant.h]) if anchored else None

    def _take_frame(self, given: list[list[Node]], given_inverse: list[list[Node]]) -> None:
        plant, frame = self._goal.plant, self._goal.frame
        rows = plant.g[list(frame.pivots), :]
        self.turns = bool(frame.pivots) and ca.depends_on(rows, plant.x)
        self._frame, self._unframe = frame.matrix.tolist(), frame.inverse.tolist()
        if self.turns:  # with one entry in each row, the inverse has one in each too
            pattern = np.array(ca.DM(rows.sparsity(), 1)) if rows.nnz() == len(frame.pivots) else np.ones(rows.shape)
            self._frame = np.where(pattern, np.array(given, dtype=object), 0.0).tolist()
            self._unframe = np.where(pattern.T, np.array(given_inverse, dtype=object), 0.0).tolist()
        moved = set(plant.g.sparsity().row()) - set(frame.pivots) if frame.pivots else set()
        self.leaning = [axis in moved for axis in range(len(plant.states))]

    def _step(self, command: list[Value]) -> Program:
        plant, graph, pivots = self._plant, self.inputs.graph, self._goal.frame.pivots
        parts = zip(self._law, product(self._unframe, self._mismatch), command, strict=True)
        velocity = plant.velocity([sum(part) for part in parts], self._disturbance)
        in_basis = [
            speed - dot(lean, (velocity[pivot] for pivot in pivots)) if leans else speed
            for speed, lean, leans in zip(velocity, self._leans, self.leaning, strict=True)
        ]
        rates = graph.rates(self._ageing_law, dict(zip(plant.state, velocity, strict=True)))
        errors = graph.rates(self._sampled_law, dict(zip(self._sample, self._error, strict=True)))
        conditions = plant.room_in_input_set(self._sampled_law)
        outputs = [Wanted(value, 3) for value in in_basis]
        outputs += [Wanted(value, 2) for part in (rates, errors) for value in product(self._frame, part)]
        outputs += [Wanted(h, 2) for h in plant.h] + [Wanted(condition, 1) for condition in conditions]
        return Program(self.inputs, outputs)
