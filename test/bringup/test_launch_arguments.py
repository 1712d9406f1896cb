"""What the launch files decide, tested where `launch` is not installed. test_launch_files.py runs them under it."""

from pathlib import Path

import pytest

from drbcbf_ros.bringup.launch_arguments import (
    FILTER_ARGUMENTS,
    filter_plan,
    shared_with,
    simulation_arguments,
    simulation_plan,
    take,
)
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.parameters.config import load_config


def given(arguments, **values):
    return {name: default for name, _, default in arguments} | values


def plan_of(**values):
    return filter_plan(given(FILTER_ARGUMENTS, **{"config": "ground_robot"} | values))


def test_by_default_the_filter_runs_alone_on_its_own_topics():
    plan = plan_of()
    assert (plan.filter.executable, list(plan.filter.parameters)) == ("filter", ["config"])
    assert (plan.followers, plan.namespace, plan.remappings) == ([], None, [])


def test_the_recorder_follows_the_filter_with_its_config_and_clock(tmp_path):
    plan = plan_of(record=str(tmp_path / "bag"), use_sim_time="TRUE", cmd_safe="cmd_vel", remappings="a:=b, c:=/d")
    (recorder,) = plan.followers
    assert plan.filter.parameters["use_sim_time"] is True
    assert recorder.parameters == plan.filter.parameters | {"record": str(tmp_path / "bag"), "in_simulation": False}
    assert plan.remappings == [("cmd_safe", "cmd_vel"), ("a", "b"), ("c", "/d")]


@pytest.mark.parametrize("word", ["false", "False", "FALSE", "no", "off", "None", " "])
def test_a_word_for_no_records_nothing(word):
    assert plan_of(record=word).followers == []
    with simulation_plan(given(simulation_arguments("spacecraft"), record=word)) as run:
        assert [process.executable for process in run.processes] == ["simulator", "primary", "filter"]


def test_a_word_for_yes_records_to_a_new_folder_each_time_and_a_path_is_a_path():
    first, second, *paths = (
        Path(plan_of(record=word).followers[0].parameters["record"]) for word in ("true", "True", "./false", "1")
    )
    assert first != second
    assert (first.parent, first.name[:9]) == (Path.cwd(), "drbcbf_20")
    assert paths == [Path.cwd() / "false", Path.cwd() / "1"]


@pytest.mark.parametrize("namespace", ["/", "a", "/fleet/robot_1", "robot1/"])
def test_a_namespace_is_passed_on(namespace):
    assert plan_of(namespace=namespace).namespace == namespace


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"config": "ground_robt"}, "did you mean 'ground_robot'"),
        ({"remappings": "imu"}, "not a remapping"),
        ({"namespace": "robot-1"}, "not a ROS namespace"),
        ({"namespace": "a//b"}, "not a ROS namespace"),
        ({"use_sim_time": "maybe"}, "use_sim_time: must be true or false"),
        ({"record": "/"}, "exists"),
    ],
)
def test_a_bad_argument_of_the_filter_is_refused_before_any_node_is_made(values, cause):
    with pytest.raises(DrbcbfError, match=cause):
        plan_of(**values)


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"duration": "soon"}, "simulation.duration"), ({"domain_id": "300"}, "domain"), ({"standard": "y"}, "standard")],
)
def test_a_bad_argument_of_a_simulation_is_refused(values, cause):
    with pytest.raises(DrbcbfError, match=cause), simulation_plan(given(simulation_arguments("spacecraft"), **values)):
        pass


def test_a_simulation_takes_its_options():
    options = {"standard": "True", "duration": "2", "disturbance": "worst", "domain_id": "42"}
    with simulation_plan(given(simulation_arguments("spacecraft"), **options)) as run:
        config = load_config(run.processes[0].parameters["config"])
    assert [config[name] for name in ("disturbance_bound", "simulation.duration")] == [0.0, 2.0]
    assert (config["simulation.disturbance"], run.whereabouts.split()[0]) == ("worst", "ROS_DOMAIN_ID=42")


def test_parameters_for_all_nodes_neither_stop_the_filter_nor_override_its_arguments():
    """A near miss of one of ours goes through, for the node to refuse."""
    kept = [("horizon", 1.0), ("horizion", 1.0), ("plant.radius", 0.3), "all.yaml"]
    shared = [("robot_name", "a"), ("enable_stamped_cmd_vel", True), ("config", "b"), ("use_sim_time", True), *kept]
    notes = []
    assert shared_with(plan_of(use_sim_time="false").filter, shared, notes.append) == kept
    assert notes == ["drbcbf_filter: taken as meant for other nodes: robot_name"]
    assert ("use_sim_time", True) in shared_with(plan_of().filter, shared, notes.append)


class TestTwoIncludesInOneScope:
    FIRST = given(FILTER_ARGUMENTS, config="a", namespace="left", state="odom", cmd_safe="/left", use_sim_time="true")

    def second(self, command_line=(), **values):
        self.scope, self.notes = dict(self.FIRST), []
        assert take(FILTER_ARGUMENTS, self.scope, command_line, self.notes.append) == self.FIRST
        self.scope.update(values)
        return take(FILTER_ARGUMENTS, self.scope, command_line, self.notes.append)

    def test_the_second_inherits_only_the_clock_and_is_told_what_it_does_not(self):
        values = self.second(config="b", namespace="right", state="odom")
        assert values == given(FILTER_ARGUMENTS, config="b", namespace="right", state="odom", use_sim_time="true")
        assert [note.split()[0] for note in self.notes] == ["cmd_safe:=/left"]

    def test_the_including_file_still_sees_every_value(self):
        self.second(config="a")
        assert self.scope == self.FIRST

    def test_the_command_line_is_for_both(self):
        values = self.second(["state:=odom"], config="b")
        assert (values["state"], values["cmd_safe"]) == ("odom", "")

    def test_a_second_simulation_has_its_own_default_config(self):
        scope = given(simulation_arguments("spacecraft"))
        take(simulation_arguments("spacecraft"), scope, [], pytest.fail)
        assert take(simulation_arguments("ground_robot"), scope, [], pytest.fail)["config"] == "ground_robot"
