"""The DR-bCBF safety filter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector, checked_vector
from drbcbf_ros.core.kernel import Compiler, Kernel
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.qp import Qp
from drbcbf_ros.core.result import Constraint, Mode, Result, in_invariant_set
from drbcbf_ros.core.sets import Box
from drbcbf_ros.core.solvers import SOLVERS, Failure
from drbcbf_ros.core.stages import MARGINS, SIZE, build_stages

_PASS, _FILTERED, _FLOAT, _INFINITY = Mode.PASS, Mode.FILTERED, np.dtype(np.float64), float("inf")


class SafetyFilter:
    """Changes a command as little as it can, so that the plant stays safe. Get one from ``load_filter``.

    One filter serves one thread: it works in buffers of its own.
    """

    def __init__(self, margins: Margins, compiler: Compiler | None = None) -> None:
        self.plant = plant = margins.plant
        self.constraint_names = plant.constraint_names
        self._margins, settings, faces = margins, margins.settings, plant.input_set
        self._kernel = kernel = Kernel(build_stages(margins), np.column_stack([-faces.normals, faces.limits]), compiler)
        self.compiled = kernel.compiled
        self._qp = Qp(kernel.rows, faces, SOLVERS[settings.solver](len(plant.inputs)), settings.solver_time_limit)
        self._gated = settings.sampled
        self._exact_faces = isinstance(faces, Box)  # a polytope's rows round differently when the limit is summed in
        self._slack = np.zeros(len(kernel.rows))
        self._half_widths = margins.tube.half_widths()
        taus = [round(tau, 12) for tau in margins.tube.times.tolist()]
        self._constraints = [
            *(Constraint(name, tau) for tau in taus for name in plant.safety_names),
            *(Constraint(name, taus[-1]) for name in plant.constraint_names[len(plant.safety_names) :]),
            *(Constraint(name, 0.0) for name in faces._face_names(plant.inputs)),
        ]

    def step(self, state: ArrayLike, primary: ArrayLike) -> Result:
        """Filter one command. Raises InputError if an argument has the wrong size or is not finite."""
        kernel = self._kernel
        summary = self._evaluate(state, primary)
        if not summary[SIZE] < _INFINITY:
            return self._fall_back(Failure.NOT_FINITE.value, (), summary)
        if self._gated and not in_invariant_set(summary):
            return self._fall_back("the state is outside the invariant set", self._violated(summary), summary)
        slack = kernel.rows.dot(kernel.point, self._slack)
        worst = slack.argmin()
        if slack[worst] >= 0.0 and (self._exact_faces or self.plant.input_set.contains(kernel.primary)):
            return Result(kernel.primary.copy(), _PASS, (), "the primary command is safe", False, summary)
        answer = self._qp.solve(kernel.primary, int(worst))
        active = tuple(map(self._constraints.__getitem__, self._qp.active))
        if isinstance(answer, Failure):
            return self._fall_back(answer.value, active, summary)
        return Result(answer, _FILTERED, active, "the primary command breaks a constraint", False, summary)

    def backup(self, state: ArrayLike) -> Result:
        """The backup law's command, for when there is no primary one."""
        return self._fall_back("the backup law was asked for", (), self._evaluate(state, self.plant.input_set.lower))

    def tube_at(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        """The times tau, the nominal backup flow and the tube's half-widths: shapes (N + 1,) and twice (N + 1, n)."""
        flow = self._kernel.flow(checked_vector(state, self.plant.states, "the state"))
        return self._margins.tube.times.copy(), flow, self._half_widths.copy()

    def _evaluate(self, state: ArrayLike, primary: ArrayLike) -> list[float]:
        """Run the kernel. Arguments get a close look only if a quick one, or the kernel's sum, finds fault."""
        kernel = self._kernel
        try:
            x, u = np.asarray(state), np.asarray(primary)
            plain = x.dtype == _FLOAT == u.dtype and x.shape == kernel.state.shape and u.shape == kernel.primary.shape
        except (TypeError, ValueError):
            plain = False
        if not plain:
            x, u = self._checked(state, primary)
        kernel.state[...] = x
        kernel.primary[...] = u
        kernel.run()
        summary: list[float] = kernel.summary.tolist()
        if not summary[SIZE] < _INFINITY:
            self._checked(state, primary)
            summary[MARGINS:] = [-_INFINITY] * len(self.constraint_names)
        return summary

    def _checked(self, state: ArrayLike, primary: ArrayLike) -> tuple[Vector, Vector]:
        plant = self.plant
        return checked_vector(state, plant.states, "the state"), checked_vector(primary, plant.inputs, "the command")

    def _violated(self, summary: list[float]) -> tuple[Constraint, ...]:
        """The constraints whose margin is negative somewhere along the flow, which the horizon stands for."""
        horizon = self._margins.settings.horizon
        names = [name for name, margin in zip(self.constraint_names, summary[MARGINS:], strict=True) if margin < 0]
        return tuple(Constraint(name, horizon) for name in names or ["domain"])

    def _fall_back(self, reason: str, active: tuple[Constraint, ...], summary: list[float]) -> Result:
        wanted, input_set = self._kernel.backup, self.plant.input_set
        if input_set.contains(wanted):
            return Result(wanted.copy(), Mode.BACKUP, active, reason, False, summary)
        command = input_set.project(np.nan_to_num(wanted, nan=0.0, posinf=1e100, neginf=-1e100))
        return Result(command, Mode.BACKUP, active, reason, True, summary)
