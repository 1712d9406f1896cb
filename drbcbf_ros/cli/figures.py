"""``drbcbf figures``: redraw the paper's figures from this filter."""

from __future__ import annotations

import argparse
from pathlib import Path

from drbcbf_ros.cli.common import add_json_argument, print_json
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.simulation.figures import draw_figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="FOLDER", type=Path, default=Path("figures"), help="default ./figures")
    add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    try:
        args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DrbcbfError(f"{args.output}: the folder cannot be made: {error.strerror}") from None
    drawn = draw_figures(args.output)
    if args.json:
        print_json(drawn)
        return 0
    print("Share of the double integrator's analytic set that C_I recovers:\n  horizon  gronwall  exact")
    for row in drawn["recovered"]:
        print(f"  {row['horizon']:5.2f} s  {row['gronwall']:8.1%}  {row['exact']:5.1%}")
    print("Wrote " + ", ".join(drawn["files"]))
    return 0
