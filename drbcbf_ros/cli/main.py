"""The ``drbcbf`` command. Exit status 0 is fine, 1 is a safety finding, 2 is bad input."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.progress import shown_on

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
    words = list(sys.argv[1:] if argv is None else argv)
    cut = words.index("--ros-args") if words[:1] == ["filter"] and "--ros-args" in words else len(words)
    parser = argparse.ArgumentParser(prog="drbcbf", description="A disturbance-robust backup CBF safety filter.")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for verb, purpose in VERBS.items():
        options = verbs.add_parser(verb, help=purpose, description=purpose, allow_abbrev=False)
        if words[:1] == [verb]:  # only the chosen verb pays for its imports
            module = importlib.import_module(f"drbcbf_ros.cli.{verb}")
            module.add_arguments(options)
    args = parser.parse_args(words[:cut])
    args.ros_args = words[cut:]
    try:
        with shown_on(sys.stderr):
            status = module.run(args)
        sys.stdout.flush()
        return status
    except DrbcbfError as error:
        print(f"drbcbf: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
