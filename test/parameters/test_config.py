import runpy

import pytest
import yaml
from places import DATA, ROOT

from drbcbf_ros.api import ConfigError, load_filter
from drbcbf_ros.parameters.config import config_from_text, config_path, load_config, shipped_configs

TEXT = config_path("spacecraft").read_text()


def saved(tmp_path, data):
    path = tmp_path / "robot.yaml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("[12.0, 12.0, 5.0]", "[12, 1.2e1, '5']").replace("max_rate: 1.0", "max_rate: 1"),
        TEXT.replace("flow_step: 0.05", "flow_step: 5e-2").replace("25.0", "025"),
        TEXT.replace("/**:", "my_filter:").replace("osqp", "OSQP"),
        TEXT.replace("/**:", "drbcbf_filter:") + "planner:\n  ros__parameters:\n    speed: 3\n",
        TEXT + "    use_sim_time: true\n",
        TEXT + "    enable_stamped_cmd_vel: true\n",
        TEXT.replace("/**:", "/**:\n  ros__parameters:\n    global_frame: map\ndrbcbf_filter:"),
        TEXT.replace("kg m^2", "kg m\u00b2 \u00c2\u2026horizon: 9").encode("cp1252"),
        TEXT.replace("kg m^2", "\u6163\u6027\u8868").encode("shift_jis"),
    ],
    ids=[
        *("bom", "utf-16", "crlf", "integers", "exponent", "node name", "several nodes", "ros's own", "nav2's own"),
        *("for all nodes", "cp1252 comment", "shift-jis comment"),
    ],
)
def test_files_as_people_save_them_load_alike(tmp_path, data):
    assert load_config(saved(tmp_path, data)) == load_config("spacecraft")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (TEXT.replace("horizon", "horizion"), "unknown parameter 'horizion'; did you mean 'horizon'"),
        (TEXT.replace("    disturbance_bound: 0.1", ""), "'disturbance_bound' must be set"),
        (TEXT + "    horizon: 3.0\n", "'horizon' is set twice"),
        (TEXT + "    plant.max_rate: 3.0\n", "is set twice"),
        (TEXT.replace("1.75", "1,75"), "decimals with a point"),
        (TEXT.replace("1.75", "1:30"), "must be a number"),
        (TEXT.replace("1.75", ".nan"), "must be finite"),
        (TEXT.replace("1.75", "true"), "must be a number"),
        (TEXT.replace("1.75", ""), "not an empty value"),
        (TEXT.replace("bound: 0.1", "bound: -0.1"), "at least 0"),
        (TEXT.replace("local", "global"), "one of local, lipschitz"),
        (TEXT.replace("    horizon", "\thorizon"), "spaces, not tabs"),
        (TEXT.replace("horizon: ", "horizon:\u00a0"), "no-break space"),
        (TEXT.replace("ros__parameters", "ros_parameters"), "outside any node's section"),
        (TEXT.replace("/**:", "a:") + "b:\n  ros__parameters:\n    x: 1\n", "none for /drbcbf_filter"),
        (TEXT.replace("model: spacecraft", "model: fus\u00e9e.py").encode("cp1252"), "line 5 is not UTF-8"),
        (TEXT.replace("model: spacecraft", "model: 'a #\u00e9.py'").encode("cp1252"), "line 5.*is not UTF-8"),
        (TEXT + "    top_speed: 1.0\n", "unknown parameter 'top_speed'"),
        (TEXT + "    config: ground_robot\n", "unknown parameter 'config'"),
        (TEXT.replace("/**:", "/**:\n  ros__parameters:\n    max_hodl: 1\nguard:"), "did you mean 'max_hold'"),
        (TEXT.replace("/**:", "/**:\n  ros__parameters:\n    state.frmae: a\nguard:"), "did you mean 'state.frame'"),
        ("", "empty"),
        ("!!python/object/apply:os.getcwd []", "not valid YAML"),
        ("[" * 10_000, "nested deeper"),
        ("/**: &a {ros__parameters: *a}", "more than|nested"),
        ("#" * 300_000, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, data, words):
    with pytest.raises(ConfigError, match=f"robot.yaml: .*({words})"):
        load_config(saved(tmp_path, data))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"flow_step": 1.75e-6}, "1000000 flow steps; the limit is 10000"),
        ({"alpha": [0]}, "one of them positive"),
        ({"alpha": [1] * 2000}, "the limit is 1000"),
        ({"stop_command": [2, 0, 0]}, "outside the input set"),
        ({"simulation": 3}, "is a group"),
    ],
)
def test_values_that_cannot_work_are_refused_at_construction(overrides, words):
    with pytest.raises(ConfigError, match=f"spacecraft: .*{words}"):
        load_filter("spacecraft", **overrides)


def test_a_mistyped_name_suggests_the_shipped_config():
    with pytest.raises(ConfigError, match="did you mean 'spacecraft'"):
        load_config("spacecarft")


@pytest.mark.parametrize("name", shipped_configs())
def test_shipped_configs_suit_rcl_and_survive_a_round_trip(name):
    def lists(group):
        for value in group.values():
            yield from lists(value) if isinstance(value, dict) else [value] if isinstance(value, list) else []

    document, config = yaml.safe_load(config_path(name).read_text()), load_config(name)
    assert list(document) == ["/**"]
    assert all({type(item) for item in items} in ({float}, {str}) for items in lists(document))
    assert config_from_text(config.to_yaml(), "copy") == config
    assert max(config["state_timeout"], config["command_timeout"]) <= 0.5
    assert config["state_timeout"] + config["prediction_time"] <= 2


def test_the_standard_filter_meets_the_same_disturbance():
    config = load_config("spacecraft", {"simulation.disturbance_size": None, "disturbance_bound": 0.07}).standard()
    assert (config["disturbance_bound"], config["simulation.disturbance_size"]) == (0, 0.07)


def test_the_parameters_page_is_the_schema():
    page = (ROOT / "docs" / "parameters.md").read_text()
    assert runpy.run_path(str(ROOT / "scripts" / "parameters_page.py"))["refreshed"](page) == page


@pytest.mark.parametrize("path", sorted((DATA / "configs-1").iterdir()), ids=lambda path: path.stem)
def test_configs_of_the_first_format_keep_working(path):
    """These copies stand for what users have stored. Never edit them."""
    config = load_config(path)
    assert load_filter(path).step(config["simulation.start"], config["stop_command"]).mode.name == "PASS"
