"""Runs that keep every assumption, and that a careless loop would hold back or lock for good."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from seeing import Drive, holonomic, with_sources

from benchmarks.base import Base, drive, toward
from benchmarks.doorway import TARGETS, filter_in
from drbcbf_ros.api import Box, Mode, load_filter
from drbcbf_ros.assembly.build import settings_of
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.models.ground_robot import GroundRobot
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.tubes.velocity.tube import why_not_velocity


class Line:
    """A base that never slips or turns, whose commands act at once. Its samples are off by ``bias``."""

    def __init__(self, x, y, period=0.05, plant=None, **overrides):
        self.safety = load_filter("ground_robot", plant=plant or {}, **overrides)
        self.state, self.period, self.ticks = np.array([x, y, 0.0, 0.0, 0.0]), period, 0

    def drive(self, speed, seconds, bias=(0.0, 0.0)):
        """Returns the speeds that were sent."""
        sent = []
        for _ in range(round(seconds / self.period)):
            result = self.safety.step(self.state + np.r_[bias, 0, 0, 0], [speed, 0.0], time=self.ticks * self.period)
            assert result._contradiction is None
            sent.append(result.command[0])
            change = (self.state[3] - sent[-1]) * math.expm1(-self.period / 0.25)
            self.state += [sent[-1] * self.period - 0.25 * change, 0, 0, change, 0]
            self.ticks += 1
        return np.array(sent)

    def backs_out(self, bias=(0.0, 0.0)):
        start = self.state[0]
        self.drive(-0.3, 3.0, bias)
        return self.state[0] < start - 0.3


@pytest.mark.parametrize("rate", [128, 200, 256, 1024])
def test_a_quick_loop_stops_as_near_and_as_smoothly_as_a_slow_one(rate):
    line = Line(2.3, -1.0, 1 / rate)
    sent = line.drive(0.5, 4.0)
    assert 0.012 < 2.85 - line.state[0] < 0.014
    assert np.abs(np.diff(sent)).sum() < 0.6


@pytest.mark.parametrize("centre", [0.0, 1e5, 5e6])
def test_far_from_the_origin_a_parked_base_keeps_what_it_knows(centre):
    line = Line(centre + 2.0, centre, plant={"fence": centre + 3.0 * np.array([-1, -1, 1, -1, 1, 1, -1, 1])})
    line.drive(0.5, 6.0, bias=(-0.0099, 0.0))
    line.drive(0.0, 60.0)
    assert line.backs_out()


def test_a_second_sample_of_the_same_time_adds_to_what_is_known():
    line = Line(2.0, -1.0)
    line.drive(0.5, 6.0, bias=(-0.0099, 0.0))
    line.drive(0.0, 2.0, bias=(-0.0099, 0.0))
    assert line.safety.step(line.state, [0.0, 0.0], time=(line.ticks - 1) * line.period).mode == Mode.PASS
    assert line.backs_out()


@pytest.mark.parametrize("error", [0.05, 0.1])
@pytest.mark.parametrize("side", [0.0, 0.03, 0.07])
def test_a_sample_that_shifts_sideways_at_a_post_does_not_lock_the_base(error, side):
    line = Line(-1.0, side, plant={"obstacles": [0.0, 0.0, 0.1]}, state_error=error)
    line.drive(0.5, 6.0, bias=(-0.999 * error, 0.0))
    line.drive(0.0, 2.0, bias=(0.0, 0.999 * error))
    assert line.backs_out(bias=(0.0, 0.999 * error))


@pytest.mark.parametrize(("start", "spare", "pushing"), [(-1.0, 0.0115, 30.0), (-0.02, 0.0, 0.0)])
def test_it_backs_out_of_a_door_that_is_just_too_narrow(start, spare, pushing):
    line = Line(start, 0.0, plant={"obstacles": [0.0, 0.45 + spare, 0.3, 0.0, -0.45 - spare, 0.3]})
    line.drive(0.5, pushing)
    assert -0.03 < line.state[0] < 0
    assert line.backs_out()


@pytest.mark.parametrize(
    ("method", "why"),
    [
        ({"backup_set": lambda self, x, p: {"slow": 0.1 - x[3] ** 2}}, "one function for each"),
        ({"input_set": lambda self, p: Box([0.1, -1.0], [0.5, 1.0])}, "may not let it stop"),
    ],
)
def test_the_tube_refuses_a_subclass_that_it_does_not_cover(method, why):
    config = load_config("ground_robot", {"plant": {"obstacles": []}})
    plant = Plant(type("Own", (GroundRobot,), method)(), {**GroundRobot.defaults, **config.group("plant")})
    assert why in why_not_velocity(plant, settings_of(config, plant))


@pytest.mark.parametrize("period", [0.025, 0.04])
def test_the_rounding_of_a_wall_clocks_time_is_no_contradiction(period):
    safety, heading, rate = load_filter("ground_robot", state_error=0.0, disturbance_bound=0.0), 0.0, 0.0
    for tick in range(400):
        turn = 1.5 if tick % 40 < 20 else -1.5
        assert safety.step([0, 0, heading, 0, rate], [0, turn], time=1.8e9 + tick * period)._contradiction is None
        change = (rate - turn) * math.expm1(-period / 0.2)
        heading, rate = heading + turn * period - 0.2 * change, rate + change


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("closing", ["hostile", "random"])
def test_without_a_time_noise_does_not_hold_it(target, closing):
    room, x, y = TARGETS[target]
    safety, base = filter_in(room), Base(room, [x - 0.4, y, 0.2, 0, 0], closing)
    untimed = SimpleNamespace(step=lambda state, command, time: safety.step(state, command))
    drive(base, untimed, lambda state: toward(state, x + 0.45, y), 5.0)
    base.style = "timid"
    drive(base, untimed, lambda state: [-0.2, 0.0], 2.0)
    assert 0 < base.least < 0.06 and base.state[0] < x - 0.3


def among_walls(safety, walls, seed, **start):
    """Each seed has its own noise and its own way of slipping."""
    run = Drive(safety, walls=np.vstack([np.c_[wall, np.roll(wall, -1, axis=0)] for wall in walls]), fan=None, **start)
    safety._forget()
    run.random = np.random.default_rng(seed)
    run.slip = 0.05 * np.exp(1j * run.random.uniform(0, 7))
    return run


def box(west, south, east, north):
    return np.array([[west, south], [east, south], [east, north], [west, north]])


def test_a_rectangle_that_is_pressed_along_a_wall_keeps_the_room_to_leave():
    wall = box(-30, 0.3, 30, 2)
    safety = with_sources(wall={"kind": "keep_out", "points": wall.ravel()})
    for seed in range(12):
        run = among_walls(safety, [wall], seed, start=(0.0, 0.0, 0.1)).go([0.6, 0.2], 3)
        assert run.state[0] > 1.3
        for _ in range(3):
            run.go(run.random.uniform(-0.5, 0.5, 2), 1)
        assert run.go(lambda state: [0.3, -3 * (state[2] + 0.5)], 3).clearance > 0.1 and run.least > 0


def test_a_holonomic_base_that_is_pressed_about_in_a_door_gets_out():
    walls = [box(-0.7, 0.23, 0.7, 3), box(-0.7, -3, 0.7, -0.23)]
    zones = {f"side{i}": {"kind": "keep_out", "points": wall.ravel()} for i, wall in enumerate(walls)}
    safety = holonomic(sources={"scan": {"kind": "none"}} | zones)
    for seed in range(12):
        run = among_walls(safety, walls, seed)
        run.frame, run.errors = 0.999 * run.errors * run.random.choice([-1, 1], 6), 0 * run.errors  # a steady error
        for _ in range(3):
            run.go(run.random.uniform(-1, 1, 3) * (0.1, 0.4, 1.0), 1)
        start = run.go([-0.3, 0.0, 0.0], 2).state[0]
        assert run.go(lambda state: [-0.3, -4 * state[1], -4 * state[2]], 3).state[0] < start - 0.3 and run.least > 0
