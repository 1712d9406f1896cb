"""The filter that sends only what a tube has verified."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from ctypes import c_double, c_size_t, c_void_p
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector, checked_time, checked_vector
from drbcbf_ros.core.filter import CHANGED, SAFE, SafetyFilter
from drbcbf_ros.core.result import MARGINS, SAFETY, Constraint, Mode, Result
from drbcbf_ros.core.solvers import Failure
from drbcbf_ros.core.sources import PRELUDE, c_text, defines
from drbcbf_ros.core.symbolic import Buffered
from drbcbf_ros.core.verified.tube import CommandTube

# As in verify.c.
_PASS, _FILTERED, _REFUSED, _INFEASIBLE, _ASKED, _BAD_INPUT = range(6)
_RECOVERING, _CONTRADICTED = 8, 16
_STEP, _BACKUP_IN_LOOP, _BACKUP_ALONE, _BACKUP_AFTER_ANY = range(4)

RECOVERING = "recovering: outside the invariant set, and the command makes that no worse"
_SENT = (Mode.PASS, SAFE), (Mode.FILTERED, CHANGED)
_BACKUP_REASONS = {
    _REFUSED: "no command could be verified",
    _INFEASIBLE: Failure.INFEASIBLE.value,
    _ASKED: "the backup law was asked for",
}


class _Loop(ctypes.Structure):
    """``Loop`` of verify.c, with its ``Rows`` written out."""

    _fields_ = (
        *((name, c_void_p) for name in ("tube", "memory", "given", "record", "contradiction", "ease", "reserves")),
        *((name, c_void_p) for name in ("gaps", "patience", "floors", "levels", "backup_bounds", "bounds")),
        *((name, c_size_t) for name in ("constraints", "faces", "scales", "retreats", "has_sent")),
        *((name, c_double) for name in ("age", "delay", "leeway")),
        *((name, c_size_t) for name in ("row_count", "capacity")),
        *((name, c_void_p) for name in ("rows", "labels", "lower", "upper", "aim")),
    )


class _Labels:
    """The constraint that a number from ``label_of`` in verify.c stands for."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names

    def __getitem__(self, label: int) -> Constraint:
        microseconds, index = divmod(label, len(self._names))
        return Constraint(self._names[index], microseconds / 1e6)


def _time_or_nan(time: Any) -> float:
    return math.nan if time is None else checked_time(time)


def source_for(tube: CommandTube) -> str:
    """The C text of the whole loop around this tube."""
    sizes = defines(STATES=len(tube.plant.states), INPUTS=len(tube.plant.inputs), SAFETY=SAFETY, MARGINS=MARGINS)
    return PRELUDE + sizes + c_text("nearest.c", "verified/tube.h") + tube.source() + c_text("verified/verify.c")


