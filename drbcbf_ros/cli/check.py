"""``drbcbf check``: prove or refute the assumptions behind the guarantee."""

from __future__ import annotations

import argparse
from dataclasses import asdict

from drbcbf_ros.assembly.build import assemble
from drbcbf_ros.assembly.explain import obstacle
from drbcbf_ros.cli.common import (
    add_config_arguments,
    add_json_argument,
    config_from,
    explaining,
    number_in,
    print_json,
)
from drbcbf_ros.proof.check import decide
from drbcbf_ros.proof.report import PROVED, Report
from drbcbf_ros.simulation.plant import start_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--effort", type=number_in(float, 0.01, 100), default=1.0, help="scale the work spent on a claim (default 1)"
    )
    add_json_argument(parser)


@explaining
def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    safety = assemble(config)
    found = obstacle(safety, start_of(config, safety.plant) if config["simulation.start"] else None)
    if found and not args.json:
        print(found, end="\n\n", flush=True)
    report = decide(safety, args.effort)
    if args.json:
        print_json({"explanation": found and asdict(found)} | report.as_dict())
    else:
        print(_describe(report))
    return 0 if report.standing == PROVED else 1


def _describe(report: Report) -> str:
    ranges = zip(report.states, report.domain["lower"], report.domain["upper"], strict=True)
    lines = ["Over the domain " + ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, low, high in ranges) + ":", ""]
    for verdict in report.verdicts:
        lines.append(f"  {verdict.verdict:<10}{verdict.claim}")
        if verdict.verdict != PROVED or verdict.assumption == "enclosure":  # which says what is left out
            lines.append(f"{'':12}  {verdict.detail}")
            if verdict.state:
                values = zip(report.states, verdict.state, strict=True)
                lines.append(f"{'':12}  at " + ", ".join(f"{name} = {value:.9g}" for name, value in values))
    headline = report.headline()
    lines += ["", f"{headline[0].upper()}{headline[1:]}."]
    if not (report.timing["max_hold"] and report.timing["max_delay"]):
        lines.append("A node holds its command and acts late: set max_hold, max_delay and state_error to cover that.")
    return "\n".join(lines)
