"""A node's command line."""

import pytest
import yaml

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.arguments import Arguments, config_of
from drbcbf_ros.parameters.config import config_path

NODE = "/robot1/drbcbf_filter"


def parameters(*words):
    return Arguments(["--ros-args", *map(str, words)]).parameters(NODE)


def saved(folder, sections):
    path = folder / "parameters.yaml"
    path.write_text(yaml.dump({name: {"ros__parameters": values} for name, values in sections.items()}))
    return path


def test_only_the_parameters_are_kept_from_ros():
    arguments = Arguments(["a", "--ros-args", "-p", "b:=1", "-r", "c:=d", "--params-file", "e", "--", "-p"])
    assert (arguments.for_ros, arguments.plain) == (["--ros-args", "-r", "c:=d", "--"], ["a", "-p"])


def test_values_that_rcl_stumbles_over_are_read():
    words = ["-p", "stop_command:=[0, 0.5, 1e-3]", "-p", "state.fields:=[x, y, z]", "--param", "horizon:=2"]
    config = config_of(parameters(*words, "-p", "drbcbf_filter:disturbance_bound:=5e-06"), "spacecraft")
    assert config["stop_command"] == (0.0, 0.5, 0.001)
    assert config["state.fields"] == ("x", "y", "z")
    assert (config["horizon"], config["disturbance_bound"]) == (2.0, 5e-6)


def test_a_parameter_file_alone_or_named_by_config_is_the_whole_config():
    path = config_path("ground_robot")
    from_file = config_of(parameters("--params-file", path, "-p", "horizon:=3"))
    assert from_file == config_of(parameters("-p", "horizon:=3", "-p", f"config:={path}"))
    assert from_file["horizon"] == 3.0


def test_an_error_in_a_parameter_file_names_the_file(tmp_path):
    arguments = Arguments(["--ros-args", "--params-file", str(saved(tmp_path, {"/**": {"model": "m", "horizion": 1}}))])
    with pytest.raises(ConfigError, match=r"parameters\.yaml: unknown parameter 'horizion'; did you mean 'horizon'"):
        config_of(arguments.parameters(NODE), origin=arguments.origin)


def test_a_shared_file_gives_this_node_its_own_section_over_the_common_one(tmp_path):
    sections = {NODE: {"horizon": 2}, "/**": {"horizon": 1, "alpha": (1.0, 2.0)}, "/robot2/*": {"horizon": 3}}
    assert parameters("--params-file", saved(tmp_path, sections)) == {"horizon": 2, "alpha": [1.0, 2.0]}


def test_a_file_for_other_software_is_passed_over(tmp_path):
    assert parameters("--params-file", saved(tmp_path, {"amcl": {"max_beams": 60}})) == {}


def test_a_model_file_is_found_beside_the_parameter_file(tmp_path):
    found = parameters("--params-file", saved(tmp_path, {"/**": {"model": "arm.py"}}))
    assert found == {"model": str(tmp_path / "arm.py")}


@pytest.mark.parametrize("common", [{}, {"/**": {"horizon": 1}}])
@pytest.mark.parametrize("name", ["drbcbf_fitler", "drbcbf_filter", "guard"])
def test_a_mistyped_node_name_does_not_lose_its_limits_in_silence(tmp_path, name, common):
    path = saved(tmp_path, common | {name: {"plant": {"max_rate": 0.5}}})
    with pytest.raises(ConfigError, match=NODE) as refusal:
        parameters("--params-file", path)
    assert name in str(refusal.value).replace(NODE, "")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p"], "needs NAME:=VALUE"),
        (["-p", "horizon=2"], "write it as NAME:=VALUE"),
        (["-p", "other:horizon:=2"], "would be skipped"),
        (["-p", "alpha:=[1,"], "not valid YAML"),
        (["-p", "config:=3"], "name or a path"),
        (["--params-file", "/no/such.yaml"], "cannot be read"),
        ([], "no config"),
    ],
)
def test_a_bad_command_line_is_explained(words, cause):
    with pytest.raises(ConfigError, match=cause):
        config_of(parameters(*words))


@pytest.mark.parametrize("name", ["**", NODE[1:], "/*/drbcbf_filter", "/**/drbcbf_filter"])
def test_ros_wildcards_name_the_node(tmp_path, name):
    assert parameters("--params-file", saved(tmp_path, {name: {"horizon": 2}})) == {"horizon": 2}


def test_what_is_set_for_every_node_and_meant_for_others_is_passed_over(tmp_path, caplog):
    path = saved(tmp_path, {"/**": {"use_sim_time": True, "robot_name": "r1", "enable_stamped_cmd_vel": True}})
    assert parameters("--params-file", path, "-p", "enable_stamped_cmd_vel:=True") == {"use_sim_time": True}
    assert caplog.text.rstrip().endswith("under '/**': robot_name")
