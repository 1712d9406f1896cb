"""Every command and program in the manual is run here, or is listed with its test or its reason.

A page's commands run in order in one folder, cut short. The files that it takes its reader to have are made on demand.
`ros2` has no wheel. Its lines run wherever it is on the path, and what they ask of us is checked everywhere.
Of a command in the prose that has a placeholder, such as CONFIG, only the verb and the flags are checked.
"""

import importlib
import posixpath
import re
import shlex
import shutil
import signal
import sys
import textwrap
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from manual import PAGES, blocks, fenced, shell_lines, spans
from places import ROOT
from ros_harness import ros_world
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Writer

from drbcbf_ros.assembly.build import build_filter, build_plant
from drbcbf_ros.bags.types import standard_types
from drbcbf_ros.bringup.launch_arguments import FILTER_ARGUMENTS, filter_plan, simulation_arguments, simulation_plan
from drbcbf_ros.cli.main import VERBS, main
from drbcbf_ros.parameters.config import KNOWN_NAMES, config_path, find_parameter, load_config
from drbcbf_ros.parameters.files import parse_yaml
from drbcbf_ros.runtime.topics import topics_of
from drbcbf_ros.simulation.plant import SimulatedPlant

TUTORIAL = "project/test_examples.py::test_the_tutorial_shows_the_example_and_all_of_its_code_runs"
BACKUPS = "project/test_examples.py::test_the_written_backups_of_the_models_page_are_proved"
DEMO = "cli/test_demo.py::test_the_robust_filter_keeps_the_spacecraft_under_its_limit"
SEEING = "replay/test_sources.py::test_the_demo_is_reproduced_to_the_last_bit_and_another_config_is_a_what_if"
PIP = "project/test_packaging.py::test_a_pip_line_of_the_manual_installs_all_that_is_needed"
COLCON = "project/test_packaging.py::test_colcon_installs_code_beside_the_message_with_and_without_symlinks"
SMALL = "project/test_benchmarks.py::test_a_benchmark_runs_in_its_smallest_form"
SOAK = "project/test_benchmarks.py::test_the_soak_is_answered_by_the_node"
BARN = "project/test_benchmarks.py::test_the_barn_benchmark_tells_a_guard_from_none"
BARN_DDS = "project/test_barn_over_dds.py::test_the_node_gets_round_a_post_as_the_library_does"
SCHEMA = "parameters/test_config.py::test_the_parameters_page_is_the_schema"
NAV2 = "bringup/test_launch_files.py::test_the_manuals_launch_file_leaves_the_filter_alone_on_the_bases_topic"
RECORDER = "bringup/test_launch_files.py::test_ros2_run_records_a_filter_that_is_already_running"

# Both tables hold patterns for the start of "PAGE: TEXT".
RUN_BY = {
    r"tutorial\.md: (?!drbcbf (demo|filter))": TUTORIAL,
    r"models\.md: def backup(_set)?\(": BACKUPS,
    r"\S+ (make demo|drbcbf demo spacecraft( --record \w+)?)$": DEMO,
    r"\S+ drbcbf demo lidar_robot( --record \w+)?$": SEEING,
    r"install\.md: (colcon build|source install/)": COLCON,
    r"install\.md: (python3 -m )?pip ": PIP,
    r"\S+ python -m benchmarks( steps|\.(doorway|flow|replay|truth))\b": SMALL,
    r"\S+ python benchmarks/soak\.py": SOAK,
    r"\S+ python -m benchmarks\.barn ": BARN,
    r"\S+ python -m benchmarks\.barn\.over_dds ": BARN_DDS,
    r"\S+ python scripts/parameters_page\.py": SCHEMA,
    r"nav2\.md: import os\n": NAV2,
    r"bags\.md: ros2 run drbcbf_ros recorder ": RECORDER,
}
NOT_RUN = {
    r"\S+ make test$": "it is what runs these tests",
    r"\S+ (make bench|python -m benchmarks --update-docs)$": "it takes ten minutes, and downloads cbfpy",
    r"\S+ (pip install -r benchmarks/|python -m benchmarks\.(arm|quadrotor))": "it downloads MuJoCo, cbfpy or RotorPy",
    r"install\.md: rosdep install": "it needs a binary ROS 2, and changes the system",
}
FINDINGS = (["check", "spacecraft"], ["stress", "spacecraft"])  # the README says that these find a fault
HAS_ROS2 = shutil.which("ros2") is not None

