"""The tree of frames on ``/tf`` and ``/tf_static``, as a buffer that needs no ROS. Stamps are in nanoseconds.

It never extrapolates, and where tf2 lets the last of two publishers win, it refuses both.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import islice
from typing import NamedTuple

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.errors import InputError

MAX_FRAMES = 2000
HISTORY = 5 * 10**9  # [ns] that is kept of each moving frame
_MOST_SAMPLES, _MOST_TRIED = 2000, 100
_QUIET = 10**9  # [ns] for which a conflict must have been absent before the frame is trusted again
_LEAD = 1.0  # [s]; the most that a transform can add to its life by a stamp that is ahead
_SAME, _JUMP = 1e-3, 0.05  # [m] and [rad]: poses nearer than the first agree, and a step beyond the second is a jump


class TransformError(InputError):
    """A transform is missing, stale or in conflict."""


class Pose(NamedTuple):
    """Where a frame lies in another: a translation [m] and a unit quaternion."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0
    qw: float = 1.0

    @classmethod
    def planar(cls, x: float, y: float, yaw: float, z: float = 0.0) -> Pose:
        """A level frame."""
        return cls(x, y, z, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    @classmethod
    def checked(cls, x: float, y: float, z: float, qx: float, qy: float, qz: float, qw: float) -> Pose:
        """A pose from a message's numbers. Raises InputError unless they are finite, with a unit quaternion."""
        norm = math.hypot(qx, qy, qz, qw)
        if not math.hypot(x, y, z, norm) < 1e9:
            raise InputError("it holds NaN, infinity or a distance over 1e9 m")
        if abs(norm - 1.0) > 0.01:
            raise InputError(f"its quaternion has length {norm:.3g}, not 1")
        return cls(x, y, z, qx / norm, qy / norm, qz / norm, qw / norm)

    def __matmul__(self, inner: Pose) -> Pose:
        """``a @ b`` is where b's child lies in a's parent."""
        x, y, z, a, b, c, w = self
        u, v, t, d, e, f, g = inner
        i, j, k = 2 * (b * t - c * v), 2 * (c * u - a * t), 2 * (a * v - b * u)
        return Pose(
            x + u + w * i + b * k - c * j,
            y + v + w * j + c * i - a * k,
            z + t + w * k + a * j - b * i,
            w * d + a * g + b * f - c * e,
            w * e + b * g + c * d - a * f,
            w * f + c * g + a * e - b * d,
            w * g - a * d - b * e - c * f,
        )

    def inverse(self) -> Pose:
        """Where the parent lies in the child."""
        return Pose(0.0, 0.0, 0.0, -self.qx, -self.qy, -self.qz, self.qw) @ Pose(-self.x, -self.y, -self.z)

    def toward(self, other: Pose, share: float) -> Pose:
        """The pose that share of the way to another, at a steady speed and rate of turn."""
        *_, a, b, c, w = Pose(0.0, 0.0, 0.0, -self.qx, -self.qy, -self.qz, self.qw) @ other
        sine = math.copysign(math.hypot(a, b, c), w)
        half = share * math.atan2(abs(sine), abs(w))
        scale = math.sin(half) / sine if sine else 0.0
        turned = self @ Pose(0.0, 0.0, 0.0, a * scale, b * scale, c * scale, math.cos(half))
        x, y, z = (start + share * (end - start) for start, end in zip(self[:3], other[:3], strict=True))
        return Pose(x, y, z, *turned[3:])

    def distance(self, other: Pose) -> float:
        """The larger of the distance [m] and the angle [rad] between two poses."""
        cosine = abs(self.qx * other.qx + self.qy * other.qy + self.qz * other.qz + self.qw * other.qw)
        return max(math.dist(self[:3], other[:3]), 2 * math.acos(min(1.0, cosine)))

    @property
    def yaw(self) -> float:
        """The direction of the x axis, seen from above [rad]."""
        _, _, _, a, b, c, w = self
        return math.atan2(2 * (w * c + a * b), 1 - 2 * (b * b + c * c))

    @property
    def upright(self) -> float:
        """The cosine of the z axis's tilt: 1 for a level frame, and -1 for one that is upside down."""
        return 1 - 2 * (self.qx * self.qx + self.qy * self.qy)

    @property
    def rotation(self) -> Matrix:
        """The 3 by 3 matrix."""
        _, _, _, a, b, c, w = self
        return np.array(
            [
                [1 - 2 * (b * b + c * c), 2 * (a * b - w * c), 2 * (a * c + w * b)],
                [2 * (a * b + w * c), 1 - 2 * (a * a + c * c), 2 * (b * c - w * a)],
                [2 * (a * c - w * b), 2 * (b * c + w * a), 1 - 2 * (a * a + b * b)],
            ]
        )


class Track:
    """One frame's recent poses in another. ``name`` stands in errors."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.stamps: list[int] = []
        self.poses: list[Pose] = []

    def add(self, stamp: int, pose: Pose) -> None:
        """Take a sample, in any order. One from before all that is kept means that the clock went back."""
        stamps, poses = self.stamps, self.poses
        if stamps and stamp < stamps[-1] - HISTORY:
            del stamps[:], poses[:]
        index = bisect_left(stamps, stamp)
        if index < len(stamps) and stamps[index] == stamp:
            return
        stamps.insert(index, stamp)
        poses.insert(index, pose)
        if stamps[0] < stamp - HISTORY or len(stamps) > _MOST_SAMPLES:
            old = max(1, bisect_left(stamps, stamp - HISTORY))
            del stamps[:old], poses[:old]

    def at(self, stamp: int, timeout: float) -> Pose:
        """The pose between two samples that are at most ``timeout`` seconds apart."""
        stamps = self.stamps
        index = bisect_left(stamps, stamp)
        if index == len(stamps):
            raise TransformError(self._stale(stamp))
        if stamps[index] == stamp:
            return self.poses[index]
        if index == 0:
            raise TransformError(f"{self.name} is missing: it begins {(stamps[0] - stamp) / 1e9:.2f} s too late")
        gap = stamps[index] - stamps[index - 1]
        if gap > timeout * 1e9:
            raise TransformError(f"{self.name} is stale: it has a gap of {gap / 1e9:.2f} s")
        return self.poses[index - 1].toward(self.poses[index], (stamp - stamps[index - 1]) / gap)

    def newest(self, stamp: int, timeout: float) -> Pose:
        """The last pose, if it is at most ``timeout`` seconds older than ``stamp``. Localisers stamp theirs ahead."""
        if not self.stamps or stamp - self.stamps[-1] > timeout * 1e9:
            raise TransformError(self._stale(stamp))
        if self.stamps[-1] - stamp > HISTORY:
            raise TransformError(f"{self.name} is on another clock: {(self.stamps[-1] - stamp) / 1e9:.1f} s ahead")
        return self.poses[-1]

    def _stale(self, stamp: int) -> str:
        if not self.stamps:
            return f"{self.name} is missing"
        return f"{self.name} is stale: its newest is {(stamp - self.stamps[-1]) / 1e9:.2f} s too old"


class _Link:
    """A frame's tie to its parent, and what speaks against it."""

    def __init__(self, parent: str, child: str) -> None:
        self.parent, self.track = parent, Track(f"the transform {parent!r} -> {child!r}")
        self.fixed: Pose | None = None
        self.refusal = ""  # of the last message, if it was unusable
        self.renewed = -math.inf  # when its newest stamp came
        self._conflict, self._until = "", 0.0
        self._last_return = -math.inf

    def fix(self, parent: str, pose: Pose) -> None:
        if self.fixed is None:
            self.fixed, self.parent = pose, parent
        elif parent != self.parent or pose.distance(self.fixed) > _SAME:
            self._doubt("/tf_static gives it twice, differently; keep one, and restart the filter", math.inf)

    def move(self, parent: str, child: str, stamp: int, pose: Pose) -> None:
        if parent != self.parent:
            self._doubt(f"{child!r} has the parents {self.parent!r} and {parent!r}", stamp + _QUIET)
            if self.fixed is not None:
                return
            self.parent, self.track = parent, Track(f"the transform {parent!r} -> {child!r}")
        stamps, poses = self.track.stamps, self.track.poses
        if self.fixed is not None:
            if pose.distance(self.fixed) > _SAME:
                self._doubt("/tf and /tf_static disagree", stamp + _QUIET)
        elif stamps and (step := pose.distance(poses[-1])) > _SAME:
            if stamp == stamps[-1] and step > _JUMP:
                self._doubt("it has two values at one stamp, as from two publishers", stamp + _QUIET)
            elif stamp != stamps[-1] and self._returns(stamp, pose):
                if abs(stamp - self._last_return) < _QUIET:
                    self._doubt("it jumps to and fro, as from two publishers", stamp + _QUIET)
                self._last_return = stamp
        self.track.add(stamp, pose)

    def at(self, stamp: int, timeout: float, newest: bool) -> Pose:
        name = self.track.name
        if self._conflict and (self._until == math.inf or self._until - HISTORY < stamp < self._until):
            raise TransformError(f"{name} is in conflict: {self._conflict}")
        if self.refusal:
            raise TransformError(f"{name} is unusable: {self.refusal}")
        if self.fixed is not None:
            return self.fixed
        return self.track.newest(stamp, timeout) if newest else self.track.at(stamp, timeout)

    def _returns(self, stamp: int, pose: Pose) -> bool:
        """Whether this sample and its two neighbours in time make a jump and a jump back."""
        poses, index = self.track.poses, bisect_left(self.track.stamps, stamp)
        if index < len(poses):
            before, middle, after = poses[max(0, index - 1)], pose, poses[index]
        else:
            before, middle, after = poses[max(0, index - 2)], poses[-1], pose
        jump = min(middle.distance(before), middle.distance(after))
        return jump > _JUMP and before.distance(after) < jump / 2

    def _doubt(self, why: str, until: float) -> None:
        if self._until != math.inf:
            self._conflict, self._until = why, until


class Transforms:
    """``timeout`` [s] is the longest gap that a moving frame may have, and the age at which it is stale.

    now: the time [s] on the receiver's own clock, which its owner keeps up to date.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout, self.now = timeout, 0.0
        self._links: dict[str, _Link] = {}
        self._is_full = False

    def add(self, parent: str, child: str, stamp: int, numbers: tuple[float, ...], *, static: bool = False) -> None:
        """Take a translation and a quaternion. A bad one is named when it is needed, and harms no other frame."""
        parent, child = frame_name(parent), frame_name(child)
        link = self._links.get(child)
        if link is None:
            if len(self._links) >= MAX_FRAMES and not self._make_room(stamp):
                return
            link = self._links[child] = _Link(parent, child)
        try:
            pose, link.refusal = Pose.checked(*numbers), ""
        except InputError as error:
            link.refusal = str(error)
            return
        if static:
            link.fix(parent, pose)
        else:
            newest = link.track.stamps[-1:]
            link.move(parent, child, stamp, pose)
            if link.track.stamps[-1:] != newest:
                link.renewed = self.now

    def restart(self) -> None:
        """Forget all that has a stamp, since the clock has jumped back."""
        for link in self._links.values():
            link.track = Track(link.track.name)

    def is_fixed(self, child: str) -> bool:
        """Whether a frame that has a parent is tied to it by /tf_static."""
        return self._links[child].fixed is not None

    def lookup(self, target: str, source: str, stamp: int, *, newest: bool = False) -> Pose:
        """Where ``source`` lies in ``target`` at a stamp or, with ``newest``, as last said. Raises TransformError."""
        ends = []
        for leg in self.legs(target, source):
            pose = Pose()
            for frame in leg[:-1]:
                link = self._links[frame]
                pose = link.at(stamp, self.timeout, newest) @ pose
                if link.fixed is None and (silence := self.now - link.renewed) > self.timeout + _LEAD:
                    raise TransformError(f"{link.track.name} is stale: no newer one has come for {silence:.2f} s")
            ends.append(pose)
        return ends[0].inverse() @ ends[1]

    def legs(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from each up to their nearest common ancestor."""
        first, second = self.ancestry(target), self.ancestry(source)
        common = next((frame for frame in first if frame in second), None)
        if common is None:
            why = f", which has more than the limit of {MAX_FRAMES} frames" if self._is_full else " and /tf_static"
            raise TransformError(f"the transform {target!r} -> {source!r} is missing from /tf{why}")
        return list(first)[: first[common] + 1], list(second)[: second[common] + 1]

    def ancestry(self, frame: str) -> dict[str, int]:
        """A frame and those above it, each with its distance."""
        line = {frame: 0}
        while (link := self._links.get(frame)) is not None:
            frame = link.parent
            if frame in line:
                raise TransformError(f"the transforms are in conflict: {frame!r} is its own ancestor")
            line[frame] = len(line)
        return line

    def _make_room(self, stamp: int) -> bool:
        """Forget a frame that has fallen silent, as those of tracked objects do."""
        for child in list(islice(self._links, _MOST_TRIED)):
            link = self._links.pop(child)
            self._is_full = link.fixed is not None or max(link.track.stamps[-1:], default=0) > stamp - HISTORY
            if not self._is_full:
                break
            self._links[child] = link  # to the back, so that the next call tries others
        return not self._is_full


def frame_name(text: str) -> str:
    """A frame's name without ROS 1's leading slash."""
    return text.lstrip("/")[:200]
