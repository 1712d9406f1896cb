"""`drbcbf demo`: separate processes over real DDS."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from demo_harness import Demo, wait_until
from rosbags.highlevel import AnyReader

from drbcbf_ros.parameters.config import load_config

RUNS = {
    "robust": ("spacecraft", "--record", "my bag"),
    "standard": ("spacecraft", "--standard"),
    "ground_robot": ("ground_robot", "--record", "my bag"),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The long runs take real time, so they all start at once."""
    folder = tmp_path_factory.mktemp("demo")
    with ExitStack() as stack:
        yield {name: stack.enter_context(Demo(folder / name, *words, "--json")) for name, words in RUNS.items()}


def recorded(demo, topic):
    with AnyReader([demo.folder / "my bag"]) as bag:
        connections = [one for one in bag.connections if one.topic == topic]
        return [bag.deserialize(data, one.msgtype) for one, _, data in bag.messages(connections)]


@pytest.mark.usefixtures("runs")
class TestWhileTheLongRunsGoOn:
    def test_a_filter_that_is_held_back_does_not_change_the_verdict(self, tmp_path):
        with Demo(tmp_path, "double_integrator", "--json") as demo:
            demo.wait_for_samples(50)  # close to full speed, where a second of the same command would overshoot
            filter_id = demo.nodes()["filter"]
            os.kill(filter_id, signal.SIGSTOP)
            time.sleep(1.0)
            os.kill(filter_id, signal.SIGCONT)
            summary = demo.summary()
        assert summary["waited"] > 0.9
        assert -0.1 < summary["final_state"][0] <= summary["state_max"][0] < 0

    def test_ctrl_c_reports_the_run_so_far_and_leaves_nothing(self, tmp_path):
        with Demo(tmp_path, "spacecraft", "--duration", "1000") as demo:
            demo.wait_for_samples(2)
            assert set(demo.nodes()) == {"simulator", "primary", "filter"}
            for _ in range(2):
                os.killpg(demo.process.pid, signal.SIGINT)
            assert (demo.finish(), demo.stderr) == (130, "")
        assert "kernel       compiled" in demo.stdout
        assert "of 20000 ticks" in demo.stdout
        assert demo.left_nothing()

    def test_it_runs_over_dds_for_a_user_of_zenoh(self, tmp_path):
        with Demo(tmp_path, "spacecraft", "--duration", "0.2", "--json", RMW_IMPLEMENTATION="rmw_zenoh_cpp") as demo:
            assert demo.summary()["complete"]

    def test_the_nodes_end_even_if_the_demo_is_killed(self, tmp_path):
        with Demo(tmp_path, "spacecraft", "--duration", "1000") as demo:
            demo.wait_for_samples(2)
            assert len(demo.nodes()) == 3
            demo.process.kill()
            wait_until(lambda: not demo.nodes(), "the nodes to end")

    def test_a_node_that_dies_is_named_and_ends_the_others(self, tmp_path):
        with Demo(tmp_path, "spacecraft", "--duration", "1000") as demo:
            demo.wait_for_samples(2)
            os.kill(demo.nodes()["filter"], signal.SIGKILL)
            assert demo.finish() == 2
        assert demo.stderr.startswith("drbcbf: the filter node ended with status -9 before the run was over")
        assert demo.left_nothing()

    @pytest.mark.parametrize(
        ("arguments", "cause"),
        [
            (["spacecraft", "--duration", "0"], "'simulation.duration'"),
            (["spacecraft", "--disturbance", "wind"], "worst"),
            (["ground_robot", "--disturbance", "paper"], "has no 'paper' disturbance"),
            (["spacecraft", "--record", "scratch"], "exists"),
            (["spacecraft", "--plot", "nowhere/plot.png"], "cannot be written"),
        ],
    )
    def test_bad_input_gets_one_line(self, tmp_path, arguments, cause):
        with Demo(tmp_path, *arguments) as demo:
            assert demo.finish() == 2
        (line,) = demo.stderr.splitlines()
        assert cause in line


def test_the_robust_filter_keeps_the_spacecraft_under_its_limit(runs):
    summary = runs["robust"].summary()
    assert (summary["complete"], summary["compiled"], summary["ticks"]) == (True, True, 500)
    assert 0.95 < summary["peak_state_norm"] < 1.0
    assert (runs["robust"].folder / "demo_spacecraft.png").read_bytes().startswith(b"\x89PNG")
    assert runs["robust"].left_nothing()


def test_the_standard_filter_lets_it_go_over(runs):
    summary = runs["standard"].summary(status=1)
    assert 1.01 < summary["peak_state_norm"] < 1.1


def test_the_bag_holds_the_run_and_replays_to_the_same_commands(runs):
    demo = runs["robust"]
    summary = demo.summary()
    rates = [np.linalg.norm([one.vector.x, one.vector.y, one.vector.z]) for one in recorded(demo, "/state")]
    assert max(rates) == pytest.approx(summary["peak_state_norm"], abs=1e-3)
    command = [sys.executable, "-m", "drbcbf_ros", "replay", demo.folder / "my bag", "--json"]
    report = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert (report["reproduced"], report["violation"]) == (True, False)


@pytest.mark.parametrize("name", ["robust", "ground_robot"])
def test_the_bag_starts_before_the_run(runs, name):
    demo = runs[name]
    ticks = demo.summary()["ticks"]
    assert [len(recorded(demo, topic)) for topic in ("/state", "/cmd_primary")] == [ticks, ticks]


def test_the_ground_robot_comes_up_to_the_fence_and_the_obstacles_but_never_gets_through(runs):
    demo = runs["ground_robot"]
    assert demo.summary()["complete"]
    path = np.array([(one.pose.pose.position.x, one.pose.pose.position.y) for one in recorded(demo, "/state")])
    values = load_config("ground_robot").group("plant")
    gaps = [np.hypot(*(path - (x, y)).T).min() - size for x, y, size in np.reshape(values["obstacles"], (-1, 3))]
    corners = np.reshape(values["fence"], (-1, 2))  # of a rectangle along the axes
    gaps.append(min((path - corners.min(axis=0)).min(), (corners.max(axis=0) - path).min()))
    assert values["radius"] < min(gaps) <= max(gaps) < 1.0


def test_the_ground_robot_gets_its_planners_command_unchanged_in_the_open(runs):
    demo = runs["ground_robot"]
    demo.summary()
    unobstructed = [one for one in recorded(demo, "/filter_status") if one.safety > 1.0 and len(one.primary)]
    assert len(unobstructed) > 100
    assert all(np.array_equal(one.command, one.primary) for one in unobstructed)
    asked, sent = (
        {(one.linear.x, one.angular.z) for one in recorded(demo, topic)} for topic in ("/cmd_primary", "/cmd_safe")
    )
    assert len(asked & sent) > 100
