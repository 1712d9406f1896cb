"""The buffer of transforms, against SciPy's rotations and homogeneous matrices."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from drbcbf_ros.world.transforms import MAX_FRAMES, Pose, TransformError, Transforms

S = 10**9
T0 = 1_700_000_000 * S


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]
    return result


def random_pose(rng):
    quaternion = rng.normal(size=4)
    return (*rng.uniform(-5, 5, 3), *(quaternion / np.linalg.norm(quaternion)))


def stream(tree, parent, child, poses, start=0.0, period=0.1):
    for index, pose in enumerate(poses):
        tree.add(parent, child, T0 + round((start + index * period) * S), pose)


@pytest.mark.parametrize("seed", range(20))
def test_any_two_frames_of_a_random_moving_tree_agree_with_scipy(seed):
    rng, tree, world = np.random.default_rng(seed), Transforms(1.0), {"f0": np.eye(4)}
    share = rng.integers(0, 101) / 100
    for number in range(1, 9):
        parent, first, second = f"f{rng.integers(number)}", random_pose(rng), random_pose(rng)
        if rng.random() < 0.4:
            tree.add("/" + parent, f"f{number}", 0, first, static=True)
            between = first
        else:
            tree.add(parent, f"/f{number}", T0 + S, second)
            tree.add(parent, f"f{number}", T0, first)
            turn = Slerp([0, 1], Rotation.from_quat([first[3:], second[3:]]))([share]).as_quat()[0]
            between = (*((1 - share) * np.array(first[:3]) + share * np.array(second[:3])), *turn)
        world[f"f{number}"] = world[parent] @ matrix(between)
    for target in world:
        for source in world:
            pose, expected = tree.lookup(target, source, T0 + round(share * S)), np.linalg.inv(world[target])
            expected = expected @ world[source]
            np.testing.assert_allclose(matrix(pose), expected, atol=1e-8)
            np.testing.assert_allclose(pose.rotation, expected[:3, :3], atol=1e-8)
            assert pose.upright == pytest.approx(expected[2, 2])
            assert pose.yaw == pytest.approx(math.atan2(expected[1, 0], expected[0, 0]), abs=1e-6)


@pytest.mark.parametrize(
    ("source", "time", "words"),
    [
        ("laser", 0.1, "'odom' -> 'laser' is missing"),
        ("base", -0.1, "'odom' -> 'base' is missing: it begins 0.10 s too late"),
        ("base", 0.5, "'odom' -> 'base' is stale: it has a gap of 0.80 s"),
        ("base", 1.25, "'odom' -> 'base' is stale: its newest is 0.25 s too old"),
    ],
)
def test_nothing_is_extrapolated(source, time, words):
    tree = Transforms(0.5)
    stream(tree, "odom", "base", [Pose()] * 3)
    stream(tree, "odom", "base", [Pose()], start=1.0)
    with pytest.raises(TransformError, match=words):
        tree.lookup("odom", source, T0 + round(time * S))


def test_the_newest_transform_holds_until_its_timeout_even_if_stamped_ahead():
    tree = Transforms(0.5)
    stream(tree, "map", "odom", [Pose(1.0), Pose(1.02)], start=1.0)
    assert [tree.lookup("map", "odom", T0 + time, newest=True).x for time in (0, 3 * S // 2)] == [1.02, 1.02]
    for time, words in ((2 * S, "stale"), (-60 * S, "another clock")):
        with pytest.raises(TransformError, match=words):
            tree.lookup("map", "odom", T0 + time, newest=True)


@pytest.mark.parametrize(
    ("parent", "start", "period", "words"),
    [
        ("map", 0.05, 0.1, "has the parents"),
        ("odom", 0.0, 0.1, "two values at one stamp"),
        ("odom", 0.05, 0.1, "to and fro"),
        ("odom", 0.05, 0.3, "to and fro"),
    ],
)
@pytest.mark.parametrize("lateness", [0.0, 0.12])
def test_two_publishers_of_one_frame_are_refused_until_one_has_gone(parent, start, period, words, lateness):
    tree = Transforms(0.5)
    ours = [(k * 0.1, k * 0.1, "odom", Pose(k * 0.1)) for k in range(40)]
    theirs = [(t + lateness, t, parent, Pose(t, 1.0)) for t in np.arange(start, 2.0, period)]
    for arrival, time, frame, pose in sorted(ours + theirs):
        tree.add(frame, "base", T0 + round(time * S), pose)
        if 1.0 < arrival < 2.0:
            with pytest.raises(TransformError, match="in conflict" + ("" if lateness else f".*{words}")):
                tree.lookup(frame, "base", T0 + round(time * S))
    assert tree.lookup("odom", "base", T0 + round(3.85 * S))[:2] == pytest.approx((3.85, 0.0))


def test_fast_motion_and_a_relocalisation_are_no_conflict():
    tree = Transforms(0.5)
    stream(tree, "odom", "base", [Pose.planar(0.2 * k, 0.0, 0.4 * k) for k in range(30)])
    stream(tree, "map", "odom", [Pose(0.0)] * 10 + [Pose(0.5)] + [Pose(0.0)] * 9 + [Pose(3.0)] * 10)
    assert tree.lookup("map", "base", T0 + 25 * S // 10).x == pytest.approx(8.0)


@pytest.mark.parametrize(("parent", "pose"), [("base", Pose(0.2)), ("mast", Pose(0.1))])
@pytest.mark.parametrize("static", [True, False])
def test_a_static_transform_may_be_repeated_but_not_contradicted(parent, pose, static):
    tree = Transforms(0.5)
    tree.add("base", "laser", 0, Pose(0.1), static=True)
    tree.add("base", "laser", T0, Pose(0.1), static=static)
    assert tree.lookup("base", "laser", T0 + 100 * S).x == 0.1
    tree.add(parent, "laser", T0, pose, static=static)
    with pytest.raises(TransformError, match="'base' -> 'laser' is in conflict"):
        tree.lookup("base", "laser", T0)


@pytest.mark.parametrize("numbers", [(math.nan, 0, 0, 0, 0, 0, 1), (0,) * 7, (1e300, 0, 0, 0, 0, 0, 1)])
def test_a_bad_transform_is_named_and_harms_no_other(numbers):
    tree = Transforms(0.5)
    tree.add("base", "laser", 0, numbers, static=True)
    tree.add("base", "camera", 0, Pose(1.0), static=True)
    with pytest.raises(TransformError, match="'base' -> 'laser' is unusable"):
        tree.lookup("camera", "laser", T0)
    assert tree.lookup("base", "camera", T0).x == 1.0


def test_a_loop_is_named():
    tree = Transforms(0.5)
    tree.add("a", "b", 0, Pose(), static=True)
    tree.add("b", "a", 0, Pose(), static=True)
    with pytest.raises(TransformError, match="its own ancestor"):
        tree.lookup("a", "b", T0)


@pytest.mark.parametrize("jump", [-1000.0, 1000.0])
def test_a_frame_follows_a_clock_that_jumps_or_one_wild_stamp(jump):
    tree = Transforms(0.5)
    stream(tree, "odom", "base", [Pose(1.0)] * 3)
    stream(tree, "odom", "base", [Pose(2.0)] * 3, start=jump)
    assert tree.lookup("odom", "base", T0 + round((jump + 0.15) * S)).x == 2.0
    stream(tree, "odom", "base", [Pose(3.0)] * 3, start=0.3)
    assert tree.lookup("odom", "base", T0 + round(0.45 * S)).x == 3.0


def test_memory_is_bounded_and_frames_that_fell_silent_make_room():
    tree = Transforms(0.5)
    tree.add("base", "laser", 0, Pose(0.1), static=True)
    for number in range(3 * MAX_FRAMES):
        tree.add("odom", "base", T0 + number * S // 50, Pose())
        tree.add("odom", f"person_{number}", T0 + number * S // 50, Pose())
    assert len(tree._links) == MAX_FRAMES
    assert len(tree._links["base"].track.poses) < 300
    assert tree.lookup(f"person_{number}", "laser", T0 + number * S // 50).x == 0.1
