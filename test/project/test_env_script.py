"""scripts/env, as far as it goes without installing anything."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from places import ROOT

in_its_environment = pytest.mark.skipif(
    Path(sys.prefix).resolve().parent != ROOT / ".venv", reason="not run by scripts/env, which would have to set up"
)


def env(root, *command, **options):
    return subprocess.run([root / "scripts/env", *command], capture_output=True, text=True, **options)


@pytest.fixture
def checkout(tmp_path):
    """A new checkout, with no environment yet."""
    root = tmp_path / "my robot"
    for name in ("scripts", "requirements", "cmake", "msg"):
        shutil.copytree(ROOT / name, root / name)
    for name in ("CMakeLists.txt", "package.xml"):
        shutil.copy(ROOT / name, root)
    return root


def machine_with(folder, *tools):
    """The variables of a machine that has no ROS, and only the basic commands and ``tools``."""
    for tool in ("bash", "cat", "cut", "dirname", "mkdir", "readlink", "sha256sum", *tools):
        (folder / tool).symlink_to(shutil.which(tool) or pytest.skip(f"{tool} is not installed"))
    return {"PATH": str(folder), "HOSTTYPE": "x86_64"}


@in_its_environment
def test_a_command_keeps_its_folder_arguments_streams_and_status(tmp_path):
    code = "import os, sys; print(os.getcwd(), sys.argv[1:], input()); sys.exit(7)"
    done = env(ROOT, "python", "-c", code, "two words", "*", cwd=tmp_path, input="typed")
    assert (done.returncode, done.stdout, done.stderr) == (7, f"{tmp_path} ['two words', '*'] typed\n", "")


@in_its_environment
@pytest.mark.parametrize("folder", [ROOT, "/"])
def test_the_checkouts_code_and_the_generated_message_are_one_package(folder):
    code = "from drbcbf_ros.nodes import messages; print(messages.__file__, messages.status_class().STOP)"
    done = env(ROOT, "python", "-c", code, cwd=folder)
    assert done.stdout == f"{ROOT / 'drbcbf_ros/nodes/messages.py'} 3\n"


@in_its_environment
def test_every_file_beside_the_configs_is_in_the_share_folder():
    share = Path(env(ROOT, "printenv", "AMENT_PREFIX_PATH").stdout.split(":")[0], "share/drbcbf_ros/config")
    assert {path.relative_to(share) for path in share.rglob("*")} == {
        path.relative_to(ROOT / "config") for path in (ROOT / "config").rglob("*")
    }


@in_its_environment
def test_an_unknown_command_is_named():
    done = env(ROOT, "drbcfb", "demo")
    assert done.returncode == 127
    assert "'drbcfb' is not a command" in done.stderr


def test_no_command_gets_the_usage(checkout):
    done = env(checkout)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("usage:")


@pytest.mark.parametrize(
    ("tools", "variables", "cure"),
    [
        (["flock"], {}, "apt install cmake"),
        (["flock", "cmake", "make", "cc"], {}, "apt install build-essential"),
        (["flock", "cmake", "make", "cc", "c++"], {}, "need Python 3.10 to 3.13"),
        (["flock", "cmake", "make", "cc", "c++"], {"DRBCBF_WHEELS": "jazzy"}, "need Python 3.10 to 3.12"),
        ([], {"HOSTTYPE": "aarch64"}, "for x86-64 Linux, not aarch64"),
        ([], {"HOSTTYPE": "aarch64", "ROS_VERSION": "2", "ROS_DISTRO": "jazzy"}, "apt install util-linux"),
        ([], {"DRBCBF_WHEELS": "humble"}, "can only be 'jazzy'"),
        ([], {"DRBCBF_WHEELS": "jazzy", "ROS_VERSION": "2", "ROS_DISTRO": "jazzy"}, "no ROS 2 sourced"),
        (["flock", "cmake", "make", "cc", "c++"], {"ROS_VERSION": "2", "ROS_DISTRO": "jazzy"}, "'jazzy' is sourced"),
    ],
)
def test_a_missing_prerequisite_is_named_with_its_cure(checkout, tmp_path, tools, variables, cure):
    done = env(checkout, "true", env=machine_with(tmp_path, *tools) | variables)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert cure in line
