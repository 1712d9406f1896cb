"""From a sensor's message to the filter's ``observe_*`` call. Messages are duck-typed: rclpy's and a bag's serve."""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.topics import stamp_of
from drbcbf_ros.world.transforms import Pose

MAX_TILT = math.radians(10.0)
LONGEST_SWEEP = 2.0  # [s]
_FLOATS = {7: "f4", 8: "f8"}  # by PointField's datatype


def observe(
    safety: Any, name: str, kind: str, message: Any, pose: Pose, error: tuple[float, float], **more: Any
) -> None:
    """Show the filter a message whose frame lies at ``pose``, within ``error`` [m, rad]. Raises InputError.

    A map or a polygon is given in its own frame, which is placed apart. ``more`` is passed on, but for a cloud's
    ``shift``: the pose of its frame in the one at ``pose``.
    """
    more["source"] = name
    if kind == "scan":
        _observe_scan(safety, message, pose, error, more)
    elif kind == "points":
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = pose.rotation, pose[:3]
        points = scan_points(message) if hasattr(message, "ranges") else cloud_points(message)
        if (shift := more.pop("shift", None)) is not None:
            with np.errstate(invalid="ignore"):
                points = points @ shift.rotation.T + shift[:3]
        safety.observe_points(points, pose=matrix, pose_error=error, **more)
    elif kind == "range":
        _observe_range(safety, message, pose, error, more)
    elif kind == "map":
        _observe_map(safety, message, more)
    else:
        corners = np.array([(point.x, point.y) for point in message.polygon.points], float).reshape(-1, 2)
        safety.observe_polygon(corners, **more)


def sweep_of(message: Any) -> float:
    """The time from a scan's first beam, which has its stamp, to its last [s]. Other messages take none."""
    if not hasattr(message, "ranges"):
        return 0.0
    sweep = float(message.time_increment) * max(0, len(message.ranges) - 1)
    if not abs(sweep) <= LONGEST_SWEEP:
        raise InputError(f"its time_increment makes a sweep of {sweep:.3g} s; the limit is {LONGEST_SWEEP:g} s")
    return sweep


def key_of(message: Any, *, by_content: bool) -> int:
    """What tells a message from the others on its topic: its stamp, and where that may not do, its numbers."""
    stamp = stamp_of(message)
    if stamp and not by_content:
        return stamp
    if hasattr(message, "polygon"):
        content: Any = np.array([(point.x, point.y) for point in message.polygon.points], np.float32)
    elif hasattr(message, "range"):
        content = np.float32(message.range)
    else:
        content = message.ranges if hasattr(message, "ranges") else message.data
    return stamp + zlib.crc32(np.asarray(content).tobytes())


def cloud_points(cloud: Any) -> Matrix:
    """A PointCloud2 as rows of x, y and z: a view where its layout allows, and else a copy."""
    width, height, step, row_step = int(cloud.width), int(cloud.height), int(cloud.point_step), int(cloud.row_step)
    if width * height == 0:
        return np.zeros((0, 3))
    fields = {field.name: field for field in cloud.fields}
    layout = []
    for axis in "xyz":
        if axis not in fields or fields[axis].datatype not in _FLOATS:
            raise InputError(f"it has no field {axis!r} of FLOAT32 or FLOAT64")
        dtype = np.dtype((">" if cloud.is_bigendian else "<") + _FLOATS[fields[axis].datatype])
        if fields[axis].offset + dtype.itemsize > step:
            raise InputError(f"its field {axis!r} lies beyond its point_step of {step}")
        layout.append((int(fields[axis].offset), dtype))
    data = np.frombuffer(cloud.data, np.uint8)
    if len(data) == width * height * step:  # some drivers leave row_step at 0, or at a former width's
        row_step = width * step
    if row_step < width * step or len(data) != height * row_step:
        raise InputError(f"its {len(data)} bytes are not {height} rows of {width} points of {step} bytes")
    (first, dtype), gap = layout[0], layout[1][0] - layout[0][0]
    is_regular = gap > 0 and layout == [(first + index * gap, dtype) for index in range(3)]
    if is_regular and dtype.isnative and row_step == width * step:
        points: Matrix = np.ndarray((width * height, 3), dtype, data.data, first, (step, gap))
        return points if points.flags.aligned else points.copy()
    columns: list[Any] = [np.ndarray((height, width), kind, data.data, at, (row_step, step)) for at, kind in layout]
    return np.stack(columns, axis=-1).reshape(-1, 3).astype(np.float64)


