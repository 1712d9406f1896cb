"""The benchmark's arithmetic and its comparisons are right. Nothing here depends on how long anything takes."""

import importlib
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import ROOT

from benchmarks import __main__ as bench
from benchmarks import doorway, steps, tables, targets, timing
from benchmarks.barn import __main__ as barn
from benchmarks.barn import worlds
from benchmarks.peers import with_scipy
from benchmarks.processes import BenchmarkError, Child
from benchmarks.ros import latency
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate


@pytest.mark.parametrize("bound", [0.1, 0.0])
def test_the_scipy_peer_gives_our_commands(bound):
    config = load_config("spacecraft", {"disturbance_bound": bound})
    run, step = simulate(config), with_scipy.make(steps.problem_of(config))
    _, commands = timing.time_ticks(step, run.states[::5], run.primaries[::5])
    assert np.abs(run.commands - run.primaries)[::5].max() > 0.5
    np.testing.assert_allclose(commands, run.commands[::5], atol=2e-4)


def test_several_rows_bind_at_each_chosen_tick_and_a_second_solver_agrees():
    config, ticks = load_config("spacecraft"), steps.several_rows(30)
    safety, peer = build_filter(config), with_scipy.make(steps.problem_of(config))
    for state, primary in zip(*ticks, strict=True):
        result = safety.step(state, primary)
        assert sum(not row.name.startswith("torque") for row in result.active) >= 2
        np.testing.assert_allclose(result.command, peer(state, primary), atol=1e-2)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 8), st.integers(1, 4))
def test_every_contender_takes_every_place_equally_often(count, cycles):
    order = list(timing.in_turns(range(count), count * cycles))
    places = Counter((name, index % count) for index, name in enumerate(order))
    assert len(places) == count**2
    assert set(places.values()) == {cycles}


def ratio_to(**medians):
    rows = {name: {steps.ALL: {"median": median}} if median else {} for name, median in medians.items()}
    return targets.speed_up(rows, "ours", [name for name in rows if name != "ours"])


def test_ours_is_compared_with_the_peers_quickest_set_up():
    assert ratio_to(ours=5.0, robust=100.0, standard=40.0) == 8


def test_a_peer_that_failed_in_one_run_leaves_its_target_unmeasured():
    ratio = ratio_to(ours=5.0, robust=100.0, standard=None)
    assert targets.Target("faster", [20.0, ratio], 10, at_least=True).verdict == "not measured"


def test_one_run_that_misses_is_a_miss_and_shows_in_the_range():
    target = targets.Target("faster", [14.7, 9.8, 12.0], 10, at_least=True)
    assert (target.verdict, tables.span(target.values)) == ("MISSED", "9.80 to 14.7")


@pytest.mark.parametrize(
    ("value", "at_least", "verdict"),
    [
        (9.99, True, "MISSED"),
        (10, True, "met"),
        (10.01, False, "MISSED"),
        (10, False, "met"),
        (np.nan, False, "MISSED"),
    ],
)
def test_a_target_is_judged_on_the_unrounded_value(value, at_least, verdict):
    assert targets.Target("what", [value], 10, "times", at_least).verdict == verdict


def test_unanswered_states_lower_the_rate_and_stay_out_of_the_latency():
    pairs = [(0.0, 0.0005), (0.001, None), (0.002, 0.0027), (0.003, 0.0036)]
    summary = latency.summarise([(pairs, 0.5)])
    assert summary["sent_rate"] == pytest.approx(1000)
    assert summary["answered_rate"] == pytest.approx(750)
    assert summary["latency"]["median"] == pytest.approx(600)


def test_filling_a_page_replaces_only_its_blocks():
    page = "a\n<!-- bench one -->\nold\n<!-- end -->\nb\n<!-- bench two -->\n<!-- end -->\n"
    filled = tables.fill(page, {"one": r"\1", "two": "2"})
    assert filled == "a\n<!-- bench one -->\n\\1\n<!-- end -->\nb\n<!-- bench two -->\n2\n<!-- end -->\n"
    with pytest.raises(BenchmarkError, match="'two'"):
        tables.fill(page, {"one": "1"})


