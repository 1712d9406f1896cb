import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from bag_fixtures import latched_topics
from matplotlib.image import imread
from places import ROOT

from drbcbf_ros.cli.main import main


def test_simulate_exits_1_on_a_violation_and_draws_the_run(drbcbf):
    assert drbcbf("simulate spacecraft --json --set margin=lipschitz --duration 5")[0] == 0
    status, text = drbcbf("simulate spacecraft --standard --plot run.png")
    assert (status, "UNSAFE" in text) == (1, True)
    assert imread("run.png").std() > 0.05


def test_simulate_names_the_nearest_limit_and_draws_each_state_with_its_limits(drbcbf, monkeypatch):
    figures = []
    monkeypatch.setattr("drbcbf_ros.simulation.plots.save", lambda figure, _: figures.append(figure))
    config = shlex.quote(str(ROOT / "examples/cartpole.yaml"))
    _, text = drbcbf(f"simulate {config} --duration 0.02 --set simulation.start=[0.8,0,0,0] --plot run.png")
    assert "s (position.max)" in text
    panels = {axes.get_ylabel(): [line.get_ydata()[0] for line in axes.lines] for axes in figures[0].axes}
    assert list(panels) == ["safety", "position", "angle", "speed", "rate", "force"]
    assert (panels["position"], panels["angle"], panels["speed"]) == ([0.8, -1, 1], [0, -0.35, 0.35], [0])


def test_a_simulated_recording_plays_its_config_to_late_subscribers(drbcbf):
    assert drbcbf("simulate spacecraft --duration 0.2 --record bag")[0] == 0
    assert latched_topics(Path("bag")) == {"/drbcbf_recording", "/filter_config"}


def test_the_version_is_that_of_the_manifest(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert f"<version>{capsys.readouterr().out.removeprefix('drbcbf ').strip()}<" in (ROOT / "package.xml").read_text()


def test_check_exits_0_only_if_all_is_proved(drbcbf):
    assert drbcbf("check spacecraft_certified --json")[1]["standing"] == "proved"
    assert drbcbf("check spacecraft_certified")[0] == 0
    status, text = drbcbf("check spacecraft --effort 0.02")
    assert status == 1
    assert "refuted   the backup law stays in the input set" in text
    assert "at rate_x = " in text


def test_stress_saves_its_worst_run_which_runs_again_to_the_same_depth(drbcbf):
    Path("stress-spacecraft.json").write_text("mine")
    status, found = drbcbf("stress spacecraft --episodes 10 --json")
    assert (status, found["saved"], Path("stress-spacecraft.json").read_text()) == (
        1,
        "stress-spacecraft-2.json",
        "mine",
    )
    status, again = drbcbf(f"stress spacecraft --rerun {found['saved']} --plot worst.png --json")
    assert (status, again["min_h"]) == (1, found["min_h"])
    assert imread("worst.png").std() > 0.05


def test_figures_draws_the_papers_results(drbcbf):
    status, drawn = drbcbf("figures --output out --json")
    assert status == 0
    assert drawn["spacecraft"] == pytest.approx({"peak_rate": 0.9745, "peak_rate_standard": 1.028}, abs=0.005)
    assert all(imread(file).std() > 0.05 for file in drawn["files"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate nowhere.yaml", "no such file"),
        ("check spacecraft --set horizion=1", "did you mean 'horizon'"),
        ("stress spacecraft --set horizon", "write NAME=VALUE"),
        ("simulate spacecraft --plot missing/run.png", "cannot be written"),
        ("simulate spacecraft --duration soon", "must be a number"),
        ("stress spacecraft --rerun missing.json", "cannot be read"),
        ("stress spacecraft --duration 999999", "the limit is"),
    ],
)
def test_bad_input_exits_2_with_one_line(drbcbf, line, words):
    status, text = drbcbf(line)
    assert (status, text.count("\n"), words in text) == (2, 1, True)


def test_the_library_and_simulate_never_import_ros():
    code = "import sys; from drbcbf_ros.cli.main import main; main(['simulate', 'double_integrator'])"
    code += "; print('rclpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "False\n"
    )


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("simulation.start=[2,0,0]", "already unsafe"),
        ("simulation.start=[0.98,0,0]", "ticks: the state is outside the invariant set"),
        ("simulation.period=0.1", "longer than max_hold"),
        ("simulation.disturbance_size=0.06", "larger than disturbance_bound"),
    ],
)
def test_simulate_says_when_the_scenario_is_outside_the_guarantee(drbcbf, setting, words):
    assert words in drbcbf(f"simulate spacecraft_certified --duration 1 --set tube=contraction --set {setting}")[1]