class VerifiedFilter(SafetyFilter):
    """``library`` is ``source_for(tube)``, compiled."""

    compiled = True

    def __init__(self, tube: CommandTube, library: Any) -> None:
        super().__init__(tube.plant, tube.settings)
        self._tube, self._library, self.constraint_names = tube, library, tube.names
        tube.bind(library)
        plant, settings, input_set = tube.plant, tube.settings, tube.plant.input_set
        n, m, count, faces = len(plant.states), len(plant.inputs), len(tube.names), len(input_set.limits)
        self._named = _Labels((*tube.names, *input_set._face_names(plant.inputs)))
        self._given = np.zeros(n + m + 1)
        self._state, self._primary = self._given[:n], self._given[n:-1]
        self._record = np.zeros(MARGINS + count + 2 * m + 1)
        self._command = slice(MARGINS + count, MARGINS + count + m)
        self._contradiction, self._floors = np.zeros(2), np.full(count, -math.inf)
        library.drbcbf_memory_size.restype = c_size_t
        self._memory = np.zeros(library.drbcbf_memory_size() // 8 + 1)
        capacity = faces + tube.most_rows
        rows, self._labels = np.zeros((capacity, m + 1)), np.zeros((capacity + 1, 2))
        rows[:faces] = np.column_stack([-input_set.normals, input_set.limits])
        self._labels[:faces, 0], self._labels[-1, 1] = count + np.arange(faces), settings.horizon
        self._arrays = {  # kept here, since the loop holds only their addresses
            "memory": self._memory,
            "given": self._given,
            "record": self._record,
            "contradiction": self._contradiction,
            "ease": settings.ease(m),
            "floors": self._floors,
            "rows": rows,
            "labels": self._labels,
            **{name: np.ascontiguousarray(getattr(tube, name), float) for name in ("reserves", "gaps", "patience")},
            **{name: np.zeros(count) for name in ("levels", "backup_bounds", "bounds")},
            **{name: np.ascontiguousarray(getattr(input_set, name)) for name in ("lower", "upper")},
        }
        self._loop = _Loop(
            tube=tube.address,
            constraints=count,
            faces=faces,
            scales=settings.intervention == "scale",
            retreats=tube.retreats,
            age=settings.age,
            delay=settings.max_delay,
            leeway=settings.verify_ahead,
            capacity=capacity,
            **{name: array.ctypes.data for name, array in self._arrays.items()},
        )
        self._run: Callable[[int], int] = partial(library.drbcbf_verify, ctypes.byref(self._loop))
        if plant.input_ends:
            self._run = partial(self._within_limits, self._run, plant.numeric([plant.usable]), rows[:faces, -1])

    def _within_limits(self, run: Callable[[int], int], usable: Buffered, limits: Vector, asked: int) -> int:
        """Move the input set's faces to where this sample puts them. One that is undefined admits no command."""
        usable.inputs[0][:] = self._state
        usable.run()
        np.minimum(usable.outputs[0], self.plant.input_set.limits, out=limits)
        return run(asked)

    def step(self, state: ArrayLike, primary: ArrayLike, time: float | None = None) -> Result:
        self._state[...], self._primary[...] = self._arguments(state, primary)
        self._given[-1] = time if type(time) is float and time - time == 0 else _time_or_nan(time)
        outcome = self._run(_STEP)
        if outcome <= _FILTERED:
            record, (mode, reason) = self._record.copy(), _SENT[outcome]
            return Result(record[self._command], mode, reason, False, record, self._named if outcome else ())
        return self._result(outcome)

    def backup(self, state: ArrayLike, time: float | None = None) -> Result:
        if time is None:
            return self._backup(state, math.nan, _BACKUP_ALONE)
        return self._backup(state, checked_time(time), _BACKUP_IN_LOOP)

    def tube_at(self, state: ArrayLike) -> tuple[Vector, Matrix, Matrix]:
        return self._tube.outline(self._library, checked_vector(state, self.state_names, "the state"))

    def _backup_first(self, state: ArrayLike) -> Result:
        return self._backup(state, math.nan, _BACKUP_AFTER_ANY)

    def _prepare(self) -> None:
        if self._settings.verify_ahead:
            self._library.drbcbf_prepare(ctypes.byref(self._loop))

    def _forget(self) -> None:
        self._memory[:] = 0.0

    def _inherit(self, old: SafetyFilter) -> None:
        """What was sent and what is known of the state outlast a change of values. The floors are set anew."""
        if isinstance(old, VerifiedFilter) and type(old._tube) is type(self._tube) and old is not self:
            self._loop.has_sent = 0
            self._tube.inherit(old._tube)
            if len(old._memory) == len(self._memory) and old._settings.age == self._settings.age:
                self._memory[:], self._floors[:] = old._memory, -math.inf

    def _backup(self, state: ArrayLike, time: float, asked: int) -> Result:
        self._state[...] = checked_vector(state, self.state_names, "the state")
        self._primary[...], self._given[-1] = 0.0, time
        return self._result(self._run(asked))

    def _result(self, outcome: int) -> Result:
        if outcome == _BAD_INPUT:
            self._checked(self._state, self._primary)
        record, kind = self._record.copy(), outcome & ~(_RECOVERING | _CONTRADICTED)
        if kind <= _FILTERED:
            reason = RECOVERING if outcome & _RECOVERING else CHANGED if kind else SAFE
            result = Result(record[self._command], Mode(kind), reason, False, record, self._named)
        else:
            margins = zip(self.constraint_names, record[MARGINS : self._command.start].tolist(), strict=True)
            outside = tuple(Constraint(name, self._settings.horizon) for name, margin in margins if margin < 0)
            active = () if kind == _ASKED else outside or self._named
            reason = _BACKUP_REASONS[kind] + (self._tube.why_refused() if kind == _REFUSED else "")
            result = self._backup_result(record[self._command], reason, record, active)
        if outcome & _CONTRADICTED:
            index, size = self._contradiction.tolist()
            result._contradiction = self.state_names[int(index)], size
        return result
