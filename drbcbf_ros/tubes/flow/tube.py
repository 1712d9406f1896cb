"""The flow tube's values, laid out for the C side."""

from __future__ import annotations

import ctypes
import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import MAX_ALPHA_TERMS, MAX_ROWS, Settings
from drbcbf_ros.core.sources import c_text, defines
from drbcbf_ros.core.symbolic import function
from drbcbf_ros.core.verified.tube import CommandTube, layout
from drbcbf_ros.tubes import tube_text
from drbcbf_ros.tubes.flow.dynamics import blurs, uncertain
from drbcbf_ros.tubes.flow.goal import Goal
from drbcbf_ros.tubes.flow.outputs import Programs

MOST_STATES, MOST_INPUTS, MOST_CHANNELS = 24, 12, 24
ARRIVED, UNSAFE, TOO_WIDE, NOT_ARRIVED, OUT_OF_TIME = range(5)  # as in grow.c
_REFUSALS = {
    TOO_WIDE: ": the tube grew without bound",
    NOT_ARRIVED: ": the tube did not reach the backup set within the horizon",
    OUT_OF_TIME: " before the deadline",
}
_FINE = 0.0125  # a step is short enough at this share of the backup loop's fastest time constant
_STEPS_PER_AGE = 16  # more steps than these in a sample's age, if they are that short, cost much and gain nothing
_FILES = ("forms", "zonotope", "quadratic", "step", "grow", "anchor", "rows", "flow")
_MOST_PHASES = 8  # as in tube.h


def _tube_layout(n: int, m: int, channels: int, ranges: int) -> np.dtype:
    def numbers(**sizes: int | tuple[int, ...]) -> list[tuple[Any, ...]]:
        return [(name, float, size if isinstance(size, tuple) else (size,)) for name, size in sizes.items()]

    motion = layout(
        *((name, np.uintp) for name in ("early", "late", "givens", "parameters")),
        *numbers(errors=n, lower=m, upper=m, age=(), frame=(m, m), unframe=(m, m)),
        ("pivots", np.intc, (m,)), ("leaning", np.intc, (n,)), ("turns", np.intc), ("error_is_ball", np.intc),
    )  # fmt: skip
    goal = numbers(rate=m, error=m, horizon=(), step=(), shortest=(), lavish=())
    return layout(
        ("motion", motion),
        ("goal", layout(("heights", np.uintp), *goal, ("most_steps", np.uintp))),
        ("hold", layout(("heights", np.uintp), *numbers(centre=n, radius=n + ranges), ("anchored", np.intc, (n,)))),
        *numbers(disturbances=channels, alpha=MAX_ALPHA_TERMS, alpha_backup=MAX_ALPHA_TERMS, deadline=(), delay=()),
        ("work", np.uintp), ("notes", np.uintp, 2), ("thorough", np.intc), ("ending", np.intc),
        *numbers(refused=(), grown=(), spent=()),
    )  # fmt: skip


def _note_layout(n: int, m: int, safeties: int) -> np.dtype:
    boxes = ((name, float, (n,)) for name in ("centre", "axis", "speed"))
    return layout(("end", float), *boxes, ("spans", float, m * (m + 4)), ("margins", float, (safeties, n + 2)))


def deadline_of(settings: Settings) -> float:
    """The work after which a tick gives up, as the time that it stands for [s]."""
    return min(settings.solver_time_limit or math.inf, settings.max_hold or math.inf)


class Trace(NamedTuple):
    """For each step: when it ends, the box around the tube then, and the safety functions' bounds all through it."""

    ends: Vector
    centres: Matrix
    half_widths: Matrix
    bounds: Matrix
    anchor: Vector


