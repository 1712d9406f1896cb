"""What the velocity tubes share on the Python side: a C struct to fill, and the calls into their library."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.verified.tube import CommandTube

MOST_STEPS = 64  # of a sweep, as in sweep.c


class VelocityTube(CommandTube):
    """Its ``struct Tube`` has the layout ``values``, with a pointer ``work``."""

    def __init__(self, plant: Plant, settings: Settings, values: np.dtype) -> None:
        super().__init__(plant, settings)
        self._values = np.zeros((), values)
        self._kept: dict[str, Any] = {}  # the arrays whose addresses are in the values
        self.address = self._values.ctypes.data

    def bind(self, library: Any) -> None:
        library.drbcbf_work_size.restype = ctypes.c_size_t
        self._library = library
        self._set(work=np.zeros(library.drbcbf_work_size() // 8 + 1))

    def outline(self, library: Any, state: Vector) -> tuple[Vector, Matrix, Matrix]:
        table = np.zeros((MOST_STEPS, 1 + 2 * len(state)))
        count = self._call("outline", state, table)
        times, lows, highs = table[:count, 0], table[:count, 1::2], table[:count, 2::2]
        return times, (lows + highs) / 2, (highs - lows) / 2

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray) and self._values.dtype[name] == np.uintp:
                self._kept[name] = np.ascontiguousarray(value)
                value = self._kept[name].ctypes.data
            self._values[name] = value

    def _same_sizes(self, **structs: np.dtype) -> str:
        """C text that does not compile unless its structs are as large as their layouts."""
        sizes = {"Tube": self._values.dtype, **structs}.items()
        return "".join(f'_Static_assert(sizeof({name}) == {own.itemsize}, "see tube.py");\n' for name, own in sizes)

    def _call(self, name: str, *arguments: Any) -> int:
        given = (ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
        return int(getattr(self._library, f"drbcbf_{name}")(ctypes.c_void_p(self.address), *given))
