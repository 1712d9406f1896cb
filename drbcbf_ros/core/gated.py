"""The DR-bCBF safety filter."""

from __future__ import annotations

import math

import numpy as np
from numpy import asarray
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector, checked_vector
from drbcbf_ros.core.kernel import FILTERED, INFEASIBLE, PASS, Compiler, Kernel
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.qp import Qp
from drbcbf_ros.core.result import Constraint, Mode, Result
from drbcbf_ros.core.solvers import SOLVERS, Failure
from drbcbf_ros.core.stages import MARGINS, ROOM, SIZE, build_stages

_FLOAT, _PASS, _FILTERED = np.dtype(np.float64), Mode.PASS, Mode.FILTERED
_SAFE, _CHANGED = "the primary command is safe", "the primary command breaks a constraint"


class SafetyFilter:
    """Changes a command as little as it can, so that the plant stays safe. Get one from ``load_filter``.

    One filter serves one thread: it works in buffers of its own.
    """

    def __init__(self, margins: Margins, compiler: Compiler | None = None) -> None:
        self.plant = plant = margins.plant
        self.constraint_names = plant.constraint_names
        self._margins, settings, inputs = margins, margins.settings, len(plant.inputs)
        self._kernel = kernel = Kernel(build_stages(margins), plant.input_set, settings.sampled, compiler)
        self.compiled = kernel.compiled
        self._qp = Qp(kernel.rows, plant.input_set, SOLVERS[settings.solver](inputs), settings.solver_time_limit)
        self._shapes = kernel.state.shape, kernel.primary.shape
        self._command = slice(len(kernel.summary), len(kernel.summary) + inputs)
        taus = [round(tau, 12) for tau in margins.tube.times.tolist()]
        self._constraints = [
            *(Constraint(name, tau) for tau in taus for name in plant.safety_names),
            *(Constraint(name, taus[-1]) for name in plant.constraint_names[len(plant.safety_names) :]),
            *(Constraint(name, 0.0) for name in plant.input_set._face_names(plant.inputs)),
        ]

    def step(self, state: ArrayLike, primary: ArrayLike) -> Result:
        """Filter one command. Raises InputError if an argument has the wrong size or is not finite."""
        kernel = self._kernel
        try:
            x, u = asarray(state), asarray(primary)
            plain = x.dtype is _FLOAT is u.dtype and (x.shape, u.shape) == self._shapes
        except (TypeError, ValueError):
            plain = False
        if not plain:
            x, u = self._checked(state, primary)
        kernel.state[...] = x
        kernel.primary[...] = u
        outcome = kernel.run()
        record = kernel.record.copy()
        if outcome == FILTERED:
            return Result(record[self._command], _FILTERED, _CHANGED, False, record, self._constraints)
        if outcome == PASS:
            return Result(record[self._command], _PASS, _SAFE, False, record, ())
        if outcome == INFEASIBLE:
            return self._fall_back(
                Failure.INFEASIBLE.value, record, (self._constraints[int(record[self._command.stop])],)
            )
        return self._decide(record)

    def backup(self, state: ArrayLike) -> Result:
        """The backup law's command, for when there is no primary one."""
        kernel = self._kernel
        kernel.state[...] = checked_vector(state, self.plant.states, "the state")
        kernel.primary[...] = self.plant.input_set.lower
        kernel.run()
        return self._fall_back("the backup law was asked for", kernel.record.copy(), ())

    def tube_at(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        """The times tau, the nominal backup flow and the tube's half-widths: shapes (N + 1,) and twice (N + 1, n)."""
        flow = self._kernel.flow(checked_vector(state, self.plant.states, "the state"))
        return self._margins.tube.times.copy(), flow, self._margins.half_widths.copy()

    def _always_call_solver(self) -> None:
        """For tests and benchmarks of the solvers themselves."""
        self._kernel.stop_guessing()
        self._qp.reuse_active_set = False

    def _checked(self, state: ArrayLike, primary: ArrayLike) -> tuple[Vector, Vector]:
        plant = self.plant
        return checked_vector(state, plant.states, "the state"), checked_vector(primary, plant.inputs, "the command")

    def _decide(self, record: Vector) -> Result:
        """The whole decision, for a tick that the fast lane did not settle."""
        kernel, settings = self._kernel, self._margins.settings
        if not math.isfinite(record[SIZE]):  # an argument's fault, or the model's
            self._checked(kernel.state, kernel.primary)
            return self._fall_back(Failure.NOT_FINITE.value, record, ())
        if settings.sampled:
            margins = zip(self.constraint_names, kernel.summary[MARGINS:].tolist(), strict=True)
            outside = [name for name, margin in margins if margin < 0] + ["domain"] * bool(record[ROOM] < 0)
            if outside:  # somewhere along the flow, for which the horizon stands
                violated = tuple(Constraint(name, settings.horizon) for name in outside)
                return self._fall_back("the state is outside the invariant set", record, violated)
        if self.plant.input_set.contains(kernel.primary) and kernel.rows.dot(kernel.point).min() >= 0:
            return Result(kernel.primary.copy(), _PASS, _SAFE, False, record, ())
        answer = self._qp.solve(kernel.primary)
        active = tuple(self._constraints[index] for index in self._qp.active)
        if isinstance(answer, Failure):
            return self._fall_back(answer.value, record, active)
        return Result(answer, _FILTERED, _CHANGED, False, record, active)

    def _fall_back(self, reason: str, record: Vector, active: tuple[Constraint, ...]) -> Result:
        if not math.isfinite(record[SIZE]):
            record[MARGINS:] = -math.inf
        wanted, input_set = self._kernel.backup, self.plant.input_set
        if input_set.contains(wanted):
            return Result(wanted.copy(), Mode.BACKUP, reason, False, record, active)
        command = input_set.project(np.nan_to_num(wanted, nan=0.0, posinf=1e100, neginf=-1e100))
        return Result(command, Mode.BACKUP, reason, True, record, active)