class FlowTube(CommandTube):
    """Set ``thorough`` to have every tube grown as far as it can be, with no early end and no deadline."""

    retreats = 1

    def __init__(self, plant: Plant, settings: Settings) -> None:
        super().__init__(plant, settings)
        n, m, count = len(plant.states), len(plant.inputs), len(plant.constraint_names)
        _check_size(plant, settings)
        self.names, self.goal = plant.constraint_names, Goal(plant, settings)
        self.reserves, self.gaps, self.patience = np.zeros(count), np.zeros(count), np.full(count, math.inf)
        self._programs = programs = Programs(self.goal, settings)
        fine = _FINE / self.goal.speed
        step = max(settings.step, min(fine, settings.age / _STEPS_PER_AGE))
        most_steps = 4 * settings.steps + 12 * math.ceil(min(settings.age / step, 1e4)) + 100
        self.most_rows = min((settings.steps + 50) * count, 8192)
        self._notes = np.zeros((2, most_steps), _note_layout(n, m, len(plant.safety_names)))
        self._parameters = np.append(plant.p_values, 0.0)
        self._values = np.zeros((), _tube_layout(n, m, plant.E.size2(), len(uncertain(plant))))
        self.address = self._values.ctypes.data
        frame, error = self.goal.frame, blurs(plant, settings)[1]
        _fill(
            self._values["motion"],
            early=programs.early.address,
            late=programs.late.address,
            givens=programs.inputs.values.ctypes.data,
            parameters=self._parameters.ctypes.data,
            errors=error.sizes,
            lower=plant.input_set.lower,
            upper=plant.input_set.upper,
            age=settings.age,
            frame=frame.matrix,
            unframe=frame.inverse,
            pivots=frame.pivots or 0,
            leaning=programs.leaning,
            turns=programs.turns,
            error_is_ball=error.is_ball,
        )
        _fill(
            self._values["goal"],
            heights=programs.arrival.address,
            rate=self.goal.rate,
            error=self.goal.error,
            horizon=settings.horizon,
            step=step,
            shortest=min(max(step / 4, fine), step),
            lavish=0.8e9 * deadline_of(settings),
            most_steps=most_steps,
        )
        _fill(
            self._values["hold"],
            heights=programs.hold.address if programs.hold else 0,
            centre=self.goal.centre,
            radius=[*np.abs(self.goal.shape).sum(axis=1) * (1 + 1e-6), *[1.0] * len(uncertain(plant))],
            anchored=[axis in plant.anchor for axis in range(n)],
        )
        _fill(
            self._values,
            disturbances=blurs(plant, settings)[0].sizes,
            alpha=np.pad(settings.alpha, (0, MAX_ALPHA_TERMS - len(settings.alpha))),
            alpha_backup=np.pad(settings.alpha_backup, (0, MAX_ALPHA_TERMS - len(settings.alpha_backup))),
            deadline=1e9 * deadline_of(settings),
            delay=settings.max_delay,
            notes=[notes.ctypes.data for notes in self._notes],
        )

    def bind(self, library: Any) -> None:
        library.drbcbf_work_size.restype = ctypes.c_size_t
        self._work = np.zeros(library.drbcbf_work_size() // 8 + 9)
        self._values["work"] = -(-self._work.ctypes.data // 64) * 64  # no vector then straddles two cache lines

    def inherit(self, old: CommandTube) -> None:
        """Start as a new tube does. What this one grew in an earlier turn says nothing of the old one's run."""
        self._work[:] = 0.0

    def why_refused(self) -> str:
        return _REFUSALS.get(int(self._values["ending"]), "")

    @property
    def thorough(self) -> bool:
        return bool(self._values["thorough"])

    @thorough.setter
    def thorough(self, value: bool) -> None:
        self._values["thorough"] = value

    @property
    def refused(self) -> int:
        """How many of the QP's proposals a tube has refused so far."""
        return int(self._values["refused"])

    @property
    def grown(self) -> int:
        """How many whole tubes have been grown so far."""
        return int(self._values["grown"])

    def source(self) -> str:
        plant = self.plant
        anchor = [plant.anchor.get(axis, 0) for axis in range(len(plant.states))]
        parts = {"backup": plant.u_b, "gain": plant.g.T, "safety": ca.mmin(plant.h), "anchor": ca.vertcat(*anchor)}
        parts |= {"drift": plant.f, "disturbance": plant.E.T}
        generator, calls = ca.CodeGenerator("model"), ""
        for name, expression in parts.items():
            part = function(f"traced_{name}", [plant.x, plant.p], [expression])
            generator.add(part)
            calls += f"MODEL_FUNCTION({name}, {part.sz_arg()}, {part.sz_res()}, {part.sz_w()})\n"
        channels = plant.E.size2()
        sizes = defines(
            CHANNELS=channels,
            DISCS=channels * blurs(plant, self.settings)[0].is_ball,
            RANGES=len(uncertain(plant)),
            SAFETIES=len(plant.safety_names),
            BACKUPS=len(plant.backup_names),
            ANGLES=sum(1 << axis for axis in plant.angles),
            ALPHA_TERMS=MAX_ALPHA_TERMS,
        )
        fits = f"sizeof(Tube) == {self._values.itemsize} && sizeof(Note) == {self._notes.itemsize}"
        own = c_text("vectorised.h") + tube_text(*(f"flow/{name}.c" for name in _FILES))
        return f'{generator.dump()}{_CALL}{calls}{sizes}{own}_Static_assert({fits}, "see tube.py");\n'

    def outline(self, library: Any, state: Vector) -> tuple[Vector, Matrix, Matrix]:
        ends, centres, half_widths, *_ = self.trace(library, state)
        errors = self._values["motion"]["errors"]
        return np.append(0.0, ends), np.vstack([state, centres]), np.vstack([errors, half_widths])

    def trace(self, library: Any, state: ArrayLike, phases: ArrayLike = ()) -> Trace:
        """A tube, as far as it can be grown. Each of ``phases`` is a time and the two ends of a box, as in tube.h."""
        rows = np.array(phases, dtype=np.float64).reshape(-1, 1 + 2 * len(self.plant.inputs))
        plan = np.zeros(1 + (_MOST_PHASES + 1) * rows.shape[1])
        plan[1 : 1 + rows.size], plan.view(np.intc)[0] = rows.ravel(), len(rows)
        where, sample = ctypes.c_size_t(), np.array(state, dtype=np.float64)
        anchor = np.zeros_like(sample)
        addresses = (self.address, sample.ctypes.data, plan.ctypes.data, ctypes.addressof(where), anchor.ctypes.data)
        count = library.drbcbf_outline(*map(ctypes.c_void_p, addresses))
        notes = self._notes[int(where.value != self._notes.ctypes.data), :count].copy()
        return Trace(notes["end"], notes["centre"], notes["axis"], notes["margins"][:, :, 0], anchor)


_CALL = """#define MODEL_FUNCTION(name, arguments, results, work) \\
  static void model_##name(const double *state, const double *parameters, double *result) { \\
    const double *in[arguments] = {state, parameters}; \\
    double *out[results] = {result}, space[work + 1]; \\
    traced_##name(in, out, NULL, space, 0); \\
  }
"""


def _fill(struct: Any, **values: Any) -> None:
    for name, value in values.items():
        struct[name] = value


def _check_size(plant: Plant, settings: Settings) -> None:
    if plant.rate_limits:
        raise ConfigError("'tube: flow' does not cover an acceleration limit; use 'tube: velocity'")
    for what, size, limit in (
        ("states", len(plant.states), MOST_STATES),
        ("inputs", len(plant.inputs), MOST_INPUTS),
        ("columns in its disturbance matrix", plant.E.size2(), MOST_CHANNELS),
        ("flow steps times safety functions", settings.steps * len(plant.safety_names), MAX_ROWS),
    ):
        if size > limit:
            raise ConfigError(f"{plant.name} has {size} {what}; the limit of 'tube: flow' is {limit}")
