"""What the sensors have shown: which cells near the robot are known to be free. ``memory.c`` does the work."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.world.native import library
from drbcbf_ros.world.sources import Pose, SightSettings, Source, placed

SIDE, _WORDS, _BEARINGS = 512, 8, 2048  # as in bitmap.c and memory.c
_SLACK = 48  # cells by which the robot may be off the window's middle
REACH = SIDE // 2 - _SLACK - 8  # cells around the robot that are always in the window
_START, _OWN = 0, 1  # layers: the start-up assumption, one for each sensor, and last, if any, what `unseen` frees
_FREE, _HITS = range(2)
_CIRCLE = np.column_stack([f(np.arange(48) * math.tau / 48) for f in (np.cos, np.sin)])

_HEAD = struct.Struct("5d")  # of a View: the pose and its errors
_VIEW = np.dtype(
    [
        ("head", float, 5),
        ("state_errors", float, 2),
        ("derived", float, 4),
        ("fan", float, 3),
        ("drift", float),
        *((name, float) for name in ("overrun", "noise", "range", "thinnest", "blank_is_free", "field", "low", "high")),
        ("slopes", float, 2),
        *((name, np.uintp) for name in ("window", "layer", "mask", "data")),
        ("beams", np.uintp, 6),
        *((name, np.int64) for name in ("mask_corners", "count")),
    ],
    align=True,
)
_WINDOW = np.dtype(
    [
        ("open", np.uint64, (SIDE, _WORDS)), ("work", np.uint64, (4, SIDE, _WORDS)), ("nib", float, 3),
        ("place", float, 3), ("assumed", float, 3), ("layers", np.uintp), ("layer_count", np.int64),
        ("changed", np.int64, 2),
    ],
    align=True,
)  # fmt: skip


def _aligned(shape: tuple[int, ...], kind: Any) -> Any:
    """Zeros that start on a cache line, which is as long as a row of cells."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    spare = np.zeros(size + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size].view(kind).reshape(shape)


class Look:
    """A sensor's layer, and its latest observation, which is kept so that it can be drawn or taken in again."""

    def __init__(self, source: Source, settings: SightSettings, window: int, layer: int, errors: Any) -> None:
        self.source, self.layer, self.time = source, layer, -math.inf
        self.pose: Pose = (0.0, 0.0, 0.0)
        self.robot: Pose | None = None
        self.errors = (0.0, 0.0)
        self.frame = b""  # a cloud's; empty for ranges
        self.mask = np.reshape(source.mask, (-1, 2))  # in the state's frame
        self.view = view = np.zeros(1, _VIEW)
        self.address, self.head = ctypes.c_void_p(view.ctypes.data), view.view(np.uint8).data
        view["overrun"], view["noise"] = settings.obstacle_speed * source.timeout, source.noise
        view["range"], view["thinnest"] = settings.range, 0.0 if source.kind == "range" else settings.thinnest
        view["blank_is_free"], view["field"] = source.blank_is_free, source.field_of_view
        view["low"], view["high"], view["window"], view["layer"] = source.min_height, source.max_height, window, layer
        view["state_errors"] = errors
        view["mask"], view["mask_corners"] = self.mask.ctypes.data, len(self.mask)
        self.drop()

    def resize(self, shape: tuple[int, ...], fan: tuple[float, float, float, float]) -> None:
        """Make room for so many ranges, or rows of a cloud."""
        self.data, self.fan, self.view["fan"] = np.zeros(shape), fan, fan[1:]
        self.form: tuple[Any, ...] = ()  # of the last scan's arguments, which need no second check
        self.view["data"], self.view["count"] = self.data.ctypes.data, shape[0]
        angles = fan[0] + fan[1] * np.arange(_BEARINGS if len(shape) == 2 else shape[0])
        self.beams = np.vstack([np.cos(angles), np.sin(angles), np.full((4, len(angles)), -1.0)])  # as in `Beams`
        self.view["beams"] = self.beams.ctypes.data + angles.nbytes * np.arange(6)

    def take_points(self, points: Any, frame: Matrix) -> None:
        """Rows of x and y alone are put in the middle of the band."""
        if self.data.shape != (len(points), 3):
            self.resize((len(points), 3), (math.pi / _BEARINGS - math.pi, math.tau / _BEARINGS, 0.0, 1e6))
        self.data[:, : points.shape[1]] = points
        if points.shape[1] == 2:
            self.data[:, 2], frame[2] = 0.0, (0.0, 0.0, 0.0, (self.source.min_height + self.source.max_height) / 2)
        self.frame = frame[:3].tobytes()

    def take_ranges(self, ranges: Any, fan: tuple[float, float, float, float]) -> None:
        """``fan`` is the first angle, the step, and the least and the most valid range."""
        if fan != self.fan or len(ranges) != len(self.data):
            self.resize(ranges.shape, fan)
        self.data[...] = ranges

    def drop(self) -> None:
        self.time = -math.inf
        self.resize((0,), (math.nan, 0.0, 0.0, 0.0))

    def returns(self) -> Matrix:
        cos, sin, _, hits = self.beams[:4, self.beams[3] >= 0]
        return placed(np.column_stack([cos * hits, sin * hits]), self.pose)


