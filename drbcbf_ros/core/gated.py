"""The paper's filter. On a sampled loop a gate on the state, which allows for any input, stands before it."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector, checked_time, checked_vector
from drbcbf_ros.core.filter import CHANGED, SAFE, SafetyFilter
from drbcbf_ros.core.kernel import FILTERED, INFEASIBLE, PASS, Kernel
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.qp import Qp, ScalingQp, WeightedQp
from drbcbf_ros.core.result import MARGINS, ROOM, SIZE, Constraint, Mode, Result
from drbcbf_ros.core.solvers import SOLVERS, Failure
from drbcbf_ros.core.sources import Compiler
from drbcbf_ros.core.stages import build_stages

_PASS, _FILTERED = Mode.PASS, Mode.FILTERED


class GatedFilter(SafetyFilter):
    """It has no memory, so a sample's time changes nothing."""

    def __init__(self, margins: Margins, compiler: Compiler | None = None) -> None:
        super().__init__(margins.plant, margins.settings)
        self._margins, plant, settings, inputs = margins, margins.plant, margins.settings, len(margins.plant.inputs)
        self._kernel = kernel = Kernel(build_stages(margins), plant.input_set, settings, compiler)
        self.compiled = kernel.compiled
        problem = kernel.rows, plant.input_set, SOLVERS[settings.solver](inputs), settings.solver_time_limit
        if settings.intervention == "scale":
            self._qp: Qp = ScalingQp(*problem)
        else:
            self._qp = WeightedQp(settings.ease(inputs), *problem) if settings.input_weights else Qp(*problem)
        self._command = slice(len(kernel.summary), len(kernel.summary) + inputs)
        taus = [round(tau, 12) for tau in margins.tube.times.tolist()]
        self._constraints = [
            *(Constraint(name, tau) for tau in taus for name in plant.safety_names),
            *(Constraint(name, taus[-1]) for name in plant.constraint_names[len(plant.safety_names) :]),
            *(Constraint(name, 0.0) for name in plant.input_set._face_names(plant.inputs)),
        ]

    def step(self, state: ArrayLike, primary: ArrayLike, time: float | None = None) -> Result:
        kernel = self._kernel
        kernel.state[...], kernel.primary[...] = self._arguments(state, primary)
        if time is not None:
            checked_time(time)
        outcome = kernel.run()
        record = kernel.record.copy()
        if outcome == FILTERED:
            return Result(record[self._command], _FILTERED, CHANGED, False, record, self._constraints)
        if outcome == PASS:
            return Result(record[self._command], _PASS, SAFE, False, record, ())
        if outcome == INFEASIBLE:
            return self._fall_back(
                Failure.INFEASIBLE.value, record, (self._constraints[int(record[self._command.stop])],)
            )
        return self._decide(record)

    def backup(self, state: ArrayLike, time: float | None = None) -> Result:
        kernel = self._kernel
        if time is not None:
            checked_time(time)
        kernel.state[...] = checked_vector(state, self.plant.states, "the state")
        kernel.primary[...] = self.plant.input_set.lower
        kernel.run()
        return self._fall_back("the backup law was asked for", kernel.record.copy(), ())

    def tube_at(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        flow = self._kernel.flow(checked_vector(state, self.plant.states, "the state"))
        return self._margins.tube.times.copy(), flow, self._margins.half_widths.copy()

    def _always_call_solver(self) -> None:
        """For tests and benchmarks of the solvers themselves."""
        self._kernel.stop_solving()
        self._qp.reuse_active_set = False

    def _decide(self, record: Vector) -> Result:
        """The whole decision, for a tick that tick.c did not settle."""
        kernel, settings = self._kernel, self._settings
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
            return Result(kernel.primary.copy(), _PASS, SAFE, False, record, ())
        answer = self._qp.solve(kernel.primary)
        active = tuple(self._constraints[index] for index in self._qp.active)
        if isinstance(answer, Failure):
            cause = f" ({self._qp.error})" if self._qp.error else ""
            return self._fall_back(answer.value + cause, record, active)
        return Result(answer, _FILTERED, CHANGED, False, record, active)

    def _fall_back(self, reason: str, record: Vector, active: tuple[Constraint, ...]) -> Result:
        if not math.isfinite(record[SIZE]):
            record[MARGINS:] = -math.inf
        return self._backup_result(self._kernel.backup, reason, record, active)
