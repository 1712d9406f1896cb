"""What pip and colcon install, used from outside the checkout."""

import ast
import importlib.metadata
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from xml.etree import ElementTree

import pytest
from demo_harness import Demo
from manual import shell_lines
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from places import ROOT

VERSION = f"drbcbf {ElementTree.parse(ROOT / 'package.xml').findtext('version')}\n"
ADDED = (
    "drbcbf_ros/core/new.h",
    "drbcbf_ros/core/no_package/deep/new.c",
    "drbcbf_ros/core/no_package/deep/new.h",
    "config/new.urdf",
    "config/maps/floor [2].pgm",
    "config/maps/floor.yaml",
)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {str(path.relative_to(folder)) for path in paths}


def search_path_without_this_package():
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [folder for folder in folders if folder and not Path(folder, "drbcbf_ros").exists()]


def requirements(name):
    lines = (ROOT / "requirements" / name).read_text().replace("\\\n", " ").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


@pytest.fixture
def sources(tmp_path):
    """A copy, since both builds write beside the sources. It has more files, of kinds that builds tend to drop."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
    copy = shutil.copytree(ROOT, tmp_path / "work space" / "src" / "drbcbf_ros", ignore=unwanted)
    for name in ADDED:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_text(name)
    return copy


def package_files(sources):
    return files_in(sources / "drbcbf_ros") | {f"config/{name}" for name in files_in(sources / "config")}


def new_environment(folder):
    """The variables of an offline virtual environment that has the project's packages, and not the project."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    ours = [path for path in sys.path if path.endswith("-packages") and not Path(path, "drbcbf_ros").exists()]
    (packages / "borrowed.pth").write_text("\n".join(ours))
    (folder / "bin" / "pip").write_text('#!/bin/sh\nexec python -m pip "$@"\n')
    (folder / "bin" / "pip").chmod(0o755)
    return os.environ | {
        "PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(search_path_without_this_package()),
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip takes this for "isolation: no"
        "PIP_NO_CACHE_DIR": "1",
    }


def as_archived(sources, folder):
    """The sources after a trip through their archive."""
    run(sys.executable, "-c", "from setuptools import build_meta; build_meta.build_sdist('dist')", cwd=sources)
    run("tar", "xf", *sources.glob("dist/*.tar.gz"), cwd=folder)
    return next(folder.glob("drbcbf?ros-*"))


def published(sources):
    """The address of a git repository that holds them."""
    for command in ("init", "add .", "-c user.name=test -c user.email=test -c commit.gpgsign=false commit -m all"):
        run("git", *command.split(), cwd=sources)
    return sources.as_uri()


def has_ros_extra():
    installed = {canonicalize_name(one.name): one.version for one in importlib.metadata.distributions()}
    return all(installed.get(one.name, "0") in one.specifier for one in applying("ros.in", "3.11"))


PIP_LINES = [
    line.partition(" #")[0].strip() for line in shell_lines("install.md") if re.match("(python3 -m )?pip ", line)
]


@pytest.mark.parametrize("command", PIP_LINES)
def test_a_pip_line_of_the_manual_installs_all_that_is_needed(command, sources, tmp_path):
    folder = sources
    if "[ros]" in command and not has_ros_extra():
        pytest.skip("the `ros` extra cannot be had offline, since the ROS here is another")
    environment = new_environment(tmp_path / "venv")
    if " -r src/" in command:
        report = run("bash", "-c", command, cwd=sources.parents[1], env=environment)
        assert all(f"satisfied: {name}" in report for name in ("osqp", "daqp", "crival", "numpy=="))
        return
    if "git+" in command:
        environment["URL"], folder = published(sources), tmp_path
    elif "pip wheel" in command:
        folder = as_archived(sources, tmp_path)
    run("bash", "-c", command, cwd=folder, env=environment)
    (package,) = tmp_path.glob("venv/lib/*/site-packages/drbcbf_ros")
    assert files_in(package) == package_files(sources)
    assert run(tmp_path / "venv/bin/drbcbf", "--version", cwd="/", env=environment) == VERSION
    if "pip wheel" in command:
        runs_the_demo_without_the_generated_message(tmp_path, environment["PYTHONPATH"])


def runs_the_demo_without_the_generated_message(folder, search_path):
    installed = {"python": folder / "venv/bin/python", "PYTHONPATH": search_path}
    with Demo(folder / "run", "double_integrator", "--duration", "2", "--json", **installed) as demo:
        demo.wait_for_samples(1)
        (log,) = demo.folder.glob("scratch/*/filter.log")
        assert log.read_text().count("FilterStatus") == 1
        summary = demo.summary()
    assert summary["modes"]["PASS"] > 0
    assert summary["modes"]["FILTERED"] > 0


