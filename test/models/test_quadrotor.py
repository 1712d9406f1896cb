"""The quadrotor's geofence: its polygon, its hold, and flights of a vehicle that is not the model."""

from collections import Counter
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from matplotlib.path import Path
from scipy.linalg import expm

from benchmarks.quadrotor.departure import least_push
from drbcbf_ros.api import Mode, ModelError, load_filter
from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.models.quadrotor import fence, hold
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof.flow import report_on
from drbcbf_ros.runtime.machine import Runtime

YARD = {"fence": [-10, -10, 10, -10, 10, 10, 0, 10, 0, 2, -10, 2], "cylinders": [3, -3, 1]}
COMB = [0, 0, 5, 0, 5, 3, 4, 3, 4, 1, 3, 1, 3, 3, 2, 3, 2, 1, 1, 1, 1, 3, 0, 3, 0, 1.5]
SPIRAL = [0, 0, 5, 0, 5, 5, 0, 5, 0, 2, 3, 2, 3, 3, 1, 3, 1, 4, 4, 4, 4, 1, 0, 1]


def star(seed):
    random = np.random.default_rng(seed)
    count = random.integers(4, fence.MAX_CORNERS + 1)
    corners = random.uniform(0.3, 3, count) * np.exp(
        2j * np.pi * (np.arange(count) + 0.9 * random.random(count)) / count
    )
    return (corners + 2 + 2j).view(float)


@pytest.mark.parametrize("flat", [COMB, SPIRAL, *map(star, range(8))])
@pytest.mark.parametrize("way", [1, -1])
def test_a_fence_of_any_shape_allows_just_what_is_inside_by_the_padding(flat, way):
    corners = np.reshape(flat, (-1, 2)).astype(float)[::way]
    point, rows = ca.SX.sym("point", 2), {name: ca.SX(part) for name, part in fence.parts(corners.ravel()).items()}
    least = ca.mmin(ca.vertcat(*fence.clearances(point, SimpleNamespace(**rows), 0.05).values()))
    points = np.random.default_rng(0).uniform(-1.5, 5.5, (1500, 2))
    points = np.vstack([points, (corners[:, None] + corners).reshape(-1, 2) / 2])  # on the triangles' seams too
    heights = ca.Function("least", [point], [least])(points.T).full().ravel()
    starts, sides, spots = corners @ (1, 1j), (np.roll(corners, -1, 0) - corners) @ (1, 1j), points @ [[1], [1j]]
    gaps = np.abs(spots - starts - sides * np.clip(((spots - starts) / sides).real, 0, 1)).min(axis=1)
    inside = Path(corners).contains_points(points)
    assert (heights[~inside | (gaps < 0.05)] < 0).all()
    assert (heights[inside & (gaps > 0.051)] > 0).all()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"fence": [0, 0, 9, 9, 9, 0, 0, 9]}, "meets itself on the side from"),
        ({"fence": [0, 0, 5, 0, 9, 0]}, "meets itself"),
        ({"fence": [0, 0, 9, 0, 9, 0, 0, 9]}, "repeats a corner"),
        ({"fence": [0, 0, 9, 0]}, "3 to 24 corners"),
        ({"fence": 3}, "3 to 24 corners"),
        ({"cylinders": [1, 2, 0]}, "a positive radius"),
        ({"floor": 12}, "with the floor below"),
        ({"wind": 5}, r"'plant.wind' must be \[horizontal, vertical\]"),
        ({"lag": 0}, "'plant.lag' must be positive"),
        ({"wind": [9, 1]}, "cannot stand a horizontal push of 5.1"),
        ({"fence": [0, 0, 20, 0, 20, 4, 0, 4]}, "across the fence, and has 4.00 m"),
        ({"ceiling": 3}, "from floor to ceiling, and has 2.50 m"),
        ({"max_speed": 2}, "raise 'plant.max_speed'"),
        ({"wind": [5, 5]}, "cannot stand a vertical push"),
    ],
)
def test_a_quadrotor_that_makes_no_sense_is_refused(values, words):
    with pytest.raises(ModelError, match=words):
        build_plant(load_config("quadrotor", {"plant": values}))


def test_nothing_crosses_the_edge_of_the_hold_outward():
    shape = hold.ellipsoid((2.0, 2.2), 0.5, 0.12, 3.0, 1.0, 6.0)
    rays = np.random.default_rng(0).normal(size=(3, 20_000))
    edge = x, v, a = np.linalg.solve(shape, rays / np.linalg.norm(rays, axis=0))
    normal, u = shape.T @ shape @ edge, -2.0 * x - 2.2 * v
    outward = (normal * [v, a - 0.5 * v, (u - a) / 0.12]).sum(axis=0) + 3.0 * abs(normal[1]) + abs(normal[2]) / 0.12
    assert -0.05 < outward.max() <= 0
    assert abs(u).max() < 6.0


@pytest.mark.parametrize("name", ["quadrotor", "quadrotor_velocity"])
def test_the_shipped_configs_are_proved(name):
    assert report_on(load_filter(name), 1.0).standing == "proved"


