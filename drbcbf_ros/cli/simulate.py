"""``drbcbf simulate``: the closed loop offline, without ROS."""

from __future__ import annotations

import argparse
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict

from tqdm import tqdm

from drbcbf_ros.assembly.build import assemble, usable
from drbcbf_ros.assembly.explain import obstacle
from drbcbf_ros.cli.common import (
    add_config_arguments,
    add_json_argument,
    add_scenario_arguments,
    check_writable,
    explaining,
    print_json,
    scenario_from,
)
from drbcbf_ros.core.progress import working
from drbcbf_ros.core.result import Mode
from drbcbf_ros.runtime.tick import Tick
from drbcbf_ros.simulation.laser import surroundings
from drbcbf_ros.simulation.plant import start_of
from drbcbf_ros.simulation.run import broken_premises, describe, simulate, tick_count
from drbcbf_ros.simulation.watch import watch_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_scenario_arguments(parser)
    parser.add_argument("--plot", metavar="FILE", help="write a plot of the run")
    parser.add_argument("--record", metavar="PATH", help="write a new bag")
    add_json_argument(parser)


@explaining
def run(args: argparse.Namespace) -> int:
    config = scenario_from(args)
    check_writable(args.plot)
    count, safety = tick_count(config), assemble(config)
    warnings = broken_premises(config, safety)  # also refuses a bad scenario before a bag is begun
    found = obstacle(safety, start_of(config, safety.plant))
    if found and not args.json:
        print(found, end="\n\n", flush=True)
    usable(config, safety)
    fallbacks: Counter[str] = Counter()
    with ExitStack() as stack:
        record, watch = None, watch_for(config, safety)
        if args.record:
            from drbcbf_ros.bags.offline import record_run

            record = stack.enter_context(record_run(args.record, config, safety))
            if watch:
                watch.deliver = record.scanner(config, watch.laser.shape)
        progress = stack.enter_context(tqdm(total=count, unit="tick", delay=1.0, leave=False, disable=None))
        if progress.disable:  # a log takes lines, not a bar
            stack.enter_context(working("simulating"))

        def on_tick(tick: Tick) -> None:
            progress.update()
            if tick.mode >= Mode.BACKUP:
                fallbacks[tick.reason] += 1
            if record:
                record(tick)

        result = simulate(config, on_tick, safety, watch)
    summary = result.summary()
    if args.json:
        notes = {"compiled": safety.compiled, "fallbacks": fallbacks, "warnings": warnings}
        print_json({"explanation": found and asdict(found)} | summary | notes)
    else:
        print(describe(result, safety.plant, fallbacks))
        for warning in warnings:
            print(f"warning      {warning}")
    if args.plot:
        from drbcbf_ros.simulation.plots import plot_run

        plot_run(result, safety.plant, args.plot, surroundings(config))
    return 0 if summary["safe"] else 1
