"""``drbcbf demo``: what the launch files start, as child processes, with a progress bar, a summary and a plot."""

import argparse
import importlib.util
import time
from pathlib import Path

from tqdm import tqdm

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.bringup.children import Child, running
from drbcbf_ros.bringup.description import SIMULATOR, Simulation, simulation
from drbcbf_ros.bringup.trace import Sample, TraceReader, describe_loop, fallbacks_of, run_of
from drbcbf_ros.cli.common import (
    add_config_arguments,
    add_json_argument,
    add_scenario_arguments,
    check_writable,
    print_json,
    scenario_from,
)
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.nodes.signals import INTERRUPTED, Signals
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.plant import SimulatedPlant
from drbcbf_ros.simulation.run import describe, tick_count

_POLL = 0.05  # [s]; short, so that the filter is ended before it misses the state
_LAST_LINES = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_scenario_arguments(parser)
    parser.add_argument("--record", metavar="PATH", default="", help="record a bag in this new folder")
    parser.add_argument("--plot", metavar="FILE", help="where the plot goes (default: demo_CONFIG.png)")
    add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    config = scenario_from(args)
    plot = args.plot or f"demo_{Path(args.config).stem}.png"
    check_writable(plot)
    if importlib.util.find_spec("rclpy") is None:
        raise DrbcbfError(
            "the demo needs ROS 2; source one, install the 'ros' extra (x86-64), or use `drbcbf simulate`"
        )
    count = tick_count(config)
    with simulation(config, args.record) as loop:
        plant = build_filter(config).plant  # fills the cache, and with the next line refuses a bad config in one place
        world = SimulatedPlant(config, plant)
        samples = _watch(loop, config)
    if not samples:
        return INTERRUPTED

    from drbcbf_ros.simulation.plots import plot_run  # Matplotlib is slow to import

    record, last = run_of(samples), samples[-1]
    summary, complete = record.summary(), len(samples) == count
    if args.json:
        facts = {"complete": complete, "compiled": last.kernel == "compiled", "waited": last.waited, "plot": plot}
        print_json(summary | facts | {"fallbacks": fallbacks_of(samples)})
    else:
        print(describe(record, plant, fallbacks_of(samples)), describe_loop(last), f"plot         {plot}", sep="\n")
        if args.record:
            print(f"bag          {args.record}")
        if not complete:
            print(f"interrupted  after {len(samples)} of {count} ticks")
    plot_run(record, plant, plot, world.surroundings)
    return 1 if not summary["safe"] else 0 if complete else INTERRUPTED


def _watch(loop: Simulation, config: Config) -> list[Sample]:
    """Run the nodes to the last sample, or to a signal. Raises DrbcbfError if a node fails."""
    signals, trace, count = Signals(), TraceReader(loop.trace), tick_count(config)
    shape = "{desc} {percentage:3.0f}%|{bar}| {n:.1f}/{total:.1f} s{postfix}"
    period, title = config["simulation.period"], loop.whereabouts
    with running(loop) as children, tqdm(desc=title, total=count * period, bar_format=shape, disable=None) as bar:
        bar.set_postfix_str("starting the nodes")
        ended: list[Child] = []
        while len(trace.samples) < count and not ended and not signals.received:
            time.sleep(_POLL)
            ended = [child for child in children if child.status is not None]
            trace.update()
            if trace.samples:
                bar.n = len(trace.samples) * period
                bar.set_postfix_str(f"h = {trace.samples[-1].safety:.3f}")
    trace.update()
    if len(trace.samples) < count and not signals.received:
        raise _failure(ended[0], "before the run was over", children)
    for child in children:
        if child.status and child.executable != SIMULATOR and not signals.received:  # the simulator's is the verdict
            raise _failure(child, "at the end of the run", children)
    return trace.samples


def _failure(failed: Child, when: str, children: list[Child]) -> DrbcbfError:
    said = [f"{child.executable}: {line}" for child in children for line in child.output.splitlines()[-_LAST_LINES:]]
    return DrbcbfError("\n  ".join([f"the {failed.executable} node ended with status {failed.status} {when}", *said]))
