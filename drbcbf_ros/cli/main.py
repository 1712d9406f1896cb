"""The ``drbcbf`` command. Exit status 0 is fine, 1 is a safety finding, 2 is bad input."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.nodes.signals import INTERRUPTED, importing, interruptible

VERBS = {
    "demo": "run the simulator, the primary controller and the filter as ROS 2 nodes",
    "filter": "run the filter node alone; takes --ros-args",
    "simulate": "run the closed loop offline, without ROS",
    "check": "prove or refute the assumptions behind the guarantee",
    "explain": "say why a state is inside or outside the invariant set, and draw its tube",
    "stress": "search for a run that violates safety",
    "replay": "analyse a bag, or show what other settings would have done",
    "figures": "redraw the paper's figures from this filter",
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with importing():
            from drbcbf_ros.core.progress import shown_on

            args = _parse(list(sys.argv[1:] if argv is None else argv))
        with interruptible(), shown_on(sys.stderr):
            status = args.run(args)
        sys.stdout.flush()
        return status
    except DrbcbfError as error:
        print(f"drbcbf: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _parse(words: list[str]) -> argparse.Namespace:
    cut = words.index("--ros-args") if words[:1] == ["filter"] and "--ros-args" in words else len(words)
    parser = argparse.ArgumentParser(prog="drbcbf", description="A disturbance-robust backup CBF safety filter.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the release's number and exit")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for verb, purpose in VERBS.items():
        options = verbs.add_parser(verb, help=purpose, description=purpose, allow_abbrev=False)
        if words[:1] == [verb]:  # only the chosen verb pays for its imports
            module = importlib.import_module(f"drbcbf_ros.cli.{verb}")
            module.add_arguments(options)
            options.set_defaults(run=module.run, ros_args=words[cut:])
    return parser.parse_args(words[:cut])


class _Version(argparse.Action):
    """A checkout has its number in package.xml. pip and colcon copy that into the package's metadata."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version
        from pathlib import Path
        from xml.etree import ElementTree

        manifest = Path(__file__).resolve().parents[2] / "package.xml"
        print("drbcbf", ElementTree.parse(manifest).findtext("version") if manifest.exists() else version("drbcbf_ros"))
        parser.exit()