def fly(safety, start, pilot, wind, seconds, gain=None):
    """A second-order attitude loop with quadratic drag, biased samples, and commands that act one period late."""
    loop = expm(0.01 * np.array([[0, 1, 0], [-250, -30, 250], [0, 0, 0]]))[:2]
    position, velocity, tilt, command = np.array(start, float), np.zeros(3), np.zeros((2, 2)), np.zeros(3)
    rows, modes = [], Counter()
    for tick in range(round(100 * seconds)):
        time, sample = tick / 100, [*(position - 0.01), *(velocity - 0.02), *tilt[0]]
        wanted = pilot(time)
        result = safety.backup(sample, time) if wanted is None else safety.step(sample, wanted, time=time)
        thrust = command if gain is None else gain * (command - velocity)
        tilt, air, command = loop @ np.vstack([tilt, thrust[:2]]), wind(time) - velocity, result.command
        change = 0.01 * (np.append(tilt[0], thrust[2]) + air * ((0.45, 0.45, 0.87) + 0.01 * np.linalg.norm(air)))
        position, velocity = position + 0.01 * (velocity + change / 2), velocity + change
        rows.append([*position, *velocity])
        modes[result.mode] += 1
    return np.array(rows), modes


@pytest.mark.parametrize(("name", "gain"), [("quadrotor", None), ("quadrotor_velocity", np.array([1.8, 1.8, 4.0]))])
def test_in_calm_air_it_is_quick_and_comes_near_the_fence(name, gain):
    path, modes = fly(load_filter(name), [-4, 0, 5], lambda time: [6, 0, 0], lambda time: np.zeros(3), 6, gain)
    assert path[:, 3].max() > 4
    assert 9 < path[:, 0].max() < 10
    assert modes[Mode.BACKUP] < 30


@pytest.mark.parametrize(("stated", "holds"), [(5, True), (0, False)])
def test_a_wind_that_turns_toward_the_fence_breaches_it_only_if_it_is_not_stated(stated, holds):
    safety = load_filter("quadrotor", plant={"wind": [stated, 1]})
    path, _ = fly(safety, [6, 0, 8], lambda time: [6, 0, 4], lambda time: np.array([5, 0, 1]) * np.sign(time - 3), 5)
    assert (path[:, 0].max() < 10) == holds
    assert path[:, 2].max() < 10


def test_the_backup_holds_a_steady_wind_with_no_pilot():
    path, _ = fly(load_filter("quadrotor"), [8, 8, 5], lambda time: None, lambda time: np.array([3.5, 3.5, -1]), 12)
    assert path[:, :2].max() < 10
    assert abs(path[-1, 3:]).max() < 0.01


def test_a_notch_and_a_cylinder_are_kept_out_of():
    safety = load_filter("quadrotor", plant=YARD)
    path, _ = fly(safety, [-6, -1, 5], lambda time: [0, 6, 0], lambda time: np.array([0, 5, 0]), 3.3)
    assert 1 < path[:, 1].max() < 2
    path, _ = fly(safety, [-2, -3, 5], lambda time: [6, 0, 0], lambda time: np.array([5, 0, 0]), 2.5)
    assert 1 < np.hypot(path[:, 0] - 3, path[:, 1] + 3).min() < 2.5


def test_from_outside_the_backup_flies_back_in_and_the_pilot_gets_it_again():
    path, modes = fly(load_filter("quadrotor"), [11, 0, 5], lambda time: [6, 0, 0], lambda time: np.zeros(3), 3)
    assert path[:, 0].max() < 11.01
    assert path[-1, 0] < 10
    assert modes[Mode.BACKUP] > 20 < modes[Mode.FILTERED]


def test_a_lost_state_gets_the_backup_on_a_prediction_and_then_level_thrust():
    config = load_config("quadrotor")
    runtime = Runtime(config, load_filter("quadrotor"))
    runtime.on_state(0.0, [0, 0, 5, 3, 0, 0, 0, 0], age=0.0)
    runtime.on_command(0.0, [1, 0, 0])
    ticks = [runtime.tick(step / 100) for step in range(70)]
    assert [ticks[step].mode for step in (0, 3, 59, 61)] == [Mode.PASS, Mode.BACKUP, Mode.BACKUP, Mode.STOP]
    assert ticks[30].command[0] < 0
    assert ticks[-1].command.tolist() == [0, 0, 0]


@pytest.mark.parametrize(("room", "least"), [((0, 0, 0), 0.7), ((9, 0.1, 0), 0.7 - 2 * 0.1 / 2)])
def test_the_benchmark_finds_a_known_departure(room, least):
    times = np.arange(201) / 100
    states, zeros = np.column_stack([0.35 * times**2, 0.7 * times]), np.zeros(len(times))
    assert least_push(states, zeros, zeros, 0.0, 0.0, np.array(room)) == pytest.approx(least, abs=1e-5)
