"""``drbcbf explain``: why a state is inside or outside the invariant set."""

from __future__ import annotations

import argparse
import re
from dataclasses import asdict

import numpy as np

from drbcbf_ros.assembly.build import assemble
from drbcbf_ros.assembly.explain import Probe, explain
from drbcbf_ros.cli.common import (
    add_config_arguments,
    add_json_argument,
    check_writable,
    config_from,
    explaining,
    print_json,
)
from drbcbf_ros.core.arrays import Vector, checked_vector
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.parameters.config import suggestion
from drbcbf_ros.simulation.plant import start_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--state", nargs="+", default=[], metavar="VALUE",
        help="every state in order, or some as NAME=VALUE; the others are those of simulation.start",
    )  # fmt: skip
    parser.add_argument("--plot", metavar="FILE", help="draw the tube from that state")
    add_json_argument(parser)
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 and -1,2 are values too


@explaining
def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    check_writable(args.plot)
    safety = assemble(config)
    state = _state(args.state, safety.state_names, start_of(config, safety.plant))
    found = explain(safety, state)
    if args.json:
        print_json({"explanation": asdict(found)})
    else:
        print(found)
    if args.plot:
        from drbcbf_ros.simulation.plots import plot_tube

        tube = Probe(safety, safety._settings, state)
        plot_tube(safety.plant, (tube.times, tube.centres, tube.widths), found, args.plot)
    return 0 if found.finding == "inside" else 1


def _state(given: list[str], names: tuple[str, ...], start: Vector) -> Vector:
    words = " ".join(given).translate(str.maketrans("[],", "   ")).split()
    named = [word.rpartition("=") for word in words]
    if len({bool(sign) for _, sign, _ in named}) > 1:
        raise InputError("--state: give every value in order, or else each as NAME=VALUE")
    for name, sign, text in named:
        if sign and name not in names:
            hint = suggestion(name, list(names)) or f"; the states are {', '.join(names)}"
            raise InputError(f"--state: there is no state {name!r}{hint}")
        try:
            float(text)
        except ValueError:
            raise InputError(f"--state: {text!r} is not a number") from None
    if words and "=" not in words[0]:
        return checked_vector([float(word) for word in words], names, "--state")
    values = dict(zip(names, start, strict=True)) | {name: float(text) for name, _, text in named}
    return checked_vector(np.array(list(values.values())), names, "--state")
