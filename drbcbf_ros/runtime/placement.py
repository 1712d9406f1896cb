"""Where a frame lies in the state's frame. Stamps are in nanoseconds, on the state's clock.

What rides on the robot is placed by the state itself, and never by another node's idea of the robot's pose: the
guarantee compares what was seen with the state, so the two must not drift apart.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from drbcbf_ros.core.plant import Plant
from drbcbf_ros.runtime.readings import MAX_TILT, pose_of
from drbcbf_ros.runtime.topics import stamp_of
from drbcbf_ros.tubes.velocity.model import MobileBase
from drbcbf_ros.world.transforms import Pose, Track, TransformError, Transforms, frame_name

_DISAGREEMENT = 0.1  # [m] or [rad] between the state and /tf's pose of the robot, beyond which they conflict
_LEAP = 0.1  # [s] of motion at top speed by which the state must outrun the robot to have jumped


class Agility(NamedTuple):
    """Bounds on a motion, in metres or in radians: its rate, the change of that, and its slip."""

    rate: float
    acceleration: float
    slip: float

    def detour(self, gap: float) -> float:
        """How far it can be from the straight way between two samples that are ``gap`` seconds apart."""
        return self.acceleration * gap * gap / 8 + self.slip * gap / 2


def agility_of(plant: Plant, share: float) -> tuple[Agility, Agility]:
    """Of a base's position and of its heading, under a disturbance of this share of its speed."""
    rows = []
    for limit, lag, acceleration in cast(MobileBase, plant.model).channels():
        top, quickest = getattr(plant.values, limit) / (1 - share), plant.ranges[lag][1]
        strongest = plant.ranges[acceleration][2] if acceleration in plant.ranges else math.inf
        rows.append((top, min(strongest, 2 * top / quickest) + share * top / quickest))
    (speed, push), (turn, twist) = np.linalg.norm(rows[:-1], axis=0).tolist(), rows[-1]
    return Agility(speed, push + speed * turn, share * speed), Agility(turn, twist, share * turn)


