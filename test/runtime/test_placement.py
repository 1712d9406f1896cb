"""Where sensors and maps are put, against closed forms."""

import math

import numpy as np
import pytest
import sensor_messages as messages
from sensor_messages import stamp

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.placement import Placement, agility_of
from drbcbf_ros.world.transforms import Pose, TransformError

LIMITS = {"max_speed": 2.0, "max_turn_rate": 4.0, "max_acceleration": 3.0, "max_turn_acceleration": 8.0}
PLANT = build_plant(load_config("ground_robot", {"plant": LIMITS | {"speed_lag": 0.1, "turn_lag": 0.1}}))


def placement(frame=""):
    return Placement(frame, "", 0.5, agility_of(PLANT, 0.05))


def go(place, time, pose, **names):
    return place.on_state(messages.odometry(time, **names), stamp(time), pose)


@pytest.mark.parametrize("seed", range(12))
def test_a_scanner_is_within_the_stated_error_of_the_stated_pose_throughout_its_sweep(seed):
    rng, place, step = np.random.default_rng(seed), placement(), 0.002
    every, mount = int(rng.choice([10, 25, 100])), Pose.planar(*rng.uniform(-0.5, 0.5, 3))
    state, path = np.array([0, 0, 0, rng.uniform(-2, 2), rng.uniform(-4, 4)]), []
    for index in range(601):
        if index % 40 == 0:
            command, slip = rng.choice([-1, 1], 2) * [2.0, 4.0], rng.normal(size=5)
        if index % every == 0:
            assert not go(place, index * step, state[:3].tolist())
        path.append(Pose.planar(*state[:3]) @ mount)
        state = PLANT.advance(state, command, step, 0.05 * slip / np.linalg.norm(slip))
    for first, length in zip(rng.integers(0, 500, 30).tolist(), [0, 12, 100] * 10, strict=True):
        told, (shift, turn) = place.over("", mount, stamp(first * step), stamp((first + length) * step))
        for true in path[first : first + length + 1]:
            assert math.dist(true[:2], told[:2]) <= shift + 1e-9
            assert abs(math.remainder(true.yaw - told.yaw, math.tau)) <= turn + 1e-7
        if every == 10 and length == 0:
            assert shift < 0.004 > turn


def test_a_sensor_on_the_robot_is_placed_by_the_state_and_not_by_the_transforms_idea_of_it():
    place = placement()
    place.on_transforms(messages.tf("base_link", "laser", x=0.2, yaw=0.5), True)
    place.on_transforms(messages.tf("odom", "base_link", x=7.0), False)
    go(place, 0.0, (1.0, 0.0, math.pi / 2))
    pose, error = place.over("laser", None, stamp(0.0), stamp(0.0))
    assert (pose.x, pose.y, pose.yaw, *error) == pytest.approx((1.0, 0.2, math.pi / 2 + 0.5, 0.0, 0.0))


def test_a_sensor_on_a_wall_is_placed_through_the_map():
    place = placement()
    place.on_transforms(messages.tf("map", "ceiling", x=5.0), True)
    for time in (0.0, 0.2):
        place.on_transforms(messages.tf("map", "odom", time, x=10 * time), False)
        go(place, time, (0.1, 0.1, 0.0))
    assert place.at("ceiling", None, stamp(0.1))[:2] == pytest.approx((4.0, 0.0))
    assert not place.carries("ceiling")


def test_a_map_is_refused_when_the_localiser_corrects_another_pose_than_the_states():
    place = placement()
    for time in (0.0, 0.1, 0.2):
        place.on_transforms(messages.tf("map", "odom", time, x=1.0), False)
        place.on_transforms(messages.tf("odom", "base_link", time, x=0.5), False)
        go(place, time, (0.0, 0.0, 0.0))
    with pytest.raises(TransformError, match=r"'odom' -> 'base_link' is in conflict with the state, by 0\.50"):
        place.standing("map", stamp(0.2))


def test_a_slightly_tilted_map_is_levelled_at_the_robot_and_a_steep_one_is_refused():
    place = placement()
    go(place, 0.0, (100.0, 0.0, 0.0))
    place.on_transforms(messages.tf("odom", "map", pitch=0.1), True)
    place.on_transforms(messages.tf("odom", "wall", pitch=1.0), True)
    assert place.standing("map", stamp(0.0)) == pytest.approx((100 - 100 * math.cos(0.1), 0.0, 0.0))
    with pytest.raises(TransformError, match="not level"):
        place.standing("wall", stamp(0.0))


@pytest.mark.parametrize(
    ("time", "pose", "frame", "is_broken"),
    [
        (0.02, (0.04, 0.0, 0.08), "odom", False),
        (0.02, (0.0, 0.0, math.tau), "/odom", False),
        (0.02, (1.0, 0.0, 0.0), "odom", True),
        (0.02, (0.0, 0.0, 1.0), "odom", True),
        (0.02, (0.0, 0.0, 0.0), "map", True),
        (0.6, (0.0, 0.0, 0.0), "odom", False),
        (0.6, (0.2, 0.0, 0.0), "odom", True),
    ],
)
def test_the_state_breaks_off_at_a_jump_a_new_frame_or_a_move_in_a_long_silence(time, pose, frame, is_broken):
    place = placement()
    go(place, 0.0, (0.0, 0.0, 0.0))
    assert go(place, time, pose, frame=frame) == is_broken
    assert len(place.track.stamps) == 2 - is_broken


def test_a_state_with_no_frame_says_how_to_name_one():
    place = placement()
    go(place, 0.0, (0.0, 0.0, 0.0), frame="")
    with pytest.raises(TransformError, match=r"set state\.frame"):
        place.standing("map", stamp(0.0))
