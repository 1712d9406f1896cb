"""A bag of ours replays to the commands that it holds."""

import copy
import csv
import json
import random
from collections import Counter

import numpy as np
import pytest
from bag_fixtures import message, read_entries, write_bag
from places import DATA
from replay_fixtures import SECOND, drbcbf_replay, record_eventful_run, refusal_of, summary_of

from drbcbf_ros.api import load_filter
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.bags.offline import record_run
from drbcbf_ros.bags.recording import NOTE_TOPIC, TEXT_TYPE
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation.run import simulate


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    path = tmp_path_factory.mktemp("eventful") / "bag"
    return path, record_eventful_run(path)


@pytest.fixture
def entries(eventful):
    """The eventful run as `ros2 bag record` would have it, without our note."""
    return [entry for entry in read_entries(eventful[0]) if entry[0] != NOTE_TOPIC]


def without(entries, *topics):
    return [entry for entry in entries if entry[0] not in topics]


def on(entries, topic):
    return [content for name, _, content in entries if name == topic]


def counts(summary):
    return [(entry["compared"], entry["differing"], entry["unchecked"]) for entry in summary["comparisons"]]


def simulated(path, name, **overrides):
    config = load_config(name, overrides)
    safety = build_filter(config)
    with record_run(path, config, safety) as on_tick:
        return simulate(config, on_tick, safety)


@pytest.mark.parametrize("name", ["spacecraft", "double_integrator", "ground_robot"])
def test_a_simulated_run_replays_to_its_own_figures(tmp_path, name):
    run = simulated(tmp_path / "bag", name, simulation={"duration": 6.0})
    summary = summary_of(tmp_path / "bag")
    assert (summary["kind"], summary["reproduced"], summary["format"]) == ("reproduction", True, 1)
    assert counts(summary) == [(len(run.times), 0, 0)] * 2
    assert summary["min_h"] == pytest.approx(run.safety.min(), abs=1e-12)
    assert summary["min_h_time"] == pytest.approx(run.times[run.safety.argmin()])
    assert {mode: found["ticks"] for mode, found in summary["modes"].items()} == run.summary()["modes"]
    assert sum(found["time"] for found in summary["modes"].values()) == pytest.approx(run.times[-1])
    assert not (summary["violation"] or summary["partial"] or summary["gaps"] or summary["disturbance"]["exceeded"])


def test_the_standard_filter_is_found_unsafe_and_its_disturbance_over_the_bound(tmp_path):
    run = simulated(tmp_path / "bag", "spacecraft", disturbance_bound=0.0)
    over = np.linalg.norm(run.states, axis=1) > 1
    summary = summary_of(tmp_path / "bag")
    assert summary["violation"] and summary["unsafe_states"] == over.sum()
    assert summary["first_violation_time"] == pytest.approx(run.times[over][0])
    assert summary["disturbance"]["exceeded"] and 0.09 < summary["disturbance"]["estimate"] <= 0.1
    assert drbcbf_replay(tmp_path / "bag")[1].startswith("VIOLATION")