BRIEF = {
    "demo": ["--duration", "0.2"],
    "simulate": ["--duration", "0.5"],
    "stress": ["--episodes", "2", "--duration", "0.2"],
}
COPIES = {
    "my_robot.yaml": "lidar_robot",
    "robot.yaml": "ground_robot",
    "my_arm.yaml": "arm",
}
RECORDINGS = {"run": "lidar_robot", "run1": "spacecraft", "drive1": "lidar_robot"}
PLAIN_BAGS = {"robot.mcap": "ground_robot", "drive.mcap": "ground_robot", "robot.bag": "lidar_robot"}
PLAIN_TOPICS = {"/state": "/odom", "/cmd_primary": "/cmd_vel", "/scan": "/front/scan", "/tf_static": "/tf_static"}

# The config that a page is about, and the names that its programs take as given.
SUBJECTS = {
    "arm.md": "arm",
    "ground-robot.md": "ground_robot",
    "quadrotor.md": "quadrotor",
    "topics.md": "ground_robot",
}
GIVEN = {"arm.md": {"positions": [0.0] * 6, "velocities": [0.0] * 6, "wanted": [0.1] * 6, "stamp": 0.0}}

HELD = """
from drbcbf_ros.api import Model

class Held(Model):
    states, inputs, parameters = ("x", "vx"), ("ax",), ("max_acceleration", "standoff")
    def drift(self, x, p): return [x.vx, 0]
    def actuation(self, x, p): return [0, 1]
    def limits(self, x, p): return {"x": (-5, 5), "vx": (-3, 3), "ax": (-4, 4)}
    def backup_set(self, x, p): return {"held": 1 - 3 * x.x**2 - 2 * x.x * x.vx - x.vx**2}
"""


def subject(page):
    return load_config(SUBJECTS.get(page, "lidar_robot"))


def words_of(line):
    words = shlex.split(line, comments=True)
    return words[1:] if words[:1] == ["scripts/env"] else words


def mentions(page):
    return [words_of(span) for span in spans(page) if re.match(r"(scripts/env|drbcbf|make|python|ros2) ", span)]


def is_whole(words):
    """Whether a mention can be typed as it stands, or else is of a script, which a test must then give its values."""
    if words[0] == "python" or words[:4] == ["ros2", "run", "drbcbf_ros", "recorder"]:
        return True
    has_gap = re.search(r"\b[A-Z]{2,}\b|\.\.\.", " ".join(words))
    return (
        words[0] in ("drbcbf", "ros2") and len(words) > 2 + (words[0] == "ros2") and words[2][0] != "-" and not has_gap
    )


def commands(page):
    """Those of the blocks, and then those of the prose."""
    return [*filter(None, map(words_of, shell_lines(page))), *filter(is_whole, mentions(page))]


def is_listed(table, page, text):
    return any(re.match(pattern, f"{page}: {text}") for pattern in table)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shutil.copy(ROOT / "config" / "arm.urdf", tmp_path / "my_arm.urdf")
    for name, shipped in COPIES.items():
        shutil.copy(config_path(shipped), tmp_path / name)
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield tmp_path
    for number, handler in handlers.items():  # the demo takes them over
        signal.signal(number, handler)


def make_bag(name):
    """One of our recordings, or a robot's own bag that knows nothing of the filter."""
    ours = name if name in RECORDINGS else f"{name}-source"
    assert main(["simulate", (RECORDINGS | PLAIN_BAGS)[name], "--record", ours, *BRIEF["simulate"]]) == 0
    if name in PLAIN_BAGS:
        with AnyReader([Path(ours)]) as bag, Writer(Path(name), version=9) as writer:
            kept = [one for one in bag.connections if one.topic in PLAIN_TOPICS]
            types = standard_types()
            copies = {
                one.id: writer.add_connection(PLAIN_TOPICS[one.topic], one.msgtype, typestore=types) for one in kept
            }
            for one, time, data in bag.messages(kept):
                writer.write(copies[one.id], time, data)


