"""The examples, and the pages that show them."""

import re
import shlex

import numpy as np
import pytest
from manual import blocks
from places import ROOT

from benchmarks.truth.cases import CASES, recovered
from drbcbf_ros.api import Mode, load_filter
from drbcbf_ros.assembly.build import build_filter, build_plant, settings_of
from drbcbf_ros.assembly.check import check
from drbcbf_ros.assembly.design import finished
from drbcbf_ros.cli.main import main
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof.backup_set import backup_set_verdicts
from drbcbf_ros.simulation.regions import robust_edge
from drbcbf_ros.simulation.run import simulate

EXAMPLES = ROOT / "examples"


def test_the_tutorial_shows_the_example_and_all_of_its_code_runs(capsys, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    model, program = blocks("tutorial.md", "python")
    assert model == (EXAMPLES / "cartpole.py").read_text()
    assert blocks("tutorial.md", "yaml") == [(EXAMPLES / "cartpole.yaml").read_text()]
    statuses = [main(shlex.split(line)[1:]) for line in "".join(blocks("tutorial.md", "sh")).splitlines()]
    assert statuses == [0, 0, 0, 1]

    def words(text):
        return re.sub(r"(\de-|[\d\s.-])+", " ", text)

    assert words(blocks("tutorial.md", "text")[0].partition("The smallest")[0]) in words(capsys.readouterr().out)
    exec(program, {})
    assert capsys.readouterr().out.startswith(("PASS", "FILTERED"))


@pytest.mark.parametrize("count", [1, 2])
def test_the_written_backups_of_the_models_page_are_proved(tmp_path, count):
    methods = "".join(blocks("models.md", "python")[:count]).splitlines()
    (tmp_path / "own.py").write_text("\n    ".join([(EXAMPLES / "pendulum.py").read_text(), *methods]))
    config = load_config(EXAMPLES / "pendulum.yaml", {"model": str(tmp_path / "own.py")})
    plant = build_plant(config)
    settings = settings_of(config, plant)
    assert {verdict.verdict for verdict in backup_set_verdicts(finished(plant, settings), settings)} == {"proved"}


@pytest.mark.parametrize(
    ("name", "limit", "within"),
    [("cartpole", "position.min", 0.1), ("pendulum", "angle.max", 0.03), ("wall", "position.max", 0.2),
     ("bicycle", "offset.max", 0.1), ("cruise", "headway", 3.0)],
)  # fmt: skip
def test_each_example_is_proved_and_lets_its_planner_come_near_the_limit(name, limit, within):
    config = load_config(EXAMPLES / f"{name}.yaml")
    assert check(config).standing == "proved"
    safety = build_filter(config)
    run, index = simulate(config, safety=safety), safety.constraint_names.index(limit)
    assert run.summary()["safe"]
    assert min(safety.plant.safety(state)[index] for state in run.states) < within
    assert np.mean(run.modes == Mode.BACKUP) < 0.05


def test_a_command_stays_within_a_limit_that_moves_for_as_long_as_it_may_act():
    safety = load_filter(EXAMPLES / "cruise.yaml")
    plant, state = safety.plant, np.array([22.0, 25.0, 70.0])
    result = safety.step(state, [4856.0], time=0.0)
    truth = plant.advance(np.add(state, [0.02, 0, 0]), result.command, 0.03, [0, -0.3])
    assert result.active[0].name == "force.max"
    assert 0.98 * 90000 < result.command[0] * truth[0] <= 90000


def test_the_stored_safe_set_of_the_wall_is_the_closed_forms():
    states = CASES[1].centres(100)
    differing = (states[..., 0] <= robust_edge(states[0, :, 1], 0.08)) != (CASES[1].value(states) >= 0)
    assert differing.sum() <= 5


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_filter_recovers_nine_tenths_of_the_largest_safe_set_and_nothing_outside_it(case):
    states = case.centres(30)
    safe, inside = case.value(states) >= 0, recovered(load_filter(next(iter(case.filters.values()))), states)
    assert not (inside & ~safe).any()
    assert inside.sum() >= 0.9 * safe.sum()
