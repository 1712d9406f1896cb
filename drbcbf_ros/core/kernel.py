"""The loop over the horizon: in C where a compiler exists, and in CasADi's interpreter where none does."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.stages import Stages
from drbcbf_ros.core.symbolic import Buffered

Compiler: TypeAlias = Callable[[str], Any]  # C source -> a ctypes library, or None

# The number of steps is an argument, so one library serves every horizon. The prefix keeps the names apart
# from the C library's, which has an `advance` of its own.
_LOOP = """
#include <string.h>
typedef struct { const double *given, *values, *table; double *matrix, *summary, *backup; size_t steps; } job;

void drbcbf_tick(const job *j) {
  double carry[CARRY], flow[FLOW], work[WORK];
  double *summary = carry + CARRY - SUMMARY;
  const double *in[ARGUMENTS] = {j->given, j->values};
  double *out[ARGUMENTS] = {carry, j->backup};
  drbcbf_head(in, out, 0, work, 0);
  in[0] = carry;
  for (size_t k = 0;; ++k) {
    in[2] = j->table + k * ENTRY;
    out[0] = j->summary;
    out[1] = j->matrix + k * BLOCK;
    drbcbf_rows(in, out, 0, work, 0);
    memcpy(summary, j->summary, SUMMARY * sizeof(double));
    if (k == j->steps) break;
    out[0] = flow;
    drbcbf_advance(in, out, 0, work, 0);
    memcpy(carry, flow, sizeof flow);
  }
  out[1] += BLOCK;
  drbcbf_tail(in, out, 0, work, 0);
}
"""


class Kernel:
    """Fill ``state`` and ``primary``, call ``run``, and read ``rows``, ``summary`` and ``backup``. Nothing is allocated.

    ``rows`` holds the safety rows tau by tau, then the backup-set rows, then ``fixed_rows`` unchanged.
    ``point`` is the primary command with a 1 appended, so that ``rows @ point`` is each row's slack.
    """

    def __init__(self, stages: Stages, fixed_rows: Matrix, compiler: Compiler | None) -> None:
        self._stages, self._steps = stages, len(stages.table) - 1
        width = fixed_rows.shape[1]
        self._given = np.append(np.zeros(stages.head.nnz_in(0)), 1.0)
        self.state, self.primary, self.point = self._given[:-width], self._given[-width:-1], self._given[-width:]
        count = ((self._steps + 1) * stages.rows.nnz_out(1) + stages.tail.nnz_out(1)) // width
        self.rows: Matrix = np.ascontiguousarray(np.vstack([np.zeros((count, width)), fixed_rows]))
        self.summary, self.backup = np.zeros(stages.rows.nnz_out(0)), np.zeros(width - 1)
        self._inputs = [self._given[:-1], stages.values, stages.table.ravel()]
        self._outputs = [self.rows[:count].ravel(), self.summary, self.backup]
        library = compiler(self._source()) if compiler else None
        self.compiled = library is not None
        self.run: Callable[[], None] = self._link(library) if library else self._interpret()

    def _source(self) -> str:
        stages = self._stages
        parts = (stages.head, stages.rows, stages.advance, stages.tail)
        generator = ca.CodeGenerator("kernel")
        for part in parts:
            generator.add(part)
        sizes = {
            "CARRY": stages.head.nnz_out(0),
            "FLOW": stages.advance.nnz_out(0),
            "SUMMARY": stages.rows.nnz_out(0),
            "BLOCK": stages.rows.nnz_out(1),
            "ENTRY": stages.rows.nnz_in(2),
            "WORK": max(part.sz_w() for part in parts) + 1,
            "ARGUMENTS": max(max(part.sz_arg(), part.sz_res()) for part in parts),
        }
        return generator.dump() + "".join(f"#define {name} {size}\n" for name, size in sizes.items()) + _LOOP

    def _link(self, library: Any) -> Callable[[], None]:
        addresses = [array.ctypes.data for array in (*self._inputs, *self._outputs)]
        self._job = (ctypes.c_size_t * (len(addresses) + 1))(*addresses, self._steps)
        library.drbcbf_tick.restype = None
        return partial(library.drbcbf_tick, self._job)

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
