import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.bringup.description import Process, simulated, simulation
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.nodes.arguments import Arguments
from drbcbf_ros.parameters.config import config_from_text, load_config


def test_a_simulation_is_three_nodes_on_one_config_that_goes_with_it():
    config = load_config("spacecraft", {"disturbance_bound": 0.05, "plant.max_rate": 0.9})
    with simulation(config) as run:
        assert [process.executable for process in run.processes] == ["simulator", "primary", "filter"]
        (path,) = {process.parameters["config"] for process in run.processes}
        with open(path) as file:
            assert dict(config_from_text(file.read(), "copy")) == dict(config)
        assert run.environment["ROS_DOMAIN_ID"] == str(run.domain) != "0"
    assert not run.folder.exists()


def test_a_config_for_a_lifecycle_manager_still_starts_in_a_simulation():
    with simulation(load_config("spacecraft", {"autostart": False})) as run:
        assert load_config(run.processes[-1].parameters["config"])["autostart"]


def test_both_publishers_wait_for_the_recorder_and_it_for_them(tmp_path):
    with simulation(load_config("spacecraft"), record=str(tmp_path / "bag")) as run:
        assert run.processes[0].parameters["wait_for"] == ["drbcbf_primary", "drbcbf_filter", "drbcbf_recorder"]
        assert run.processes[1].parameters["wait_for"] == ["drbcbf_filter", "drbcbf_recorder"]
        assert run.processes[3].parameters["in_simulation"] is True


def test_an_existing_bag_is_refused_before_anything_starts(tmp_path):
    with pytest.raises(DrbcbfError, match="exists"), simulation(load_config("spacecraft"), record=str(tmp_path)):
        pass


@pytest.mark.parametrize(("size", "expected"), [(None, 0.1), (0.0, 0.0), (0.03, 0.03)])
def test_the_standard_filter_meets_the_disturbance_that_it_does_not_assume(size, expected):
    config = simulated(load_config("spacecraft", {"simulation.disturbance_size": size}), standard=True)
    assert (config["disturbance_bound"], config["simulation.disturbance_size"]) == (0.0, expected)


@settings(derandomize=True, deadline=None)
@given(st.text(st.sampled_from("a1 .:=#'\"\\[]{},&*!%$\n\té北\N{ROCKET}"), min_size=1) | st.just("true"))
def test_any_path_reaches_a_node_as_the_same_text(path):
    arguments = Arguments(["--ros-args", *Process("recorder", {"record": path}).ros_arguments])
    assert arguments.parameters("/drbcbf_recorder") == {"record": path}