class Memory:
    """Its size is fixed: the window slides with the robot, and what leaves it is unseen again.

    ``grid`` is the tube's entry for it. ``errors`` bound those of the state's position and heading.
    """

    def __init__(
        self, settings: SightSettings, sensors: Sequence[Source], grid: Any, errors: tuple[float, float]
    ) -> None:
        self._settings, self._library, self._grid, self._errors = settings, library(), grid, errors
        self._window = window = _aligned((1,), _WINDOW).reshape(())
        assert self._library.window_size() == _WINDOW.itemsize
        self._layers = _aligned((_OWN + len(sensors) + (settings.unseen != "blocked"), 2, SIDE, _WORDS), np.uint64)
        self._address, self._addresses = window.ctypes.data, [layer.ctypes.data for layer in self._layers]
        window["layers"], window["layer_count"] = self._addresses[0], len(self._layers)
        self.looks = {
            source.name: Look(source, settings, self._address, self._addresses[_OWN + index], errors)
            for index, source in enumerate(sensors)
        }
        grid["bits"], grid["rows"], grid["words"] = window["open"].ctypes.data, SIDE, _WORDS
        grid["cell"], grid["along"], grid["growth"] = settings.resolution, (1.0, 0.0), settings.obstacle_speed
        self._parked: dict[int, tuple[Pose, Any]] = {}  # by layer: where a cone came to rest, and its hits before that
        self._slack = _SLACK * settings.resolution
        self._move_to(0, 0)
        self.forget()

    def forget(self) -> None:
        """Know nothing, but keep each sensor's latest observation."""
        self._layers[:] = self._window["open"] = 0
        self.started, self._parked = False, {}
        self.until = -math.inf  # with an obstacle speed, the time through which free cells stay free

    def copy_from(self, old: Memory) -> None:
        """Take over all that a memory of the same settings and sensors holds."""
        self._move_to(*old._corner)
        self._layers[:], self.started, self.until = old._layers, old.started, old.until
        for name in ("assumed", "open"):
            self._window[name] = old._window[name]
        for name, look in self.looks.items():
            was = old.looks[name]
            look.resize(was.data.shape, was.fan)
            look.data[:], look.beams[:], look.view["slopes"] = was.data, was.beams, was.view["slopes"]
            for field in ("time", "pose", "robot", "errors", "frame"):
                setattr(look, field, getattr(was, field))

    def follow(self, x: float, y: float) -> None:
        if abs(x - self.middle[0]) < self._slack > abs(y - self.middle[1]):
            return
        cell = self._settings.resolution
        words, rows = round((x / cell - SIDE / 2) / 64), round(y / cell - SIDE / 2)
        self._library.slide_layers(self._address, words - self._corner[0], rows - self._corner[1])
        self._move_to(words, rows)

    def _move_to(self, words: int, rows: int) -> None:
        cell = self._settings.resolution
        self._corner, self.middle = (words, rows), ((64 * words + SIDE / 2) * cell, (rows + SIDE / 2) * cell)
        self._parked = {}
        self._grid["origin"] = 64 * words * cell, rows * cell
        self._window["place"] = cell, *self._grid["origin"]

    def start(self, x: float, y: float, radius: float, time: float, doubted: Matrix) -> None:
        """Take a disc to be free, but for the cells of some points and for what will be seen in it."""
        self.follow(x, y)
        self._assume(self._addresses[_START], _CIRCLE * radius + (x, y))
        cell, *corner = self._window["place"].tolist()
        cells = ((doubted - corner) // cell).clip(0, SIDE - 1).astype(np.uint64)
        bits = np.uint64(1) << cells[:, 0] % np.uint64(64)
        np.bitwise_and.at(self._layers[_START, _FREE], (cells[:, 1], cells[:, 0] // np.uint64(64)), ~bits)
        self._window["assumed"] = x, y, radius if len(self._layers) == _OWN + 1 else math.inf
        self.started, self.until = True, time
        self._library.combine(self._address)

    def prepare(self, look: Look, robot: Pose, body: Matrix | None) -> None:
        """Set what depends on the robot's pose at an observation.

        ``body`` is a polygon that the robot fills. What the sensor once saw in there is dropped, unless seen again.
        """
        if self._settings.unseen != "blocked":
            self._assume_unseen(robot)
        if body is not None and not self._settings.obstacle_speed:
            self._assume(look.layer, body, self._errors[0])
        if look.source.mask:
            look.mask[:] = placed(np.reshape(look.source.mask, (-1, 2)), robot)

    def take(self, look: Look) -> bool:
        """Add a sensor's latest observation. Returns whether it told anything."""
        if self._settings.obstacle_speed:
            self._age(look.time)
            look.view["drift"] = self._settings.obstacle_speed * (self.until - look.time)
        _HEAD.pack_into(look.head, 0, *look.pose, *look.errors)
        if look.frame:
            return bool(self._library.see_points(look.address, look.frame))
        if look.source.kind == "range":
            self._supersede(look)
        return bool(self._library.see_scan(look.address))

    def _supersede(self, look: Look) -> None:
        """A cone's hit is marked wider than a later reading can clear. From one place, only the latest counts."""
        hits = self._layers[self._addresses.index(look.layer), _HITS]
        (x, y, yaw), before = self._parked.get(look.layer, ((math.inf, 0.0, 0.0), hits))
        has_turned = abs(math.remainder(look.pose[2] - yaw, math.tau)) > 2 * self._errors[1]
        if has_turned or math.dist(look.pose[:2], (x, y)) > 2 * self._errors[0]:
            self._parked[look.layer] = look.pose, hits.copy()
        elif look.data[0] == math.inf or look.fan[2] <= look.data[0] <= look.fan[3]:
            hits &= before
            self._window["changed"] = 0, SIDE - 1

    def _age(self, time: float) -> None:
        """Shrink the free space ahead of time, by whole cells, so that it holds through ``time``."""
        each = self._settings.resolution / self._settings.obstacle_speed
        cells = (time - self.until) / each
        if cells > SIDE / 2:
            self._layers[: _OWN + len(self.looks), _FREE], self.until, self._window["changed"] = 0, time, (0, SIDE - 1)
        elif cells > 0:
            self._library.age_layers(self._address, _OWN + len(self.looks), math.ceil(cells))
            self.until += math.ceil(cells) * each

    def _assume_unseen(self, robot: Pose) -> None:
        self._window["changed"], cell = (0, SIDE - 1), self._settings.resolution
        self._layers[-1, _FREE] = np.iinfo(np.uint64).max if self._settings.unseen == "free" else 0
        if self._settings.unseen == "behind":
            cos, sin, far = math.cos(robot[2]), math.sin(robot[2]), SIDE * cell
            sensors = (look.pose for look in self.looks.values() if look.time > -math.inf)
            ahead = max([0.0, *((x - robot[0]) * cos + (y - robot[1]) * sin for x, y, _ in sensors)]) + 5 * cell
            behind = np.array([[ahead, -far], [ahead, far], [-far, far], [-far, -far]])
            self._assume(self._addresses[-1], placed(behind, robot))

    def _assume(self, layer: int, outline: Matrix, margin: float = 0.0) -> None:
        self._library.assume_free(self._address, layer, outline.tobytes(), len(outline), margin)

    def knows(self, x: float, y: float) -> bool:
        return bool(self._library.is_known(self._address, x, y))

    def centres(self, cells: Any) -> Matrix:
        """Of the cells that are set in an array like that of ``open_cells``."""
        cell, *corner = self._window["place"].tolist()
        return np.asarray((np.argwhere(cells)[:, ::-1] + 0.5) * cell + corner)

    def open_cells(self) -> Any:
        """Where the robot may be, by row and column."""
        return np.unpackbits(self._window["open"].astype("<u8").view(np.uint8), axis=1, bitorder="little").view(bool)

    def frontier(self) -> Matrix:
        """The centres of the cells that border on open ones without being open."""
        cells = self.open_cells()
        beside = np.zeros_like(cells)
        beside[1:-1, 1:-1] = cells[:-2, 1:-1] | cells[2:, 1:-1] | cells[1:-1, :-2] | cells[1:-1, 2:]
        return self.centres(beside & ~cells)