class Reader:
    """One who types a page's commands. What they leave running stays until the next filter, or the page's end."""

    def __init__(self, page, world):
        self.page, self.world, self.filter, self.addresses = page, world, None, {}

    def type(self, words):
        match [self.addresses.get(word, word) for word in words]:
            case ["drbcbf", "filter", config, *options]:
                self.start_filter(config, "drbcbf", "filter", config, "--set", "proof=skip", *options)
            case ["drbcbf", *arguments]:
                run(arguments)
            case ["dask", role, *options, "&"]:
                self.start_dask(role, options)
            case ["ros2", "launch", "drbcbf_ros", *arguments]:
                given = plan(*arguments)
                if HAS_ROS2 and arguments[0] == "filter.launch.py":
                    self.start_filter(given["config"], *words)
                elif HAS_ROS2:
                    log = self.output_of(*words, "duration:=0.2")
                    assert re.search(r"result +(safe|.*no limit was crossed)", log), log
            case ["ros2", "param", "set", node, name, value]:
                change(self.page, node, name, value)
                if HAS_ROS2:
                    assert "successful" in self.ask_of_filter(words)
                    assert list(self.world.get_parameter(node, name)) == parse_yaml(value, self.page)
            case ["ros2", "topic", "info", *_]:
                assert not HAS_ROS2 or "Publisher count: 1\n\nNode name: drbcbf_filter" in self.ask_of_filter(words)
            case _:
                pytest.fail(f"{shlex.join(words)}: run it here, or add it to RUN_BY or NOT_RUN")

    def output_of(self, *command):
        process = self.world.start(*command)
        assert self.world.finish(process) == 0, process.log
        return process.log

    def start_filter(self, config, *command):
        """Waits until it speaks on its output, wherever that has been put."""
        self.stop_filter()
        config = load_config(config)
        kind = topics_of(config, build_plant(config)).safe.type_name.split("/")
        given = dict(word.split(":=", 1) for word in command if ":=" in word)
        output = posixpath.join("/", given.get("namespace", ""), given.get("cmd_safe", "cmd_safe"))
        self.filter = self.world.drbcbf(*command[1:]) if command[0] == "drbcbf" else self.world.start(*command)
        feed = self.world.listen(getattr(importlib.import_module(f"{kind[0]}.msg"), kind[-1]), output)
        feed.next()
        self.world.node.destroy_subscription(feed.subscription)

    def stop_filter(self):
        if self.filter:
            self.filter.signal(signal.SIGINT)
            assert self.world.finish(self.filter) == 0, self.filter.log

    def ask_of_filter(self, words):
        """With no daemon to outlive the test, `ros2` has only a fixed time to discover the node."""
        if not self.filter:
            self.type(["drbcbf", "filter", SUBJECTS[self.page]])
        return self.output_of(*words, "--no-daemon", "--spin-time", "6")

    def start_dask(self, role, options):
        """On free ports, in place of the usual ones."""
        ports = ["--dashboard-address", "127.0.0.1:0", *["--port", "0"] * (role == "scheduler")]
        process = self.world.start(sys.executable, "-m", "dask", role, *options, *ports)
        if role == "scheduler":
            started = re.compile(r"Scheduler at: +(\S+)\n")
            self.world.until(lambda: started.search(process.log), "the scheduler")
            self.addresses["tcp://127.0.0.1:8786"] = started.search(process.log)[1]
        else:
            self.world.until(lambda: "Registered to" in process.log, "a worker")


def run(words):
    verb = words[0]
    if verb == "replay" and not Path(words[1]).exists():
        make_bag(words[1])
    may_find = verb == "explain" or words in FINDINGS
    cores = ["--jobs", "1"] if verb == "stress" and "--scheduler" not in words else []
    assert main([*words, *BRIEF.get(verb, []), *cores]) in (0, may_find), shlex.join(words)
    for flag, path in pairwise(words):
        assert flag not in ("--plot", "--html", "--csv", "--record") or Path(path).exists(), shlex.join(words)


def plan(name, *assignments):
    """All that a launch file decides, short of starting its processes."""
    config = name.removesuffix(".launch.py")
    arguments = FILTER_ARGUMENTS if config == "filter" else simulation_arguments(config)
    defaults = {argument.name: argument.default for argument in arguments}
    given = defaults | dict(word.split(":=", 1) for word in assignments)
    assert given.keys() == defaults.keys()
    if config == "filter":
        assert filter_plan(given).filter
    else:
        with simulation_plan(given) as planned:
            assert planned.processes
    return given


def change(page, node, name, value):
    """The parameter is a live one, and the page's robot can be built with that value."""
    config = subject(page)
    assert node == "/drbcbf_filter"
    assert find_parameter(name, config["model"]).live
    build_filter(config.updated({name: parse_yaml(value, page)}))