def test_a_block_without_an_end_swallows_no_prose():
    page = "<!-- bench one -->\nprose\n<!-- bench two -->\n<!-- end -->"
    assert "prose" in tables.fill(page, {"one": "1", "two": "2"})


def test_a_child_that_fails_is_reported_with_its_exception():
    command = [sys.executable, "-c", "raise ValueError('no luck')"]
    with Child("peer", command) as child, pytest.raises(BenchmarkError, match="peer ended: ValueError: no luck"):
        child.ask("run")


@pytest.mark.parametrize("text", ["", "[]", '{"machine": 1}'])
def test_results_that_are_not_ours_are_refused(text, tmp_path, capsys):
    (tmp_path / "results.json").write_text(text)
    assert bench.main(["--load", str(tmp_path / "results.json"), "--output", str(tmp_path)]) == 2
    assert "is not a results.json of this benchmark" in capsys.readouterr().err


def not_installed(name):
    raise BenchmarkError(f"{name} is not installed")


def first_case_only(name):
    """A stand-in for one of doorway's loops: the first case is run, and answers for the rest."""
    function, results = getattr(doorway, name), []

    def answer(*arguments, **overrides):
        if not results:
            results.append(function(*arguments, **overrides, **{"control": {"episodes": 1}}.get(name, {})))
        return results[0]

    return answer


SMALLEST = {  # a module's arguments, what is changed to cut it short, and a part of its report
    "__main__": (["steps", "--quick", "--output", "."], {"peers.environments.python_of": not_installed}, "plot: "),
    "doorway": (
        [],
        {f"doorway.{name}": first_case_only(name) for name in ("door", "stop", "leave", "control")},
        "truth: 0 of 1 ",
    ),
    "flow.__main__": (["spacecraft"], {}, r"flow: share of the safe set 0\.[5-9]"),
    "replay": (["--seconds", "1"], {}, r"states and commands alone +1 +200 "),
    "truth.__main__": (["--plot", "truth.png"], {"truth.__main__._CELLS": 10}, r"(recovered; 0 of .*){4}"),
}


@pytest.mark.parametrize("name", SMALLEST)
def test_a_benchmark_runs_in_its_smallest_form(name, monkeypatch, tmp_path, capsys):
    arguments, changes, expected = SMALLEST[name]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    for target, value in changes.items():
        monkeypatch.setattr(f"benchmarks.{target}", value)
    assert not importlib.import_module(f"benchmarks.{name}").main()
    assert re.search(expected, capsys.readouterr().out, re.DOTALL)


def test_the_soak_is_answered_by_the_node():
    """Its verdicts are about time, as is its giving up on a starved node, so neither counts here."""
    command = [sys.executable, ROOT / "benchmarks" / "soak.py", "--seconds", "2", "--rate", "100"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert "median ms" in done.stdout and "Traceback" not in done.stderr, done.stderr


def test_the_barn_benchmark_tells_a_guard_from_none(tmp_path, capsys):
    path = [[0.0, 0.0], [-0.15, 1.0], [-0.15, 3.0], [0.0, 5.0]]
    np.savez(
        tmp_path / "barn300.npz", centres=[[-0.36, 2.5]], centre_offsets=[0, 1], radius=0.075, paths=path,
        path_offsets=[0, 4], start=[0.0, 0.0, 1.57], goal=[0.0, 5.0], goal_tolerance=1.0,
    )  # fmt: skip
    barn.main([str(tmp_path)])
    report = capsys.readouterr().out
    for row in ("careful | none | 1 | 0 | 0", "careless | none | 0 | 0 | 1", "careless | filter | 1 | 0 | 0"):
        assert f"| {row} |" in report
    with pytest.raises(BenchmarkError, match="cannot be read"):
        worlds.load(tmp_path / "nowhere")
