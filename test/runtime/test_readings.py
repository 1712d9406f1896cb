"""Messages as real drivers lay them out."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import sensor_messages as messages
from scipy.spatial.transform import Rotation

from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.readings import cloud_points, observe, scan_points
from drbcbf_ros.world.transforms import Pose

POINTS = np.random.default_rng(0).normal(size=(12, 3)).astype(np.float32)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("rows", "padding"), [(1, 0), (3, 0), (3, 5)])
@pytest.mark.parametrize(
    ("offsets", "step", "size"),
    [((0, 4, 8), 12, 4), ((0, 4, 8), 32, 4), ((0, 4, 8), 22, 4), ((9, 1, 5), 13, 4), ((8, 16, 24), 40, 8)],
)
def test_every_layout_of_a_cloud_gives_the_same_points(order, rows, padding, offsets, step, size):
    layout = {"offsets": offsets, "step": step, "dtype": f"{order}f{size}", "rows": rows, "padding": padding}
    np.testing.assert_array_equal(cloud_points(messages.cloud(POINTS, 0.0, **layout)), POINTS)


def test_the_usual_cloud_is_not_copied_and_may_leave_row_step_unset():
    cloud = messages.cloud(POINTS, 0.0)
    cloud.row_step = 0
    assert np.shares_memory(cloud_points(cloud), np.frombuffer(cloud.data, np.uint8))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"width": 13}, "192 bytes are not 1 rows of 13 points"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "bytes are not"),
        ({"data": bytes(208)}, "208 bytes are not"),
        ({"point_step": 8}, "'z' lies beyond"),
        ({"fields": []}, "no field 'x'"),
        ({"fields": [SimpleNamespace(name="x", offset=0, datatype=3)]}, "no field 'x' of FLOAT32"),
    ],
)
def test_a_cloud_that_contradicts_itself_is_refused(change, words):
    cloud = messages.cloud(POINTS, 0.0)
    vars(cloud).update(change)
    with pytest.raises(InputError, match=words):
        cloud_points(cloud)


def test_a_scan_as_points_follows_rep_117():
    ranges = [1.0, math.nan, math.inf, -math.inf, 0.0, 31.0]
    points = scan_points(messages.scan(ranges, 0.0, angle_min=0.0, angle_increment=math.pi / 2))
    np.testing.assert_allclose(points, [[1, 0, 0], [0, -0.05, 0]], atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_a_tilted_or_overturned_scanners_returns_lie_within_what_the_filter_is_told(seed):
    rng, told = np.random.default_rng(seed), {}
    lean = Rotation.from_rotvec(rng.uniform(0, 0.17) * Rotation.from_euler("z", rng.uniform(0, 7)).apply([1, 0, 0]))
    rotation = lean * Rotation.from_euler("xz", [math.pi * (seed % 2), rng.uniform(0, 7)])
    scan = messages.scan(rng.uniform(0.1, 5.0, 90), 0.0)
    listener = SimpleNamespace(observe_scan=lambda ranges, **rest: told.update(rest, ranges=ranges))
    observe(listener, "scan", "scan", scan, Pose(1.0, 2.0, 0.3, *rotation.as_quat()), (0.0, 0.0))
    true = rotation.apply(scan_points(scan))
    bearings = told["pose"][2] + told["angle_min"] + told["angle_increment"] * np.arange(90)
    turned = np.angle((true[:, 0] + 1j * true[:, 1]) * np.exp(-1j * bearings))
    assert np.abs(turned).max() <= told["pose_error"][1] < 0.008
    shares = told["ranges"] / np.hypot(true[:, 0], true[:, 1])
    assert 0.985 < shares.min() <= shares.max() <= 1 + 1e-12