def missing_from(words, capsys):
    """The verbs, flags, targets, modules and files that a command names, and that do not exist."""
    flags = {word.partition("=")[0] for word in words if word.startswith("--")}
    match words:
        case ["drbcbf", verb, *_] if verb in VERBS or verb in flags:
            with pytest.raises(SystemExit):
                main([verb, "--help"] if verb in VERBS else ["--help"])
            return flags - set(re.findall(r"--[\w-]+", capsys.readouterr().out))
        case ["drbcbf", verb, *_] if verb.islower():
            return {verb}
        case ["make", *targets]:
            return set(targets) - set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
        case ["python", "-m", module, *_] if module.startswith("benchmarks"):
            path = ROOT / module.replace(".", "/")
            path = path / "__main__.py" if path.is_dir() else path.with_suffix(".py")
        case ["python", script, *_] if script.endswith(".py"):
            path = ROOT / script
        case ["ros2", "launch", "drbcbf_ros", name, *_] if name != "...":
            path = ROOT / "launch" / name
        case _:
            named = (
                word.removeprefix("src/drbcbf_ros/") for word in words if re.search(r"requirements\S*\.\w+$", word)
            )
            return {name for name in named if not (ROOT / name).exists()}
    return flags - set(re.findall(r'"(--[\w-]+)"', path.read_text())) if path.exists() else {path.name}


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_of_a_page_run_in_order(page, folder):
    with ros_world(folder) as world:
        reader = Reader(page, world)
        for words in commands(page):
            if not is_listed(RUN_BY | NOT_RUN, page, " ".join(words)):
                reader.type(words)
        reader.stop_filter()


@pytest.mark.parametrize("page", PAGES)
def test_all_that_a_command_names_exists_in_the_prose_too(page, capsys):
    for words in [*commands(page), *mentions(page)]:
        assert not missing_from(words, capsys), shlex.join(words)


@pytest.mark.parametrize(
    ("page", "program"), [pytest.param(page, text, id=page) for page in PAGES for text in blocks(page, "python")]
)
def test_a_program_gives_a_command(page, program, folder):
    code = compile(program, page, "exec")
    if is_listed(RUN_BY | NOT_RUN, page, program):
        return
    if program.startswith("def "):  # methods, of which a model must have been made
        (folder / "held.py").write_text(HELD + textwrap.indent(program, "    "))
        assert list(build_plant(load_config("examples/wall.yaml", {"model": "held.py"})).anchor) == [0]
        return
    names = dict(GIVEN.get(page, {}))
    exec(code, names)
    assert np.any(names["result"].command)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_a_pages_settings_load(page, folder):
    for text in blocks(page, "yaml"):
        values = parse_yaml(text, page)
        config = subject(page).updated(values["/**"]["ros__parameters"] if "/**" in values else values)
        if "/**" not in values:  # changes to a shipped config, which must leave it whole
            assert SimulatedPlant(config, build_plant(config)).state.size


@pytest.mark.parametrize("page", PAGES)
def test_a_dotted_parameter_exists(page):
    groups = {name.partition(".")[0] for name in KNOWN_NAMES if "." in name}
    names = (match[0] for span in spans(page) if (match := re.match(r"\w+(\.[\w*]+)+", span)))
    ours = [
        name.replace("*", "any")
        for name in names
        if name.partition(".")[0] in groups and not name.endswith(("*", "NAME"))
    ]
    assert not [name for name in ours if not find_parameter(name) and not name.endswith(".py")]


def test_no_block_escapes_and_no_entry_of_the_tables_is_stale():
    assert {kind for page in PAGES for kind, _ in fenced(page)} <= {
        "sh",
        "python",
        "yaml",
        "json",
        "text",
        "mermaid",
        "",
    }
    plain = [text for page in PAGES for kind, text in fenced(page) if kind in ("", "text")]
    assert not [text for text in plain if re.search(r"^(\$|drbcbf|ros2|make|scripts/env|python) ", text, re.MULTILINE)]
    texts = [(page, text) for page in PAGES for text in [*map(" ".join, commands(page)), *blocks(page, "python")]]
    assert not [pattern for pattern in RUN_BY | NOT_RUN if not any(is_listed([pattern], *each) for each in texts)]
    for test in RUN_BY.values():
        path, name = test.split("::")
        assert f"def {name}(" in (ROOT / "test" / path).read_text()
