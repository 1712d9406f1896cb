"""Suggested bounds, against a base that is written apart from the model and whose true values are known."""

import json
import math
from bisect import bisect_right

import numpy as np
import pytest
from bag_fixtures import write_bag
from places import SHARED
from replay_fixtures import EPOCH, drbcbf_replay, drive, odometry, summary_of, twist

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.bags.offline import record_run
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.replay import suggestions
from drbcbf_ros.simulation.run import simulate

YARD = ("--config", "ground_robot", "--set", "plant.obstacles=[]", "--set", "plant.fence=[-99,-99,99,-99,99,99,-99,99]")
NEATO = SHARED / "bags" / "neato_person_follower.bag"
STEP = 0.002


def run(seed=0, lags=(0.3, 0.45), turn_lag=0.12, dead=0.06, slip=0.15, noise=0.004, period=0.04, jump=0.0, seconds=24):
    """Random steps of command. The speed's lag and the slip change every 8 s; states take 5 to 10 ms to arrive."""
    random, entries = np.random.default_rng(seed), []
    sent, commands, command = [], [], (0.0, 0.0)
    x = y = heading = speed = rate = 0.0
    for index in range(round(seconds / STEP)):
        time, phase = index * STEP, int(index * STEP / 8) % 2
        if index % 650 == 0:
            command = random.uniform(-0.5, 0.5), random.uniform(-1.5, 1.5)
        if index % 25 == 0:
            sent.append(time), commands.append(command)
            content = twist(command[0])
            content.angular.z = command[1]
            entries.append(("/cmd_vel", EPOCH + round(time * 1e9), content))
        if index % round(period / STEP) == 0:
            seen = np.array([x + jump * (time > 12), y, heading, speed, rate]) + random.uniform(-noise, noise, 5)
            content = odometry(EPOCH + round(time * 1e9), seen[0], seen[3])
            pose, content.twist.twist.angular.z = content.pose.pose, seen[4]
            pose.position.y, pose.orientation.z, pose.orientation.w = (
                seen[1],
                math.sin(seen[2] / 2),
                math.cos(seen[2] / 2),
            )
            entries.append(("/odom", EPOCH + round((time + random.uniform(0.005, 0.01)) * 1e9), content))
        wanted = commands[bisect_right(sent, time - dead + 1e-9) - 1] if time >= dead else (0.0, 0.0)
        ground = speed * (1 - slip * phase)
        x, y, heading = (
            x + STEP * ground * math.cos(heading),
            y + STEP * ground * math.sin(heading),
            heading + STEP * rate,
        )
        speed += (wanted[0] - speed) * -math.expm1(-STEP / lags[phase])
        rate += (wanted[1] - rate) * -math.expm1(-STEP / turn_lag)
    return sorted(entries, key=lambda entry: entry[1])


def suggested(*arguments):
    return {entry["parameter"]: entry["value"] for entry in summary_of(*arguments)["suggestions"]}


def settings(values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={json.dumps(value)}")]


@pytest.mark.parametrize(
    "truth",
    [
        {"lags": (0.3, 0.45), "dead": 0.06, "slip": 0.15, "period": 0.04},
        {"lags": (0.1, 0.1), "dead": 0.0, "slip": 0.05, "period": 0.02, "seed": 1, "noise": 0.0, "seconds": 12},
        {"lags": (0.6, 0.4), "dead": 0.2, "slip": 0.3, "period": 0.1, "seed": 2, "jump": 0.5},
    ],
)
def test_the_suggestions_hold_the_true_values_closely_and_end_the_contradictions(tmp_path, truth):
    bag = write_bag(tmp_path / "bag", run(**truth))
    values = suggested(bag, *YARD)
    for (low, high), lags in ((values["plant.speed_lag"], truth["lags"]), (values["plant.turn_lag"], (0.12,))):
        assert 0.65 * min(lags) < low <= min(lags) and max(lags) <= high < 1.4 * max(lags)
    assert truth["period"] + 0.004 <= values["max_hold"] < 1.4 * (truth["period"] + 0.005)
    assert truth["dead"] + 0.01 <= values["max_delay"] < 1.4 * (truth["dead"] + 0.03)
    assert truth["slip"] <= values["disturbance_bound"][0] < 1.5 * truth["slip"]
    assert max(values["disturbance_bound"][2:]) <= 0.1
    assert summary_of(bag, *YARD, "--set", "max_hold=0.15")["contradiction_count"] > 10
    after = summary_of(bag, *YARD, *settings(values))
    assert after["contradiction_count"] == ("jump" in truth) and after["modes"]["BACKUP"]["time"] < 0.2
    assert not after["latency"]["holds_exceeded"]


def test_noise_beyond_state_error_is_found_and_is_no_slip(tmp_path):
    values = suggested(write_bag(tmp_path / "bag", run(noise=0.03, slip=0.0, seconds=20)), *YARD)
    assert all(0.03 <= error < 0.06 for error in values["state_error"])
    assert max(values["disturbance_bound"]) < 0.15


def test_one_wild_speed_is_covered_as_noise(tmp_path):
    entries = run(seconds=10)
    [content for topic, _, content in entries if topic == "/odom"][100].twist.twist.linear.x += 0.2
    bag = write_bag(tmp_path / "bag", entries)
    values = suggested(bag, *YARD)
    assert 0.1 < values["state_error"][3] < 0.3
    assert not summary_of(bag, *YARD, *settings(values))["contradiction_count"]


def test_a_long_bag_is_judged_in_batches_to_the_same_effect(tmp_path, monkeypatch):
    monkeypatch.setattr(suggestions, "_BATCH", 200)
    low, high = suggested(write_bag(tmp_path / "bag", run()), *YARD)["plant.speed_lag"]
    assert 0.2 < low <= 0.3 and 0.45 <= high < 0.6


def test_what_a_bag_does_not_show_is_not_suggested(tmp_path):
    steady = summary_of(write_bag(tmp_path / "steady", drive(3, cmd_vel="/cmd_vel")), *YARD)["suggestions"]
    assert [entry["parameter"] for entry in steady] == ["max_hold", "disturbance_bound"]
    assert (
        steady[1]["value"] == [0.1, 0.1, 0.1, 0.01, 0.1] and "kept for x, y, heading, turn_rate" in steady[1]["basis"]
    )
    assert not suggested(write_bag(tmp_path / "states", drive(3)), *YARD)


@pytest.mark.parametrize("name", ["ground_robot", "spacecraft"])
def test_our_own_recording_gets_suggestions_in_the_text_and_the_report(tmp_path, name):
    config = load_config(name, {"simulation": {"duration": 8.0, "disturbance_size": 0.1}, "disturbance_bound": 0.02})
    with record_run(tmp_path / "bag", config, safety := build_filter(config)) as on_tick:
        simulate(config, on_tick, safety)
    bound = suggested(tmp_path / "bag")["disturbance_bound"]
    assert 0.08 < np.max(bound) < 0.2
    text = drbcbf_replay(tmp_path / "bag", "--html", tmp_path / "report.html")[1]
    assert all(str(bound) in shown for shown in (text, (tmp_path / "report.html").read_text()))


@pytest.mark.skipif(not NEATO.exists(), reason="the public bags are not here")
def test_a_real_robot_is_covered_by_what_is_suggested():
    assert summary_of(NEATO, *YARD, *settings(suggested(NEATO, *YARD)))["contradiction_count"] == 0
