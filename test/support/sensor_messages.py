"""Sensors' messages as plain objects, with the fields of the real ones."""

import math
from types import SimpleNamespace as Fields

import numpy as np
from scipy.spatial.transform import Rotation

EPOCH = 1_700_000_000 * 10**9


def stamp(time):
    return EPOCH + round(time * 1e9)


def header(frame, time):
    sec, nanosec = (0, 0) if time is None else divmod(stamp(time), 10**9)
    return Fields(frame_id=frame, stamp=Fields(sec=sec, nanosec=nanosec))


def _pose(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    quaternion = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat().tolist()
    return Fields(x=x, y=y, z=z), Fields(**dict(zip("xyzw", quaternion, strict=True)))


def tf(parent, child, time=0.0, **pose):
    translation, rotation = _pose(**pose)
    transform = Fields(translation=translation, rotation=rotation)
    return Fields(transforms=[Fields(header=header(parent, time), child_frame_id=child, transform=transform)])


def odometry(time, frame="odom", child="base_link"):
    return Fields(header=header(frame, time), child_frame_id=child)


def scan(ranges, time, frame="laser", **more):
    shape = {"angle_min": -math.pi, "angle_increment": math.tau / max(1, len(ranges)), "time_increment": 0.0}
    values = shape | {"range_min": 0.05, "range_max": 30.0} | more
    return Fields(header=header(frame, time), ranges=np.asarray(ranges, np.float32), **values)


def cloud(points, time, frame="camera", *, offsets=(0, 4, 8), step=16, dtype="<f4", rows=1, padding=0):
    """Packed byte by byte, with every unused byte set."""
    width = len(points) // rows
    data = bytearray(b"\xff" * rows * (width * step + padding))
    for index, point in enumerate(points):
        start = index // width * (width * step + padding) + index % width * step
        for offset, value in zip(offsets, point, strict=True):
            packed = np.array(value, dtype).tobytes()
            data[start + offset : start + offset + len(packed)] = packed
    kind = 7 if dtype[-1] == "4" else 8
    fields = [Fields(name=name, offset=at, datatype=kind, count=1) for name, at in zip("xyz", offsets, strict=True)]
    layout = {"point_step": step, "row_step": width * step + padding, "is_bigendian": dtype[0] == ">"}
    return Fields(header=header(frame, time), width=width, height=rows, fields=fields[::-1], data=data, **layout)


def sonar(distance, time, frame="sonar"):
    return Fields(header=header(frame, time), range=distance, field_of_view=0.5, min_range=0.02, max_range=4.0)


def grid(cells, resolution, time, frame="map", **origin):
    position, orientation = _pose(**origin)
    (height, width), pose = np.shape(cells), Fields(position=position, orientation=orientation)
    info = Fields(width=width, height=height, resolution=resolution, origin=pose)
    return Fields(header=header(frame, time), info=info, data=np.asarray(cells, np.int8).ravel())


def polygon(corners, time, frame="map"):
    return Fields(header=header(frame, time), polygon=Fields(points=[Fields(x=x, y=y, z=0.0) for x, y in corners]))