def scan_points(scan: Any) -> Matrix:
    """A LaserScan's returns in its own frame. One that is too near to measure (REP 117) stands at ``range_min``."""
    ranges = np.asarray(scan.ranges, np.float64)
    if not (0 <= scan.range_min <= scan.range_max and math.isfinite(scan.angle_min + scan.angle_increment)):
        raise InputError("its angles, range_min or range_max make no sense")
    ranges = np.where(ranges == -math.inf, scan.range_min, ranges)
    (beams,) = np.nonzero((ranges >= scan.range_min) & (ranges <= scan.range_max) & (ranges < math.inf))
    angles = scan.angle_min + beams * scan.angle_increment
    return np.column_stack([ranges[beams] * np.cos(angles), ranges[beams] * np.sin(angles), np.zeros(len(beams))])


def tilt_of(pose: Pose) -> float:
    """The angle between a frame's xy plane and the floor [rad]."""
    return math.acos(min(1.0, abs(pose.upright)))


def pose_of(position: Any, orientation: Any) -> tuple[float, ...]:
    """The seven numbers of a Pose or a Transform."""
    return position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w


def _observe_scan(safety: Any, scan: Any, pose: Pose, error: tuple[float, float], more: dict[str, Any]) -> None:
    """Seen from above, a tilt shortens a beam by at most its cosine and turns it by at most ``atan(tan(tilt/2)^2)``."""
    tilt = tilt_of(pose)
    if tilt > MAX_TILT:
        raise InputError(
            f"its scanner is tilted by {math.degrees(tilt):.0f} degrees, so it does not look along the floor; "
            "give the source kind: points and type: LaserScan"
        )
    side, shrink = math.copysign(1.0, pose.upright), math.cos(tilt)
    yaw = 2 * (math.atan2(pose.qz, pose.qw) if side > 0 else math.atan2(pose.qy, pose.qx))
    ranges = np.asarray(scan.ranges, np.float64)
    safety.observe_scan(
        ranges * shrink if tilt else ranges,
        angle_min=side * scan.angle_min,
        angle_increment=side * scan.angle_increment,
        range_min=shrink * scan.range_min,
        range_max=shrink * scan.range_max,
        pose=(pose.x, pose.y, yaw),
        pose_error=(error[0], error[1] + 1.01 * math.tan(tilt / 2) ** 2),
        **more,
    )


def _observe_range(safety: Any, message: Any, pose: Pose, error: tuple[float, float], more: dict[str, Any]) -> None:
    shrink = math.hypot(*pose.rotation[:2, 0])
    if shrink < math.cos(MAX_TILT):
        raise InputError(
            f"its sensor points {math.degrees(math.acos(shrink)):.0f} degrees up or down, not along the floor"
        )
    safety.observe_range(
        shrink * message.range,
        field_of_view=message.field_of_view,
        range_min=shrink * message.min_range,
        range_max=shrink * message.max_range,
        pose=(pose.x, pose.y, pose.yaw),
        pose_error=error,
        **more,
    )


def _observe_map(safety: Any, grid: Any, more: dict[str, Any]) -> None:
    info, cells = grid.info, np.asarray(grid.data)
    if len(cells) != info.width * info.height:
        raise InputError(f"it has {len(cells)} cells, not {info.width} by {info.height}")
    numbers = pose_of(info.origin.position, info.origin.orientation)
    origin = Pose.checked(*(numbers if any(numbers[3:]) else (*numbers[:6], 1.0)))  # ROS 1's default is all zeros
    if origin.upright < 1 - 1e-6:
        raise InputError("its origin is not level")
    safety.observe_map(
        cells.reshape(info.height, info.width),
        resolution=info.resolution,
        pose=(origin.x, origin.y, origin.yaw),
        **more,
    )
