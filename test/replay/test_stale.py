"""Old data in a bag, and a filter with a memory."""

import re

import numpy as np
import pytest
from bag_fixtures import message, read_entries, write_bag
from replay_fixtures import EPOCH, SECOND, drbcbf_replay, drive, odometry, summary_of, twist

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.bags.offline import blank_message, record_run
from drbcbf_ros.bags.recording import NOTE_TOPIC
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.machine import Runtime

ROBOT = ("--config", "ground_robot", "--set", "plant.obstacles=[]")
FAULTS = {
    "frozen": (lambda time: 2.0, "frozen"),
    "creeping": (lambda time: 2.0 + time * 1e-7, "late"),
    "alternating": (lambda time: 2.0 - 0.02 * (round(time * 50) % 2), "jumped back"),
    "behind": (lambda time: 2.0 + (time - 2.0) / 10, "late"),
}


def robot(sampled, until=4.0, ahead=0.0):
    """6 s at 0.4 m/s, with a fault from 2 s on."""
    entries = []
    for index in range(300):
        time = index / 50
        at = sampled(time) if 2.0 < time < until else time
        entries.append(
            ("/odom", EPOCH + index * SECOND // 50, odometry(EPOCH + round((at + ahead) * 1e9), 0.4 * at, 0.4))
        )
        entries.append(("/cmd_vel", EPOCH + index * SECOND // 50 + 1000, twist(0.4)))
    return entries


@pytest.mark.parametrize("ahead", [0.0, -3600.0])
@pytest.mark.parametrize("until", [4.0, 6.0])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_stretch_of_old_states_is_a_gap_and_lets_no_command_through(tmp_path, fault, until, ahead):
    sampled, cause = FAULTS[fault]
    summary = summary_of(write_bag(tmp_path / "bag", robot(sampled, until, ahead)), *ROBOT)
    (gap,) = summary["gaps"]
    assert cause in gap["cause"]
    assert (gap["start"], gap["end"]) == pytest.approx((2.0, min(until, summary["duration"])), abs=0.05)
    assert -0.2 < summary["modes"]["PASS"]["time"] - (2.0 + 6.0 - until) < 0.07


def test_stamps_that_are_late_throughout_name_the_offset_that_cures_them(tmp_path):
    bag = write_bag(tmp_path / "bag", robot(lambda time: time, ahead=-5.0))
    summary = summary_of(bag, *ROBOT)
    assert summary["unobserved_time"] == pytest.approx(5.98) and not summary["modes"]["PASS"]["ticks"]
    cure = re.search(r"--set (\S+)\.$", summary["warnings"][0])[1]
    for setting in (cure, "state.use_stamps=false"):
        assert not summary_of(bag, *ROBOT, "--set", setting)["gaps"]


def test_old_commands_are_not_passed_on(tmp_path):
    entries = drive(4)
    for _, time, _ in entries[:]:
        header = blank_message("std_msgs/msg/Header")
        header.stamp.sec, header.stamp.nanosec = divmod(time - 4 * SECOND, SECOND)
        entries.append(("/cmd_vel", time + 1, message("geometry_msgs/msg/TwistStamped", header, twist(0.4))))
    assert not summary_of(write_bag(tmp_path / "bag", entries), *ROBOT)["modes"]["PASS"]["ticks"]


@pytest.mark.parametrize("left_out", ["", "/filter_status"])
def test_where_an_earlier_release_acted_on_a_frozen_state_it_says_so(tmp_path, left_out):
    """That release is this one given no stamps, less the parameters that it lacked."""
    config = load_config("spacecraft")
    runtime = Runtime(config, safety := build_filter(config))
    with record_run(tmp_path / "run", config, safety) as record:
        for index in range(200):
            runtime.on_state(index / 50, [0.1, 0.0, 0.0])
            runtime.on_command(index / 50, [0.25, 0.0, 0.0])
            record(runtime.tick(index / 50))
    entries = [entry for entry in read_entries(tmp_path / "run") if entry[0] not in (NOTE_TOPIC, left_out)]
    states = [content for topic, _, content in entries if topic == "/state"]
    for state in states[100:]:
        state.header.stamp = states[100].header.stamp
    for topic, _, content in entries:
        if topic == "/filter_config":
            content.data = re.sub(r".*(use_stamps|idle_after).*\n", "", content.data)
    summary = summary_of(bag := write_bag(tmp_path / "bag", entries))
    (stretch,) = summary["corrections"]
    assert summary["reproduced"] and [gap["cause"] for gap in summary["gaps"]] == ["frozen: the stamp repeats"]
    assert (stretch["start"], stretch["end"]) == pytest.approx((2.0 + config["state_timeout"], 3.98), abs=0.03)
    assert "acted on data that was too old" in drbcbf_replay(bag)[1].splitlines()[0]


@pytest.fixture(scope="module")
def remembering(tmp_path_factory):
    """A noisy robot pushes at the fence, through lost samples, a pose jump into it, live changes and a pause."""
    path, random = tmp_path_factory.mktemp("memory") / "bag", np.random.default_rng(0)
    config = load_config("ground_robot", {"idle_after": 0.2})
    runtime, state = Runtime(config, safety := build_filter(config)), np.array([2.5, -1.0, 0.0, 0.0, 0.0])
    changes = {230: {"command_timeout": 0.1}, 260: {"plant.obstacles": [0.0, 0.0, 0.2]}}
    with record_run(path, config, safety) as record:
        for index in range(500):
            now = index * 0.02 + random.uniform(0.0, 0.005)
            state[0] += 0.06 * (index == 200)
            if index in changes:
                before, config = config, config.updated(changes[index])
                runtime.reconfigure(config, safety := safety if config.has_filter_of(before) else build_filter(config))
                record.reconfigure(now, config, safety)
            if not 80 < index < 90:
                runtime.on_state(now, state + random.uniform(-0.003, 0.003, 5), age=now - index * 0.02)
            if not 350 < index < 450:
                runtime.on_command(now, [0.5 if index < 300 else -0.1, 0.2])
            for later in (now, now + 0.007):
                tick = runtime.stop(later, "the node was deactivated") if index == 140 else runtime.tick(later)
                if not tick.silent:
                    record(tick)
            state = safety.plant.advance(state, tick.command, 0.02)
    return path


def test_a_filter_with_a_memory_is_reproduced_to_the_bit(remembering):
    summary = summary_of(remembering)
    assert [(entry["max_difference"], entry["unchecked"]) for entry in summary["comparisons"]] == [(0.0, 0)] * 2
    assert summary["ticks"] < 950 and any(entry["reason"].startswith("idle") for entry in summary["interventions"])


def test_a_contradiction_and_the_recovery_after_it_are_reported(remembering, tmp_path):
    summary = summary_of(remembering)
    (found,) = summary["contradictions"]
    assert (found["state"], found["time"]) == ("x", pytest.approx(4.0, abs=0.01)) and 0.03 < found["size"] < 0.06
    assert summary["recovery_time"] > 0.5
    text = drbcbf_replay(remembering, "--html", tmp_path / "report.html")[1]
    for shown in (text, (tmp_path / "report.html").read_text()):
        assert "CONTRADICTED by 1 sample" in shown and "recovering for" in shown


def test_a_recording_that_starts_late_is_not_blamed_for_what_the_filter_remembered(remembering, tmp_path):
    entries = [e for e in read_entries(remembering) if e[0] != "/filter_status" or e[2].tick > 421]
    summary = summary_of(write_bag(tmp_path / "bag", entries))
    assert summary["reproduced"] and summary["comparisons"][0]["unchecked"]
    assert "remembered" in summary["warnings"][0]


def test_joints_in_separate_messages_among_others_leave_no_gap(tmp_path):
    entries = []
    for index in range(100):
        for order, name in enumerate(("finger", "a", "b")):
            content, time = blank_message("sensor_msgs/msg/JointState"), EPOCH + index * SECOND // 50 + order * 1000
            content.header.stamp.sec, content.header.stamp.nanosec = divmod(time, SECOND)
            content.name, content.position = [name], np.array([-1.0])
            entries.append(("/joint_states", time, content))
    fields = ("--set", "state.type=JointState", "--set", "state.fields=['position[a]', 'position[b]']")
    summary = summary_of(write_bag(tmp_path / "bag", entries), "--config", "double_integrator", *fields)
    assert (summary["states"], summary["gaps"], summary["dropped"]) == (100, [], [])
