"""The QP solvers, behind one interface. Their answers are proposals: `qp` checks each one."""

from __future__ import annotations

from enum import Enum
from typing import Any, Protocol

import daqp
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError


class Failure(Enum):
    """Why there is no filtered command. The value is the result's ``reason``."""

    INFEASIBLE = "the QP is infeasible"
    INACCURATE = "the solver's answer failed the check"
    NOT_FINITE = "the QP is not finite"
    SOLVER = "the solver failed"
    TIME = "the solver ran out of time"


class Solver(Protocol):
    exact: bool  # whether it copes with all the rows at once, and its answers need no refining

    def solve(self, normals: Matrix, least: Vector, target: Vector) -> tuple[Vector, Vector] | Failure:
        """The point nearest ``target`` with ``normals @ point >= least``, and each row's multiplier, at least 0."""

    def reset(self) -> None:
        """Forget all that earlier solves left behind."""


class Daqp:
    """A dual active-set method: exact, and quick on small dense problems."""

    exact = True
    _OPTIMAL, _INFEASIBLE = 1, -1  # DAQP's exit flags, which its Python module does not name

    def __init__(self, size: int) -> None:
        self._identity = np.eye(size)

    def solve(self, normals: Matrix, least: Vector, target: Vector) -> tuple[Vector, Vector] | Failure:
        point, _, flag, info = daqp.solve(self._identity, -target, -normals, -least, primal_tol=1e-11, iter_limit=1000)
        if flag != self._OPTIMAL:
            return Failure.INFEASIBLE if flag == self._INFEASIBLE else Failure.SOLVER
        return point, info["lam"]

    def reset(self) -> None:
        """DAQP keeps nothing between solves."""


class Osqp:
    """Operator splitting with polishing. It keeps one workspace for each size of problem, padded with free rows."""

    exact = False
    # Its words for these are the same in every 1.x release. Its SolverStatus is missing from the first ones.
    _INFEASIBLE = ("primal infeasible", "primal infeasible inaccurate")
    _WORTH_CHECKING = ("solved", "solved inaccurate", "maximum iterations reached")

    def __init__(self, size: int) -> None:
        import osqp

        if int(osqp.__version__.split(".")[0]) < 1:
            raise ConfigError(f"'solver: osqp' needs OSQP 1.0 or later, not {osqp.__version__}; upgrade, or use daqp")
        self._osqp, self._size = osqp, size
        self._workspaces: dict[int, tuple[Any, Matrix, Vector]] = {}
        self._workspace(4 * size)  # so that the first intervention does not pay for imports and set-up

    def _workspace(self, rows: int) -> tuple[Any, Matrix, Vector]:
        capacity = max(4, 1 << (rows - 1).bit_length())
        if capacity not in self._workspaces:
            from scipy import sparse

            normals, least = np.ones((capacity, self._size), order="F"), np.full(capacity, -np.inf)
            solver = self._osqp.OSQP(algebra="builtin")
            solver.setup(
                sparse.identity(self._size, format="csc"), np.zeros(self._size), sparse.csc_matrix(normals),
                least, -least,
                eps_abs=1e-8, eps_rel=1e-8, eps_prim_inf=1e-8, max_iter=4000, polishing=True, warm_starting=False,
                scaling=0, rho=1.0, adaptive_rho_interval=25, check_termination=25, verbose=False,
            )  # fmt: skip
            self._workspaces[capacity] = solver, normals, least
        return self._workspaces[capacity]

    def solve(self, normals: Matrix, least: Vector, target: Vector) -> tuple[Vector, Vector] | Failure:
        count = len(least)
        solver, padded, padded_least = self._workspace(count)
        padded[:count], padded[count:], padded_least[:count], padded_least[count:] = normals, 0.0, least, -np.inf
        solver.update(q=-target, l=padded_least, Ax=padded.ravel(order="F"))
        answer = solver.solve(raise_error=False)
        if answer.info.rho_updates:
            solver.update_settings(rho=1.0)  # an answer must not depend on the ticks before it
        if answer.info.status in self._INFEASIBLE:
            return Failure.INFEASIBLE
        if answer.info.status not in self._WORTH_CHECKING:
            return Failure.SOLVER
        return answer.x, -answer.y[:count]

    def reset(self) -> None:
        self._workspaces.clear()


SOLVERS: dict[str, type[Daqp] | type[Osqp]] = {"osqp": Osqp, "daqp": Daqp}