def test_faults_and_live_changes_are_reproduced_and_explained(eventful):
    path, ticks = eventful
    summary = summary_of(path)
    assert counts(summary) == [(241, 0, 0)] * 2 and summary["config_changes"] == 1
    assert Counter({mode: found["ticks"] for mode, found in summary["modes"].items()}) == Counter(
        tick.mode.name for tick in ticks
    )
    starts = {entry["reason"]: entry["start"] for entry in summary["interventions"]}
    assert starts["primary command timeout"] == pytest.approx(2.475, abs=0.03)
    assert starts["state timeout: backup law on the predicted state"] == pytest.approx(9.275, abs=0.03)
    assert starts["the node is shutting down"] == pytest.approx(12)
    assert all(entry["constraints"] for entry in summary["interventions"] if entry["mode"] == "FILTERED")
    assert [(gap["start"], gap["end"]) for gap in summary["gaps"]] == [pytest.approx((8.95, 11))]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_plain_recording_in_any_order_between_topics_is_reproduced(tmp_path, entries, storage):
    lags = {topic: random.Random(topic).randrange(SECOND // 5) for topic, _, _ in entries}
    shuffled = [(f"/robot{topic}", time + lags[topic], content) for topic, time, content in entries]
    summary = summary_of(write_bag(tmp_path / "bag", shuffled, storage))
    assert counts(summary) == [(241, 0, 0)] * 2 and summary["format"] is None


def test_statuses_alone_are_enough(tmp_path, entries, eventful):
    summary = summary_of(write_bag(tmp_path / "bag", without(entries, "/state", "/cmd_primary", "/cmd_safe")))
    measured = [tick.result.safety for tick in eventful[1] if tick.new_state]
    assert counts(summary) == [(241, 0, 0)]
    assert (summary["states"], summary["min_h"]) == (len(measured), pytest.approx(min(measured)))


def test_without_statuses_the_inputs_reproduce_the_output(tmp_path, entries):
    summary = summary_of(write_bag(tmp_path / "bag", without(entries, "/filter_status")))
    ((compared, differing, unchecked),) = counts(summary)
    assert differing == 0 and compared + unchecked == 241
    assert unchecked <= 25  # one second of commands came from a prediction
    assert 0.09 < summary["disturbance"]["estimate"] <= 0.1


@pytest.mark.parametrize("topic", ["/cmd_primary", "/state"])
def test_commands_from_before_the_recorder_heard_an_input_are_no_difference(tmp_path, entries, topic):
    begins = entries[0][1] + 1.5e9
    late = [entry for entry in without(entries, "/filter_status") if entry[0] != topic or entry[1] > begins]
    ((compared, differing, unchecked),) = counts(summary_of(write_bag(tmp_path / "bag", late)))
    assert (differing, compared + unchecked) == (0, 241) and compared > 180


def test_lost_statuses_are_reported_and_are_no_difference(tmp_path, entries):
    lost = [entry for entry in entries if not (entry[0] == "/filter_status" and 100 <= entry[2].tick < 110)]
    summary = summary_of(write_bag(tmp_path / "bag", lost))
    assert counts(summary) == [(231, 0, 0), (231, 0, 10)]
    assert "10 ticks are missing" in summary["warnings"][0]
    assert summary["unknown_mode_time"] == pytest.approx(0.55)


@pytest.mark.parametrize("left_out", ["", "/filter_status"])
def test_it_says_where_a_command_differs(tmp_path, entries, left_out):
    on(entries, "/cmd_safe")[100].wrench.torque.y += 1e-5
    bag = write_bag(tmp_path / "bag", without(entries, left_out))
    summary = summary_of(bag)
    (found,) = summary["comparisons"][-1]["differences"]
    assert summary["reproduced"] is False
    assert (found["topic"], found["commands"], found["time"]) == ("/cmd_safe", 1, pytest.approx(5))
    assert "NOT reproduced" in drbcbf_replay(bag)[1].splitlines()[0]


def test_a_command_from_another_publisher_is_a_difference(tmp_path, entries):
    _, time, genuine = [entry for entry in entries if entry[0] == "/cmd_safe"][100]
    stray = copy.deepcopy(genuine)
    stray.header.stamp.nanosec, stray.wrench.torque.x = 1, 5.0
    summary = summary_of(write_bag(tmp_path / "bag", [*entries, ("/cmd_safe", time + 1, stray)]))
    assert counts(summary) == [(241, 0, 0), (242, 1, 0)]


def test_a_status_is_recomputed_not_believed(tmp_path, entries):
    on(entries, "/filter_status")[20].command = np.array([0.0, np.nan, 0.0])
    on(entries, "/filter_status")[30].state = np.array([0.0])
    summary = summary_of(write_bag(tmp_path / "bag", entries))
    assert [entry["time"] for entry in summary["comparisons"][0]["differences"]] == [pytest.approx(1)]
    assert summary["dropped"][0]["count"] == 1


def test_a_violation_that_the_filter_never_saw_is_found(tmp_path, entries):
    on(entries, "/state")[50].vector.x = 2.0
    assert summary_of(write_bag(tmp_path / "bag", entries))["first_violation_time"] == pytest.approx(2.5)


def test_other_settings_give_what_that_filter_commands_at_the_recorded_states(tmp_path, eventful):
    options = (eventful[0], "--config", "spacecraft", "--set", "margin=lipschitz")
    assert "open-loop" in drbcbf_replay(*options, "--csv", tmp_path / "ticks.csv")[1]
    assert summary_of(*options)["reproduced"] is False
    other = load_filter("spacecraft", margin="lipschitz")
    with (tmp_path / "ticks.csv").open() as file:
        for row, tick in zip(csv.DictReader(file), eventful[1], strict=True):
            safe, recorded = ([float(row[name]) for name in row if name.startswith(k)] for k in ("safe.", "recorded."))
            assert recorded == tick.command.tolist()
            if tick.primary is not None:
                assert safe == pytest.approx(other.step(tick.state, tick.primary).command, abs=1e-6)


def test_another_timeout_goes_through_the_runtime(eventful):
    reasons = [entry["reason"] for entry in summary_of(eventful[0], "--set", "command_timeout=5")["interventions"]]
    assert reasons and "primary command timeout" not in reasons


def test_a_bag_without_a_config_asks_for_one(tmp_path, entries):
    bag = write_bag(tmp_path / "bag", without(entries, "/filter_config")[:300])
    assert "--config" in refusal_of(bag)
    assert summary_of(bag, "--config", "spacecraft")["reproduced"]


@pytest.mark.parametrize("position", [0, 1], ids=["from the start", "as a live change"])
def test_a_bag_cannot_choose_code_to_run(tmp_path, entries, position):
    model, sign = tmp_path / "model.py", tmp_path / "ran"
    model.write_text(f"open({str(sign)!r}, 'w').close()")
    text = on(entries, "/filter_config")[position]
    text.data = text.data.replace("model: spacecraft", f"model: {model}")
    assert "not built in" in refusal_of(write_bag(tmp_path / "bag", without(entries, "/filter_status")))
    assert not sign.exists()


def test_the_user_can_name_the_model_and_keep_the_bags_values(tmp_path):
    model = "drbcbf_ros.models.double_integrator:DoubleIntegrator"
    simulated(tmp_path / "bag", "double_integrator", model=model)
    assert "--set model=" in refusal_of(tmp_path / "bag")
    summary = summary_of(tmp_path / "bag", "--set", f"model={model}")
    assert (summary["kind"], summary["reproduced"]) == ("reproduction", True)


def test_a_bag_cut_short_is_replayed_as_partial(tmp_path, eventful):
    (tmp_path / "cut").write_bytes((eventful[0] / "bag.mcap").read_bytes()[:-50])
    assert summary_of(tmp_path / "cut")["partial"]
    assert "PARTIAL" in drbcbf_replay(tmp_path / "cut")[1]
    assert "PARTIAL" in drbcbf_replay(tmp_path / "cut", "--list")[1]


@pytest.mark.parametrize(
    ("note", "cause"), [('{"format": 2}', "upgrade"), ('{"format": 1}', "damaged"), ("[", "damaged")]
)
def test_a_later_or_damaged_format_is_refused_but_still_lists(tmp_path, note, cause):
    bag = write_bag(tmp_path / "bag", [(NOTE_TOPIC, 1, message(TEXT_TYPE, note))])
    assert cause in refusal_of(bag)
    listed = json.loads(drbcbf_replay(bag, "--list", "--json")[1])
    assert listed["topics"] == [{"name": NOTE_TOPIC, "type": TEXT_TYPE, "count": 1}]


def test_a_bag_of_format_1_still_replays():
    """The file is `record_eventful_run` as the first release wrote it. Never write it again: users keep theirs."""
    summary = summary_of(DATA / "format_1")
    assert (summary["format"], summary["config_changes"], summary["partial"]) == (1, 1, False)
    assert counts(summary) == [(241, 0, 0)] * 2


def test_a_type_that_needs_ros_is_refused_before_a_bag_is_made(tmp_path):
    with pytest.raises(ConfigError, match="only standard types"):
        simulated(tmp_path / "bag", "spacecraft", state={"type": "robot/msg/Rates", "fields": ["x", "y", "z"]})
    assert not (tmp_path / "bag").exists()
