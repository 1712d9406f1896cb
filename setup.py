"""The pip package. colcon builds from CMakeLists.txt instead, since only that can generate messages."""

import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
NAME = "drbcbf_ros"


def requirements(name):
    lines = (ROOT / "requirements" / f"{name}.in").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def data_in(folder):
    """Every file at any depth: C sources, pages, maps and robot descriptions are all read at run time."""
    paths = (path.relative_to(ROOT / folder) for path in (ROOT / folder).rglob("*") if path.is_file())
    return [glob.escape(str(path)) for path in paths if "__pycache__" not in path.parts and path.suffix != ".pyc"]


setup(
    version=ElementTree.parse(ROOT / "package.xml").findtext("version"),
    packages=[*find_packages(include=[NAME, f"{NAME}.*"]), f"{NAME}.config"],
    package_dir={NAME: NAME, f"{NAME}.config": "config"},
    package_data={NAME: data_in(NAME), f"{NAME}.config": data_in("config")},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    install_requires=requirements("library"),
    extras_require={extra: requirements(extra) for extra in ("ros", "cluster")},
    entry_points={"console_scripts": [f"drbcbf = {NAME}.cli.main:main"]},
)
