"""The filter of a robot that sees."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.result import MARGINS, Mode, Result
from drbcbf_ros.core.verified import filter as loop
from drbcbf_ros.tubes.velocity.tube import BaseTube
from drbcbf_ros.world.memory import Look
from drbcbf_ros.world.sight import DEEPEST, SEEN, Sight, moved_on
from drbcbf_ros.world.sources import (
    MAX_BEAMS,
    MAX_COORDINATE,
    MAX_POINTS,
    SightSettings,
    Source,
    checked_array,
    checked_frame,
    checked_numbers,
    checked_pose,
    placed,
)
from drbcbf_ros.world.zones import Map, Polygon

_JUMP = 0.03  # [m, rad] beyond the state's errors, by which a pose must be off for the memory to be of no more use
_WITHIN_REACH = "at 'sight.obstacle_speed', what is near or out of view could reach the robot; see 'sight.unseen'"
_INSIDE = "something is seen inside the footprint; if it is the robot itself, set the source's 'mask'"
_CONE_BEAMS = 65
_EXACT = (0.0, 0.0)
_ORIGIN = (0.0, 0.0, 0.0)


class SeeingFilter(loop.VerifiedFilter):
    """Keeps the robot in space that its sources show to be free. ``load_filter`` gives one for a config with sources.

    In every ``observe_*`` call:
    pose: of the sensor, or of the map's or polygon's frame, as x, y and yaw in the state's frame at ``time``.
    time: when the data was taken [s], on the clock of ``step``.
    source: its name in the config, where several have that kind.
    pose_error: by how much more than ``state_error`` the pose may be off [m, rad].
    robot: the base's x, y and heading at that time, to place a mask. Unset: worked out from the last step.
    Each raises InputError for bad input, and then nothing has changed.
    """

    _tube: BaseTube

    def __init__(self, tube: BaseTube, library: Any, sources: dict[str, Source], settings: SightSettings) -> None:
        if tube.depth <= 2 * (tube.pose_errors[0] + tube.pose_errors[1] * math.hypot(*tube.probe)):
            raise ConfigError("the robot is too thin for its 'state_error'; give it a radius, a padding or more width")
        self._sight = Sight(sources, settings, tube)
        super().__init__(tube, library)
        self._verify, self._run = self._run, self._run_seeing  # type: ignore[has-type, assignment]
        kinds = {name: "polygon" if s.kind.startswith("keep") else s.kind for name, s in sources.items()}
        self._sources: dict[tuple[str, Any], Source] = {(kind, name): sources[name] for name, kind in kinds.items()}
        self._sources |= {(k, None): sources[name] for name, k in kinds.items() if list(kinds.values()).count(k) == 1}
        self._objection: str | None = None
        self._last_scan: Any = None  # its Look

    def step(self, state: ArrayLike, primary: ArrayLike, time: float | None = None) -> Result:
        sight = self._sight
        first, last = sight.unarranged
        if not (isinstance(time, float) and first <= time <= last):
            return super().step(state, primary, time)
        self._state[...], self._primary[...] = self._arguments(state, primary)
        self._given[-1] = time
        outcome = self._verify(loop._STEP)
        if outcome > loop._FILTERED:
            self._objection = None
            return self._result(self._reviewed(outcome, loop._STEP, self._given.tolist()))
        sight.sample, sight.is_squeezed, record = self._given.tolist(), False, self._record.copy()
        mode, reason = loop._SENT[outcome]
        return Result(record[self._command], mode, reason, False, record, self._named if outcome else ())

    def observe_scan(
        self,
        ranges: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        pose: ArrayLike,
        time: float,
        source: str | None = None,
        pose_error: tuple[float, float] = _EXACT,
        robot: ArrayLike | None = None,
    ) -> None:
        """Take in a planar scan. As in REP 117, +inf is no return, -inf one too near to measure, and NaN an error."""
        fan, look = (angle_min, angle_increment, range_min, range_max), self._last_scan
        given: Any = pose
        try:  # all that a scan like the last still needs, in as few steps as may be
            x, y, yaw = given
            is_usual = (
                type(ranges) is np.ndarray
                and (ranges.dtype.char, ranges.shape, fan, source, pose_error, robot) == look.form
                and math.hypot(x, y, yaw) < MAX_COORDINATE
                and look.time <= time < math.inf
            )
        except (AttributeError, TypeError, ValueError, OverflowError):
            is_usual = False
        if is_usual:
            look.data[...], look.time, look.pose = ranges, float(time), (float(x), float(y), float(yaw))
            return self._sight.see(look)
        ranges = checked_array(ranges, "the ranges", MAX_BEAMS)
        if ranges.ndim != 1 or not ranges.size:
            raise InputError(f"the ranges must be one row of numbers, but have shape {ranges.shape}")
        fan = _checked_fan(*fan, len(ranges))
        if look := self._look("scan", source, time, pose, pose_error, robot):
            look.take_ranges(ranges, fan)
            look.form, self._last_scan = (ranges.dtype.char, ranges.shape, fan, source, look.errors, look.robot), look
            self._sight.see(look)

    def observe_points(
        self,
        points: ArrayLike,
        *,
        pose: ArrayLike,
        time: float,
        source: str | None = None,
        pose_error: tuple[float, float] = _EXACT,
        robot: ArrayLike | None = None,
    ) -> None:
        """Take in rows of x, y and z in the sensor's frame. ``pose`` may be a 4 x 4 matrix, which gives their heights.

        Rows of x and y alone are all obstacles. Rows that are not finite are left out.
        """
        cloud, frame = checked_array(points, "the points", MAX_POINTS), checked_frame(pose)
        if not cloud.size:
            cloud = np.zeros((0, 3))
        if cloud.ndim != 2 or cloud.shape[1] not in (2, 3):
            raise InputError(f"the points must be rows of x, y and z, but have shape {cloud.shape}")
        ahead = 2 if abs(frame[2, 2]) < abs(frame[2, 1]) else 0  # a camera's optical frame looks along z
        planar = frame.item(0, 3), frame.item(1, 3), math.atan2(frame[1, ahead], frame[0, ahead])
        if look := self._look("points", source, time, planar, pose_error, robot):
            look.take_points(cloud, frame)
            self._sight.see(look)

    def observe_range(
        self,
        distance: float,
        *,
        field_of_view: float,
        range_min: float,
        range_max: float,
        pose: ArrayLike,
        time: float,
        source: str | None = None,
        pose_error: tuple[float, float] = _EXACT,
        robot: ArrayLike | None = None,
    ) -> None:
        """Take in the distance to the nearest thing in a cone, with the values of a scan."""
        (reading,), (field,) = (
            checked_array([distance], "the distance", 1),
            checked_numbers(field_of_view=field_of_view),
        )
        if np.ndim(reading) or not 0 <= field <= math.pi:
            raise InputError("the distance must be one number, and 'field_of_view' from 0 to pi")
        (least,), field = checked_numbers(range_min=range_min), max(field, 1e-6)
        is_switch = (
            isinstance(range_max, int | float | np.number) and least == range_max > 0
        )  # it gives only infinities
        most = least + 1e-9 if is_switch else range_max
        fan = _checked_fan(-field / 2, field / (_CONE_BEAMS - 1), least, most, _CONE_BEAMS)
        if look := self._look("range", source, time, pose, pose_error, robot):
            look.take_ranges(np.full(_CONE_BEAMS, reading), fan)
            self._sight.see(look)

    def observe_map(
        self,
        cells: ArrayLike,
        *,
        resolution: float,
        pose: ArrayLike = _ORIGIN,
        time: float | None = None,
        source: str | None = None,
    ) -> None:
        """Replace a map by rows of an OccupancyGrid's values. ``pose`` is that of the first cell's corner."""
        own, (size, when) = self._source("map", source), checked_numbers(resolution=resolution, time=time or 0.0)
        self._sight.stand(own, Map(own, cells, size, checked_pose(pose)), None if time is None else when)

    def observe_polygon(
        self, corners: ArrayLike, *, pose: ArrayLike = _ORIGIN, time: float | None = None, source: str | None = None
    ) -> None:
        """Replace a keep-in or keep-out polygon by rows of x and y. With none, a keep-out polygon is lifted."""
        own, (when,) = self._source("polygon", source), checked_numbers(time=time or 0.0)
        self._sight.stand(own, Polygon(own, corners, checked_pose(pose)), None if time is None else when)

    def _source(self, kind: str, name: str | None) -> Source:
        try:
            return self._sources[kind, name]
        except (KeyError, TypeError):
            if fitting := [own for its, own in self._sources if its == kind and own]:
                raise InputError(f"'source' must be one of {', '.join(fitting)}, not {name!r:.60}") from None
        kind = "keep_in or keep_out" if kind == "polygon" else kind
        raise InputError(f"the config has no source of the kind {kind}; set 'sources.NAME.kind'")

    def _look(self, kind: str, name: str | None, time: Any, pose: Any, errors: Any, robot: Any) -> Look | None:
        """The last of the checks, and then the place for the observation, unless it is out of date."""
        source, pose = self._source(kind, name), checked_pose(pose)
        if not (isinstance(time, float) and time - time == 0.0):
            (time,) = checked_numbers(time=time)
        if errors is not _EXACT:
            given = checked_array(errors, "the pose's errors", 2)
            if given.shape != (2,) or not ((given >= 0) & (given < MAX_COORDINATE)).all():
                raise InputError(f"'pose_error' must be a distance and an angle, neither negative, not {errors!r:.60}")
            errors = tuple(given.tolist())
        if robot is not None:
            robot = checked_pose(robot, "the robot's pose")
        if look := self._sight.look(source, time):
            look.time, look.pose, look.errors, look.robot = time, pose, errors, robot
        return look

    def _run_seeing(self, asked: int) -> int:
        """Stands in for the loop's kernel: it arranges the world first, and looks at what the kernel found."""
        sample = self._given.tolist()
        if not all(map(math.isfinite, sample[:-1])):
            return loop._BAD_INPUT
        if asked >= loop._BACKUP_ALONE:
            return self._ask_only(asked, sample)
        self._sight.note_time(sample[-1])
        return self._reviewed(self._arranged_run(asked, sample), asked, sample)

    def _reviewed(self, outcome: int, asked: int, sample: list[float]) -> int:
        sight = self._sight
        if outcome == loop._BAD_INPUT or sight.memory is None:
            return outcome
        if self._is_lost(outcome, sample):
            self._floors[sight.constraints[SEEN]] = -math.inf
            self._floors[[name == f"backup:{SEEN}" for name in self.constraint_names]] = -math.inf
            outcome = self._arranged_run(asked, sample) | outcome & loop._CONTRADICTED
        sight.sample, sight.is_squeezed = sample, self._record.item(MARGINS + sight.constraints[SEEN]) < 0
        return outcome

    def _arranged_run(self, asked: int, sample: list[float]) -> int:
        sight = self._sight
        self._objection = sight.arrange(sample)
        if self._objection is not None and asked == loop._STEP:
            asked = loop._BACKUP_IN_LOOP if sample[-1] == sample[-1] else loop._BACKUP_ALONE
        return int(self._verify(asked))

    def _ask_only(self, asked: int, sample: list[float]) -> int:
        """A question about a state does not put the robot there, so it leaves no trace."""
        sight = self._sight
        is_unstarted = sight.memory is not None and not sight.memory.started
        doubted = sight._doubted
        now = max([sight.newest(), *(time for time in sight.sample[-1:] if time == time)])
        self._objection = sight.arrange([*sample[:-1], now])
        outcome = int(self._verify(asked))
        if is_unstarted:
            sight.unstart()
            sight._doubted = doubted
        return outcome

    def _is_lost(self, outcome: int, sample: list[float]) -> bool:
        """Whether the robot has jumped, or been moved into space never seen. If so the memory starts anew."""
        sight, before = self._sight, self._sight.sample
        assert sight.memory is not None
        if outcome & loop._CONTRADICTED and before:
            old, (shift, turn) = moved_on(before, sample, sample[-1] - before[-1]), self._tube.pose_errors
            speeds = zip(before[3 : len(self._state)], sample[3:], strict=False)
            *slips, spin = (abs(b - a) * min(sample[-1] - before[-1], 0.1) / 2 for a, b in speeds)  # of that guess
            turned = abs(math.remainder(sample[2] - old[2], math.tau))
            if math.dist(old[:2], sample[:2]) > _JUMP + 2 * shift + sum(slips) or turned > _JUMP + 2 * turn + spin:
                sight.jump(old, (sample[0], sample[1], sample[2]), before[-1], sample[-1])
                return True
        if (
            sight.memory.started
            and not sight.settings.obstacle_speed
            and not sight.memory.knows(*sight.probe_at(sample))
        ):
            sight.unstart()
            return True
        return False

    def _result(self, outcome: int) -> Result:
        result = super()._result(outcome)
        if result.mode is Mode.BACKUP:
            sight = self._sight
            if self._objection is not None:
                result.reason = self._objection
            elif sight.is_squeezed and sight.settings.obstacle_speed:
                result.reason = _WITHIN_REACH
            elif (
                sight.is_squeezed and result.safety < -DEEPEST and result.margins[sight.constraints[SEEN]] == -math.inf
            ):
                result.reason = _INSIDE
        return result

    def _inherit(self, old: SafetyFilter) -> None:
        super()._inherit(old)
        if isinstance(old, SeeingFilter) and old is not self and old.state_names == self.state_names:
            self._sight.inherit(old._sight)

    def _swept(self) -> Matrix:
        """The footprint's outline from the last step until rest, shape (times, corners, 2)."""
        poses = self._tube.poses(self._state, self._record[self._command])
        return np.array([placed(self._tube.outline_of_body, pose) for pose in poses.tolist()])

    def _binding(self) -> tuple[float, float] | None:
        """The place that stood most in the way of the last primary command."""
        return self._tube.binding()


def _checked_fan(first: Any, step: Any, least: Any, most: Any, count: int) -> tuple[float, float, float, float]:
    first, step, least, most = checked_numbers(angle_min=first, angle_increment=step, range_min=least, range_max=most)
    if not (abs(first) < 2 * math.tau > abs(step) * max(count - 1, 1) and abs(step) > 1e-9):
        raise InputError(
            f"'angle_min' and 'angle_increment' must be radians, the latter not 0; they are {first}, {step}"
        )
    if not 0 <= least < most:
        raise InputError(f"'range_min' must be from 0 up to below 'range_max'; they are {least} and {most}")
    return first, step, least, most
