"""All that a robot's sources have told it: how fresh that is, and the world that it makes for the tube."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.tubes.velocity.model import HalfPlane, Ring
from drbcbf_ros.tubes.velocity.tube import BaseTube
from drbcbf_ros.world.map_files import read_map
from drbcbf_ros.world.memory import REACH, Look, Memory
from drbcbf_ros.world.sources import MAX_COORDINATE, RANGING, Pose, SightSettings, Source, checked_pose, placed
from drbcbf_ros.world.zones import Map, Polygon

SEEN = "seen"  # the constraint that all ranging sources share
DEEPEST = 0.1  # [m] inside the footprint, beyond which a return stops the robot until it has gone
_PATIENCE = 0.3  # [s] of refusals after which the robot may work its way out of what has come too near
_JITTER = 0.1  # [s] by which a step's time may run back without a new start
_NEVER = (math.inf, -math.inf)
_ORIGIN = (0.0, 0.0, 0.0)
_NO_POINTS = np.zeros((0, 2))


class Sight:
    """Adds its constraints to ``tube``.

    fresh: the first and the last time at which a command may go out.
    unarranged: the same if a step needs no call of ``arrange``, and else no time at all.
    """

    def __init__(self, sources: dict[str, Source], settings: SightSettings, tube: BaseTube) -> None:
        self.sources, self.settings, self._tube = sources, settings, tube
        if settings.range > REACH * settings.resolution:
            raise ConfigError(
                f"'sight.range' may be at most {REACH} cells, which is {REACH * settings.resolution:g} m; "
                "lower it, or raise 'sight.resolution'"
            )
        sensors = [source for source in sources.values() if source.kind in RANGING]
        maps = [name for name, source in sources.items() if source.kind == "map"]
        grids = tube.make_grids(bool(sensors) + len(maps), settings.look_ahead)
        self._grids = dict(zip([SEEN] * bool(sensors) + [f"sources.{name}" for name in maps], grids, strict=True))
        self._frames = {name: _ORIGIN for name, source in sources.items() if source.kind not in RANGING}
        self.constraints = {f"sources.{name}": tube.redrawn(f"sources.{name}", _PATIENCE) for name in self._frames}
        self.memory = None
        if sensors:  # a robot that may be met by anything must not move while that could happen, not even away
            self.constraints[SEEN] = tube.redrawn(SEEN, math.inf if settings.obstacle_speed else _PATIENCE)
            shift, turn = tube.pose_errors  # a sensor is on the body, so the heading's error shifts it too
            self.memory = Memory(settings, sensors, self._grids[SEEN], (shift + turn * tube.reach, turn))
        for name, grid in self._grids.items():
            grid["constraint"], grid["deepest"] = self.constraints[name], DEEPEST if name == SEEN else math.inf

        self._zones: dict[str, Map | Polygon] = {}
        self._times: dict[str, float] = {}  # of each source's newest data
        self._withheld: dict[str, str] = {}
        self._timeouts = [(name, source.timeout) for name, source in sources.items() if source.timeout]
        self._probe = tube.probe if tube.probe.any() else None
        self.fresh = self.unarranged = _NEVER
        self._arranged, self._may_be_rewound, self._since = False, False, -math.inf
        self._is_simple = not (self._frames or settings.obstacle_speed)
        self.sample: Sequence[float] = ()  # the state, the command and the time of the robot's last step
        self.is_squeezed = False  # whether it then overlapped what is not known to be free
        self._doubted = _NO_POINTS  # what was not known to be free beside the robot, before a jump
        self._needs_pose = settings.unseen != "blocked" or any(source.mask for source in sensors)
        for source in sources.values():
            try:
                if source.file:
                    cells, resolution, origin = read_map(Path(source.file))
                    self.stand(source, Map(source, cells, resolution, checked_pose(origin, "the origin")), None)
                elif source.points is not None:
                    self.stand(source, Polygon(source, np.reshape(source.points, (-1, 2)), _ORIGIN), None)
            except InputError as error:
                raise ConfigError(f"'sources.{source.name}': {error}") from None

    def look(self, source: Source, time: float) -> Look | None:
        """The place for a sensor's new observation, or None if a newer one or a jump has come since."""
        assert self.memory is not None
        look = self.memory.looks[source.name]
        if time >= look.time and time >= self._since:
            return look
        if time > max(look.time, self._since) - max(1.0, source.timeout):
            return None
        self._drop_newer(time)  # it is very late, or the clock has been set back: the next step shows which
        self._may_be_rewound = True
        return look

    def _drop_newer(self, time: float) -> None:
        assert self.memory is not None
        self._since = -math.inf
        for name, look in self.memory.looks.items():
            if look.time > time + look.source.timeout:
                look.drop()
                self._times.pop(name, None)

    def note_time(self, time: float) -> None:
        """Start anew if a step's time shows that the clock has been set back."""
        last, was_suspect, self._may_be_rewound = (
            self.sample[-1] if self.sample else math.nan,
            self._may_be_rewound,
            False,
        )
        if self.memory and (time < last - _JITTER or (was_suspect and not time >= last)):
            self._drop_newer(time)
            self.unstart()
        elif was_suspect:
            self._heard()

    def see(self, look: Look) -> None:
        """Take in an observation. Before the start it only waits, since the robot's place is not known."""
        memory, sample, told = self.memory, self.sample, False
        if memory is not None and memory.started:
            memory.follow(sample[0], sample[1])
            if self._needs_pose or self.is_squeezed:
                body = placed(self._tube.outline_of_body, self._pose_at(math.nan)) if self.is_squeezed else None
                memory.prepare(look, look.robot or self._pose_at(look.time), body)
            told = memory.take(look)
        self._heard(look.source.name, look.time if told else None)

    def _pose_at(self, time: float) -> Pose:
        return moved_on(self.sample, self.sample, time - self.sample[-1])

    def stand(self, source: Source, zone: Map | Polygon, time: float | None) -> None:
        """Replace a source's map or polygon."""
        if source.timeout and time is None:
            raise InputError(f"source {source.name!r} has a timeout, so it needs a 'time'")
        zone.place(self._frames[source.name])
        self._zones[source.name], self._arranged = zone, False
        self._heard(source.name, time or 0.0)

    def place(self, name: str, pose: Any) -> None:
        """Say where the frame of a map or polygon now is, in the state's."""
        pose = checked_pose(pose)
        if pose != self._frames[name]:
            self._frames[name], self._arranged = pose, False
            if name in self._zones:
                self._zones[name].place(pose)
        self._heard(name)

    def withhold(self, name: str, why: str) -> None:
        """Object, for this reason, until the source is next observed or placed."""
        self._withheld[name] = why
        self._heard()

    def forget(self) -> None:
        """Drop all that the sensors have shown."""
        self._since, self.sample = -math.inf, ()
        if self.memory is not None:
            for look in self.memory.looks.values():
                look.drop()
            self.unstart()

    def unstart(self) -> None:
        """Drop all but each sensor's latest observation. The start-up assumption is made again at the next step."""
        assert self.memory is not None
        self.memory.forget()
        self.is_squeezed, self._doubted = False, _NO_POINTS
        for name in self.memory.looks:
            self._times.pop(name, None)
        self._heard()

    def jump(self, old: Pose, new: Pose, before: float, time: float) -> None:
        """The state's frame has jumped between two samples, so that the robot is at ``new`` rather than ``old``."""
        assert self.memory is not None
        reach = self._tube.reach
        blocked = self.memory.centres(~self.memory.open_cells()) if self.memory.started else self._doubted
        blocked = placed(blocked - old[:2], (0.0, 0.0, -old[2]))
        blocked = blocked[np.hypot(*blocked.T) < reach + self.settings.start_clearance]
        for look in self.memory.looks.values():  # one from between the samples may be in either frame
            has_moved = math.dist(look.pose[:2], new[:2]) < reach < math.dist(look.pose[:2], old[:2]) / 2
            if not (look.time >= time or (look.time > before and has_moved)):
                look.drop()
        self.unstart()
        self._since, self._doubted = time, placed(blocked, new)

    def inherit(self, old: Sight) -> None:
        """Go on with what the same sources have told another filter. What was seen under other bounds is dropped."""
        same = [name for name, source in self.sources.items() if old.sources.get(name) == source]
        for name in same:
            if name in old._frames:
                self._frames[name] = old._frames[name]
            if name in old._zones:
                self._zones[name], self._times[name] = old._zones[name], old._times[name]
        self._withheld = {key: why for key, why in old._withheld.items() if key in self.sources}
        self.sample, self._since, self._doubted, self._arranged = old.sample, old._since, old._doubted, False
        is_covered = all(np.less_equal(self._tube.pose_errors, old._tube.pose_errors)) and self.settings == old.settings
        if is_covered and self.memory and old.memory and set(old.memory.looks) == set(self.memory.looks) <= set(same):
            self.memory.copy_from(old.memory)
            self._times |= {name: old._times[name] for name in old.memory.looks if name in old._times}
        self._heard()

    def _heard(self, name: str = "", time: float | None = None) -> None:
        """Note that a source has been heard of, with data of some time, and work out ``fresh`` again."""
        times, first, last = self._times, -math.inf, math.inf
        if time is not None:
            times[name] = time
        if self._withheld:
            self._withheld.pop(name, None)
        if len(times) < len(self.sources) or self._withheld:
            self.fresh = self.unarranged = _NEVER
            return
        for other, timeout in self._timeouts:
            heard = times[other]
            first = heard - timeout if heard - timeout > first else first
            last = heard + timeout if heard + timeout < last else last
        self.fresh = first, last
        self.unarranged = self.fresh if self._is_simple and not self._may_be_rewound else _NEVER

    def arrange(self, sample: Sequence[float]) -> str | None:
        """Give the tube its world for a sample, laid out as ``self.sample``. Returns the objection, if any."""
        (x, y), time, memory = self.probe_at(sample), sample[-1], self.memory
        if not max(abs(x), abs(y)) <= MAX_COORDINATE:
            return f"the position is beyond the limit of {MAX_COORDINATE:g} m from the origin"
        if time != time:
            if memory and self.settings.obstacle_speed:
                return "'sight.obstacle_speed' needs the time of each step"
            time = self.newest()
        if memory and not memory.started:
            self._start(sample, time)
        if memory and self.settings.obstacle_speed:
            self._grids[SEEN]["radius"] = self.settings.obstacle_speed * min(max(time - memory.until, 0.0), 1e3)
        return self._arrange_zones(x, y) or (None if self.fresh[0] <= time <= self.fresh[1] else self._objection(time))

    def newest(self) -> float:
        """The time of the newest data that can expire."""
        looks = self.memory.looks.values() if self.memory else ()
        return max(
            [-1e300, *(look.time for look in looks), *(self._times.get(name, -1e300) for name, _ in self._timeouts)]
        )

    def probe_at(self, sample: Sequence[float]) -> Sequence[float]:
        return sample[:2] if self._probe is None else placed(self._probe, (sample[0], sample[1], sample[2])).tolist()

    def _start(self, sample: Sequence[float], time: float) -> None:
        assert self.memory is not None
        looks = sorted(
            (look for look in self.memory.looks.values() if look.time > -math.inf), key=lambda look: look.time
        )
        if any(abs(time - look.time) <= look.source.timeout for look in looks):
            radius = self._tube.reach + self.settings.start_clearance
            self.memory.start(sample[0], sample[1], radius, time, self._doubted)
            kept, withheld, self.sample = self.sample, dict(self._withheld), sample
            for look in looks:
                self.see(look)
            self.sample, self._withheld = kept, withheld
            self._heard()

    def _arrange_zones(self, x: float, y: float) -> str | None:
        """A zone whose wrong side the robot is on stands as one half-plane, that of the nearest way back."""
        wrong = [name for name, zone in self._zones.items() if not zone.allows(x, y)]
        if self._arranged and not wrong:
            return None
        pieces: list[tuple[int, HalfPlane | Ring]] = []
        objection = None
        for name, zone in self._zones.items():
            constraint, way_out = self.constraints[f"sources.{name}"], zone.way_out(x, y) if name in wrong else None
            if way_out is not None:
                pieces.append((constraint, way_out))
            elif isinstance(zone, Polygon):
                pieces.append((constraint, Ring(zone.corners)))
            elif name in wrong:
                objection = f"the robot is far from all free cells of source {name!r}"
            if isinstance(zone, Map):
                grid, (x0, y0, yaw) = self._grids[f"sources.{name}"], zone.pose
                grid["bits"], (grid["rows"], grid["words"]) = 0 if way_out else zone.bits.ctypes.data, zone.bits.shape
                grid["outside"], grid["cell"] = -zone.outside, zone.resolution
                grid["origin"], grid["along"] = (x0, y0), (math.cos(yaw), math.sin(yaw))
        self._tube.set_pieces(pieces)
        self._arranged, self._in_use = not wrong, list(self._zones.values())  # the grids hold only their addresses
        return objection

    def _objection(self, time: float) -> str:
        for why in self._withheld.values():
            return why
        for name, source in self.sources.items():
            waiting = self.memory.looks[name].time if self.memory and name in self.memory.looks else -math.inf
            age = time - self._times.get(name, waiting)
            if source.timeout and source.timeout < abs(age) < math.inf:
                cause = f"is {abs(age):.2f} s {'old' if age > 0 else 'ahead of the state'}"
                return f"source {name!r} {'has no valid reading' if abs(time - waiting) <= source.timeout else cause}"
            if name not in self._times and age == math.inf and self._since > -math.inf:
                return f"source {name!r} has sent nothing since the state jumped"
            if name not in self._times:
                return f"source {name!r} has {'sent nothing' if age == math.inf else 'no valid reading'} yet"
        return "a source is out of date"

    def returns(self, name: str) -> Matrix:
        """Rows of x and y for a sensor's latest returns; a cloud gives the nearest on each bearing."""
        return self.memory.looks[name].returns() if self.memory and name in self.memory.looks else _NO_POINTS

    def remembered(self) -> Matrix:
        """The edge of the space that the sensors have shown to be free."""
        return self.memory.frontier() if self.memory else _NO_POINTS

    def outlines(self) -> dict[str, Matrix]:
        return {name: zone.corners for name, zone in self._zones.items() if isinstance(zone, Polygon)}

    def extent(self, others: Matrix = _NO_POINTS) -> tuple[Vector, Vector]:
        """The least and the most x and y of a box in which to look for a place for the robot."""
        fences = [zone.corners for name, zone in self._zones.items() if self.sources[name].kind != "keep_out"]
        points = next((own for own in (*fences, others) if len(own)), np.array([[-5.0, -5.0], [5.0, 5.0]]))
        return points.min(axis=0), points.max(axis=0)

    def clearances(self, pose: Pose, up_to: float = 1.0) -> dict[str, float]:
        """By constraint, the footprint's distance at a pose; negative on overlap. That from cells ends at ``up_to``."""
        self._arrange_zones(*self.probe_at(pose))
        each = self._tube.clearances(pose, up_to)
        known = [f"sources.{name}" for name in self._zones] + [SEEN] * bool(self.memory and self.memory.started)
        return {name: each.item(self.constraints[name]) for name in known}


def moved_on(sample: Sequence[float], later: Sequence[float], duration: float) -> Pose:
    """The pose after a short time at the mean speeds of two samples, which are laid out as ``Sight.sample``."""
    inputs = (len(sample) - 4) // 2
    duration = min(max(duration, -1.0), 1.0) if duration == duration else 0.0
    *velocity, turn = ((a + b) / 2 * duration for a, b in zip(sample[3 : 3 + inputs], later[3:], strict=False))
    way = complex(*velocity) * complex(math.cos(sample[2] + turn / 2), math.sin(sample[2] + turn / 2))
    return sample[0] + way.real, sample[1] + way.imag, sample[2] + turn