class Placement:
    """The transforms, and the robot's recent poses."""

    def __init__(self, state_frame: str, base_frame: str, timeout: float, agility: tuple[Agility, Agility]) -> None:
        self.tree, self.agility = Transforms(timeout), agility
        self._stated = frame_name(state_frame), frame_name(base_frame)
        self.frame, self.base = self._stated
        self.track = Track("the state")

    def on_transforms(self, message: Any, static: bool) -> None:
        """Take a TFMessage."""
        for one in message.transforms:
            numbers = pose_of(one.transform.translation, one.transform.rotation)
            self.tree.add(one.header.frame_id, one.child_frame_id, stamp_of(one), numbers, static=static)

    def on_state(self, message: Any, stamp: int, place: Sequence[float]) -> bool:
        """Take the robot's x, y and heading, and the names of the frames from the message that brought them.

        Returns whether the state has broken off: it has changed its frame, jumped, or moved in a silence long enough
        for its driver to have started anew. Nothing from before can then be placed.
        """
        frame = self._stated[0] or frame_name(message.header.frame_id if hasattr(message, "header") else "")
        pose = Pose.planar(*place)
        is_broken = bool(self.track.stamps) and (frame != self.frame or not self._follows_on(stamp, pose))
        if is_broken:
            self.restart()
        self.frame = frame
        self.base = self._stated[1] or frame_name(getattr(message, "child_frame_id", "")) or "base_link"
        self.track.add(stamp, pose)
        return is_broken

    def restart(self) -> None:
        """Forget the robot's poses."""
        self.track = Track("the state")

    def is_no_sensors(self, frame: str) -> bool:
        """Whether a frame is the base's, the state's, or one above that such as ``map``."""
        return bool(frame) and (frame == self.base or frame in self.tree.ancestry(self.frame))

    def carries(self, frame: str) -> bool:
        """Whether a frame is part of the robot. Raises TransformError if nothing is known of it."""
        if self._is_off_board(frame):
            return False
        above, _ = self.tree.legs(self.base, frame)
        return all(map(self.tree.is_fixed, above[:-1]))

    def robot(self, stamp: int) -> Pose:
        """The robot's pose. Raises TransformError."""
        stamps = self.track.stamps
        if stamps and stamp < stamps[0]:
            raise TransformError(f"its message is from {(stamps[0] - stamp) / 1e9:.2f} s before the first state held")
        if stamps and stamp > stamps[-1]:
            raise TransformError(
                f"its message waits for a state: the newest is {(stamp - stamps[-1]) / 1e9:.2f} s older"
            )
        return self.track.at(stamp, self.tree.timeout)

    def at(self, frame: str, mount: Pose | None, stamp: int) -> Pose:
        """A frame's pose at a stamp. ``mount``, if given, is its pose on the robot. Raises TransformError."""
        if mount is not None or not self._is_off_board(frame):
            mount = mount or self.tree.lookup(self.base, frame, stamp)
            return self.robot(stamp) @ mount
        pose = self.tree.lookup(self._named_frame(), frame, stamp)
        if frame != self.frame:
            self._check_agreement()
        return pose

    def over(self, frame: str, mount: Pose | None, start: int, end: int) -> tuple[Pose, tuple[float, float]]:
        """A frame's pose in the middle of a sweep, and how far it strays from that [m, rad]."""
        last = self.at(frame, mount, end)  # first, since it is the likeliest to be missing yet
        stamps, shift, turn, middle = self.track.stamps, 0.0, 0.0, last
        first, beyond = max(0, bisect_right(stamps, start) - 1), bisect_left(stamps, end)
        if start < end:
            middle = self.at(frame, mount, (start + end) // 2)
            for pose in (last, *(self.at(frame, mount, stamp) for stamp in (start, *stamps[first + 1 : beyond]))):
                shift = max(shift, math.dist(pose[:2], middle[:2]))
                turn = max(turn, middle.distance(Pose(*middle[:3], *pose[3:])))
        gap = max((later - earlier for earlier, later in pairwise(stamps[first : beyond + 1])), default=0) / 1e9
        if gap and (mount is not None or not self._is_off_board(frame)):
            robot = self.robot((start + end) // 2)
            lever = math.dist(middle[:2], robot[:2])
            moving, turning = self.agility
            swing = turning.detour(gap)
            bulge = (turning.rate * gap) ** 2 / 8 if start < end else 0.0  # of the sensor's arc about the robot
            shift, turn = shift + moving.detour(gap) + lever * (swing + bulge), turn + swing
        return middle, (shift, turn)

    def standing(self, frame: str, stamp: int) -> tuple[float, float, float]:
        """The x, y and yaw of a frame such as ``map``, as last said. Raises TransformError."""
        if frame == self.frame:
            return 0.0, 0.0, 0.0
        if not self.track.poses:
            raise TransformError(f"no state has come, so {frame!r} cannot be placed")
        robot = self.track.poses[-1]
        pose = self.tree.lookup(self._named_frame(), frame, stamp, newest=True)
        self._check_agreement()
        if pose.upright < math.cos(MAX_TILT):
            raise TransformError(f"the transform {self.frame!r} -> {frame!r} is not level")
        if pose.qx or pose.qy:  # level it about the robot, where it matters
            there = pose.inverse() @ robot
            pose = robot @ Pose.planar(there.x, there.y, there.yaw).inverse()
        return pose.x, pose.y, pose.yaw

    def _follows_on(self, stamp: int, pose: Pose) -> bool:
        gap, last = abs(stamp - self.track.stamps[-1]) / 1e9, self.track.poses[-1]
        steps = math.dist(pose[:2], last[:2]), abs(math.remainder(pose.yaw - last.yaw, math.tau))
        moving = gap + _LEAP if gap <= self.tree.timeout else 0.0
        reaches = [(bound.rate + bound.slip) * moving + _DISAGREEMENT for bound in self.agility]
        return steps[0] <= reaches[0] and steps[1] <= reaches[1]

    def _named_frame(self) -> str:
        if not self.frame:
            raise TransformError("the state names no frame, so no transform leads to it; set state.frame")
        return self.frame

    def _is_off_board(self, frame: str) -> bool:
        """Whether the way from the robot to a frame, if there is one, leads through the state's frame."""
        ours, theirs = self.tree.ancestry(self.base), self.tree.ancestry(frame)
        common = next((one for one in theirs if one in ours), None)
        if common is None:
            return not theirs.keys().isdisjoint(self.tree.ancestry(self.frame))
        return ours.get(self.frame, math.inf) <= ours[common]

    def _check_agreement(self) -> None:
        """A localiser corrects /tf's pose of the robot. That is no use for a state that has another."""
        stamps = self.track.stamps
        for index in (-2, len(stamps) * 3 // 4, 0) if len(stamps) > 1 else ():
            try:
                theirs = self.tree.lookup(self.frame, self.base, stamps[index])
            except TransformError:
                continue
            apart = Pose.planar(theirs.x, theirs.y, theirs.yaw).distance(self.track.poses[index])
            if apart > _DISAGREEMENT:
                raise TransformError(
                    f"the transform {self.frame!r} -> {self.base!r} is in conflict with the state, by {apart:.2f} m "
                    "or rad; take the state from the node that publishes that transform"
                )
            return
