"""The loop over the horizon: in C where a compiler exists, and in CasADi's interpreter where none does."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cached_property, partial

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.result import MARGINS, ROOM, SIZE
from drbcbf_ros.core.sets import Box, Polytope
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.sources import PRELUDE, Compiler, c_text, defines
from drbcbf_ros.core.stages import Stages
from drbcbf_ros.core.symbolic import Buffered

TOLERANCE = 1e-10  # by which a command may miss a row, in the row's units; the input set is met exactly
PASS, FILTERED, INFEASIBLE = 1, 2, 3  # what `run` returns if tick.c has settled the tick


class _Job(ctypes.Structure):
    """``Job`` of tick.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("given", "values", "table", "rows", "record", "backup")),
        *((name, ctypes.c_void_p) for name in ("lower", "upper", "centre", "ease")),
        *((name, ctypes.c_size_t) for name in ("steps", "row_count", "gated", "solves")),
    )


class Kernel:
    """Fill ``state`` and ``primary``, call ``run``, and read ``rows``, ``record`` and ``backup``. It allocates nothing.

    ``rows`` holds the safety rows tau by tau, then the backup-set rows, then the faces of the input set.
    ``point`` is the primary command with a 1 appended, so that ``rows @ point`` is each row's slack.
    ``record`` holds ``summary`` and then, if tick.c settled the tick, its command and the indices of the active
    rows, padded with -1.
    """

    def __init__(self, stages: Stages, input_set: Polytope, settings: Settings, compiler: Compiler | None) -> None:
        self._stages, self._steps = stages, len(stages.table) - 1
        faces = np.column_stack([-input_set.normals, input_set.limits])
        width = faces.shape[1]
        self._given = np.append(np.zeros(stages.head.nnz_in(0)), 1.0)
        self.state, self.primary, self.point = self._given[:-width], self._given[-width:-1], self._given[-width:]
        count = ((self._steps + 1) * stages.rows.nnz_out(1) + stages.tail.nnz_out(1)) // width
        self.rows: Matrix = np.ascontiguousarray(np.vstack([np.zeros((count, width)), faces]))
        self.record, self.backup = np.zeros(stages.rows.nnz_out(0) + 2 * width - 1), np.zeros(width - 1)
        self.summary = self.record[: stages.rows.nnz_out(0)]
        self._inputs = [self._given[:-1], stages.values, stages.table.ravel()]
        self._outputs = [self.rows[:count].ravel(), self.summary, self.backup]
        self._faces, self._ease = len(faces), settings.ease(len(self.primary))
        self._limits = [np.ascontiguousarray(ends) for ends in (input_set.lower, input_set.upper)]
        self._job = _Job(
            *(array.ctypes.data for array in (*self._inputs, self.rows, self.record, self.backup, *self._limits)),
            centre=None if isinstance(input_set, Box) else input_set._centre.ctypes.data,
            ease=self._ease.ctypes.data,
            steps=self._steps,
            row_count=len(self.rows),
            gated=settings.sampled,
            solves=settings.intervention == "nearest",
        )
        library = compiler(self._source()) if compiler else None
        self.compiled = library is not None
        self.run: Callable[[], int | None] = (
            partial(library.drbcbf_tick, ctypes.byref(self._job)) if library else self._interpret()
        )

    def stop_solving(self) -> None:
        """Leave every intervention to the solver."""
        self._job.solves = False

    def _source(self) -> str:
        stages = self._stages
        parts = (stages.head, stages.rows, stages.advance, stages.tail)
        generator = ca.CodeGenerator("kernel")
        for part in parts:
            generator.add(part)
        macros = {
            "STATES": len(self.state),
            "INPUTS": len(self.primary),
            "FACES": self._faces,
            "CARRY": stages.head.nnz_out(0),
            "FLOW": stages.advance.nnz_out(0),
            "SUMMARY": stages.rows.nnz_out(0),
            "BLOCK": stages.rows.nnz_out(1),
            "ENTRY": stages.rows.nnz_in(2),
            "WORK": max(part.sz_w() for part in parts) + 1,
            "ARGUMENTS": max(max(part.sz_arg(), part.sz_res()) for part in parts),
            "SIZE": SIZE,
            "ROOM": ROOM,
            "MARGINS": MARGINS,
            "TOLERANCE": TOLERANCE,
        }
        return PRELUDE + generator.dump() + defines(**macros) + c_text("nearest.c", "tick.c")

    def _interpret(self) -> Callable[[], None]:
        stages = self._stages
        carry, values, entry = (ca.SX.sym("in", stages.rows.nnz_in(index)) for index in range(3))
        summary, rows = stages.rows(carry, values, entry)
        flow = stages.advance(carry, values)
        kept = carry[: -summary.numel()]
        stage = ca.Function("stage", [carry, values, entry], [ca.vertcat(flow, kept[flow.numel() :, 0], summary), rows])

        given, values = ca.MX.sym("given", stages.head.nnz_in(0)), ca.MX.sym("values", len(stages.values))
        table = ca.MX.sym("table", *stages.table.T.shape)
        first, backup = stages.head(given, values)
        carries, early = stage.mapaccum(self._steps)(first, values, table[:, :-1])
        summary, last = stages.rows(carries[:, -1], values, table[:, -1])
        summary, terminal = stages.tail(ca.vertcat(carries[: kept.numel(), -1], summary), values, table[:, -1])
        whole = ca.Function(
            "tick", [given, values, table], [ca.vertcat(ca.vec(early), last, terminal), summary, backup]
        )
        self._interpreter = Buffered(whole, self._inputs, self._outputs)
        return self._interpreter.run

    @cached_property
    def _flow(self) -> ca.Function:
        advance, size = self._stages.advance, len(self.state)
        x, values = ca.SX.sym("x", size), ca.SX.sym("values", advance.nnz_in(1))
        later = advance(ca.vertcat(x, ca.SX.zeros(advance.nnz_in(0) - size)), values)[:size]
        return ca.Function("flow", [x, values], [later]).mapaccum(self._steps)

    def flow(self, state: Vector) -> Matrix:
        """The nominal backup flow at each tau, shape (N + 1, n)."""
        return np.vstack([state, np.array(self._flow(state, self._stages.values)).T])
