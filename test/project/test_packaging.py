"""What pip and colcon install, used from outside the checkout."""

import ast
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from demo_harness import Demo
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from places import ROOT

CONFIGS = {path.name for path in (ROOT / "config").glob("*.yaml")}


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
    """A copy, since both builds write beside the sources."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
    return shutil.copytree(ROOT, tmp_path / "work space" / "src" / "drbcbf_ros", ignore=unwanted)


def test_the_wheel_is_complete_and_runs_the_demo_without_the_generated_message(sources, tmp_path):
    run(sys.executable, "-c", "from setuptools import build_meta; build_meta.build_wheel('dist')", cwd=sources)
    (wheel,) = sources.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site := tmp_path / "site")
    assert files_in(site / "drbcbf_ros") == files_in(sources / "drbcbf_ros") | {f"config/{name}" for name in CONFIGS}

    path = os.pathsep.join([str(site), *search_path_without_this_package()])
    with Demo(tmp_path / "run", "double_integrator", "--duration", "2", "--json", PYTHONPATH=path) as demo:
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
        assert files_in(package) > files_in(sources / "drbcbf_ros")
        assert (package / "api.py").is_symlink() == bool(options)
        assert files_in(prefix / "lib/drbcbf_ros") == {"drbcbf", "filter", "primary", "recorder", "simulator"}
        assert files_in(prefix / "share/drbcbf_ros/config") == CONFIGS
        assert files_in(prefix / "share/drbcbf_ros/launch") == files_in(sources / "launch")

        # The workspace's own setup file fails if Python's path has a space in it, so this is the package's.
        sourced = ("bash", "-c", f'source {base}/drbcbf_ros/share/*/package.bash && cd "$0" && exec "$@"')
        command = (prefix / "lib/drbcbf_ros/drbcbf", "simulate", "spacecraft", "--json")
        assert json.loads(run(*sourced, "/", *command, cwd=workspace, env=environment))["safe"]
        load = "from drbcbf_ros.nodes.messages import status_class; print(status_class().BACKUP)"
        for folder in ("/", sources):  # in the sources, Python finds their drbcbf_ros first
            assert run(*sourced, folder, sys.executable, "-c", load, cwd=workspace, env=environment) == "2\n"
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
    for_pip = {Requirement(line).name for line in requirements("library.in")}
    for_ros = {tag.text for tag in ElementTree.parse(ROOT / "package.xml").getroot() if tag.tag.endswith("depend")}
    assert {renamed.get(name, name) for name in modules} - for_pip - for_ros == set()


@pytest.mark.parametrize("python", ["3.10", "3.11", "3.12"])
def test_the_pins_have_hashes_and_meet_every_requirement(python):
    machine = {"python_version": python, "python_full_version": f"{python}.1", "sys_platform": "linux"}

    def applying(lines):
        parsed = (Requirement(line.partition("--hash")[0]) for line in lines)
        return [one for one in parsed if one.marker is None or one.marker.evaluate(machine)]

    lines = requirements("pinned.txt")
    assert all("--hash=sha256:" in line and "://" not in line for line in lines)
    pins = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in applying(lines)}
    for path in (ROOT / "requirements").glob("*.in"):
        for wanted in applying(requirements(path.name)):
            pinned = pins.get(canonicalize_name(wanted.name))
            assert pinned and pinned in wanted.specifier, f"{wanted} is not pinned: run `make pins`"
