"""The pip package. colcon builds from CMakeLists.txt instead, since only that can generate messages."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
NAME = "drbcbf_ros"


def requirements(name):
    lines = (ROOT / "requirements" / f"{name}.in").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


setup(
    version=ElementTree.parse(ROOT / "package.xml").findtext("version"),
    packages=[*find_packages(include=[NAME, f"{NAME}.*"]), f"{NAME}.config"],
    package_dir={NAME: NAME, f"{NAME}.config": "config"},
    package_data={"": ["*.yaml", "*.msg", "*.html", "*.css", "*.js", "*.c", "*.h"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    install_requires=requirements("library"),
    extras_require={"ros": requirements("ros")},
    entry_points={"console_scripts": [f"drbcbf = {NAME}.cli.main:main"]},
)