@pytest.mark.skipif(importlib.util.find_spec("colcon_core") is None, reason="colcon is not installed")
def test_colcon_installs_code_beside_the_message_with_and_without_symlinks(sources):
    workspace, before = sources.parents[1], files_in(sources)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path_without_this_package()), "MAKEFLAGS": "-j2"}
    for base, options in (("copied", []), ("linked", ["--symlink-install"])):
        run(sys.executable, "-m", "colcon", "build", "--install-base", base, *options, cwd=workspace, env=environment)
        shutil.rmtree(workspace / "build/drbcbf_ros/ament_cmake_python")  # the one part that the two cannot share
        prefix = workspace / base / "drbcbf_ros"
        (package,) = (path.parent for path in prefix.glob("**/drbcbf_ros/api.py"))
        assert files_in(package) > package_files(sources)
        assert (package / "api.py").is_symlink() == bool(options)
        assert files_in(prefix / "lib/drbcbf_ros") == {"drbcbf", "filter", "primary", "recorder", "simulator"}
        assert files_in(prefix / "share/drbcbf_ros/config") == files_in(sources / "config")
        assert files_in(prefix / "share/drbcbf_ros/launch") == files_in(sources / "launch")

        # The workspace's own setup file fails if Python's path has a space in it, so this is the package's.
        sourced = ("bash", "-c", f'source {base}/drbcbf_ros/share/*/package.bash && cd "$0" && exec "$@"')
        command = (prefix / "lib/drbcbf_ros/drbcbf", "simulate", "spacecraft", "--json")
        assert json.loads(run(*sourced, "/", *command, cwd=workspace, env=environment))["safe"]
        assert run(*sourced, "/", command[0], "--version", cwd=workspace, env=environment) == VERSION
        load = "from drbcbf_ros.nodes.messages import status_class; print(status_class().BACKUP)"
        for folder in ("/", sources):  # in the sources, Python finds their drbcbf_ros first
            assert run(*sourced, folder, sys.executable, "-c", load, cwd=workspace, env=environment) == "2\n"
    collecting = environment | {"PYTEST_ADDOPTS": "--collect-only -q -p no:cacheprovider"}
    checks = ("--install-base", base, "--return-code-on-test-failure", "--event-handlers", "console_direct+")
    assert "tests collected" in run(sys.executable, "-m", "colcon", "test", *checks, cwd=workspace, env=collecting)
    assert files_in(sources) == before


def test_every_import_is_a_declared_dependency():
    imported = set()
    for path in (ROOT / "drbcbf_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    modules = {name.partition(".")[0] for name in imported} - {*sys.stdlib_module_names, "compression", "drbcbf_ros"}
    renamed = {"yaml": "pyyaml", "ival": "crival", "backports": "backports.zstd", "mpl_toolkits": "matplotlib"}
    renamed["PIL"] = "pillow"
    for_pip = {Requirement(line).name for name in ("library.in", "cluster.in") for line in requirements(name)}
    for_ros = {tag.text for tag in ElementTree.parse(ROOT / "package.xml").getroot() if tag.tag.endswith("depend")}
    assert {renamed.get(name, name) for name in modules} - for_pip - for_ros == set()


def applying(name, python):
    """The requirements of a file that hold for this version of Python."""
    machine = {"python_version": python, "python_full_version": f"{python}.1", "sys_platform": "linux"}
    parsed = (Requirement(line.partition("--hash")[0]) for line in requirements(name) if not line.startswith("-r "))
    return [one for one in parsed if one.marker is None or one.marker.evaluate(machine)]


def pins_in(name, python):
    return {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in applying(name, python)}


@pytest.mark.parametrize(
    ("folder", "python"), [*((".", f"3.{n}") for n in range(10, 14)), *(("jazzy", f"3.{n}") for n in range(10, 13))]
)
def test_the_pins_have_hashes_and_meet_every_requirement(folder, python):
    assert all("--hash=sha256:" in line and "://" not in line for line in requirements(f"{folder}/pinned.txt"))
    pins = pins_in(f"{folder}/pinned.txt", python)
    for name in ("library.in", *(ROOT / "requirements" / folder).glob("*.in")):
        for wanted in applying(name, python):
            pinned = pins.get(canonicalize_name(wanted.name))
            assert pinned and pinned in wanted.specifier, f"{wanted} is not pinned: run `make pins`"


def test_the_second_environment_has_numpy_1_and_the_lowest_solvers_that_are_admitted():
    pins = pins_in("jazzy/pinned.txt", "3.11")
    admitted = {one.name: one.specifier for one in applying("library.in", "3.11")}
    assert Version(pins["numpy"]).major == 1
    for solver in ("daqp", "osqp"):
        (lowest,) = (bound.version for bound in admitted[solver] if bound.operator == ">=")
        assert Version(pins[solver]) == Version(lowest)


def test_no_untried_release_of_the_interval_library_is_admitted():
    (admitted,) = (one.specifier for one in applying("library.in", "3.11") if one.name == "crival")
    major, minor, patch = Version(pins_in("pinned.txt", "3.11")["crival"]).release
    assert f"{major}.{minor}.{patch + 1}" not in admitted
