"""``drbcbf stress``: search for a run that violates safety."""

from __future__ import annotations

import argparse
import itertools
import shlex
from pathlib import Path
from typing import Any

from tqdm import tqdm

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.cli import common
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation import scenario
from drbcbf_ros.simulation.episode import Episodes
from drbcbf_ros.simulation.laser import surroundings
from drbcbf_ros.simulation.run import describe
from drbcbf_ros.simulation.stress import core_count, stress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_config_arguments(parser)
    parser.add_argument("--episodes", type=common.number_in(int, 1, 10**7), default=500, help="default 500")
    parser.add_argument("--seed", type=common.number_in(int, 0, 2**32 - 1), default=0, help="default 0")
    parser.add_argument(
        "--duration", type=common.number_in(float, 0.001, 10**6), help="of an episode [s]; default simulation.duration"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=common.number_in(int, 1, 512), help="processes; default one per core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://127.0.0.1:8786")
    parser.add_argument("--save", metavar="FILE", help="where the worst run goes; default a new stress-*.json here")
    parser.add_argument("--rerun", metavar="FILE", help="run a saved run against CONFIG instead of searching")
    parser.add_argument("--plot", metavar="FILE", help="write a plot of the worst run, or of the rerun")
    common.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    config = common.config_from(args)
    common.check_writable(args.plot)
    safety = build_filter(config)
    if args.rerun:
        result = Episodes(config, safety).run(scenario.load(Path(args.rerun), safety.plant))
        summary = result.summary()
        text = describe(result, safety.plant)
    else:
        path = Path(args.save) if args.save else _unused_name(Path(args.config).stem)
        common.check_writable(path)
        duration = args.duration or config["simulation.duration"]
        with tqdm(total=args.episodes, unit="episode", leave=False, disable=None) as bar:
            jobs = args.jobs or core_count()
            found = stress(config, args.episodes, args.seed, duration, jobs, bar.update, safety, args.scheduler)
        worst = scenario.draw(config, safety, args.seed, found.worst_episode, duration)
        try:
            path.write_text(scenario.to_json(worst, config))
        except OSError as error:
            raise DrbcbfError(f"{path}: cannot be written: {error.strerror}") from None
        result = Episodes(config, safety).run(worst)
        summary = {
            "safe": not found.violations,
            **vars(found),
            "seed": args.seed,
            "duration": duration,
            "saved": str(path),
        }
        text = _describe(summary, config, args)
    if args.json:
        common.print_json(summary)
    else:
        print(text)
    if args.plot:
        from drbcbf_ros.simulation.plots import plot_run

        plot_run(result, safety.plant, args.plot, surroundings(config))
    return 0 if summary["safe"] else 1


def _unused_name(stem: str) -> Path:
    names = (Path(f"stress-{stem}{f'-{number}' if number > 1 else ''}.json") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _describe(summary: dict[str, Any], config: Config, args: argparse.Namespace) -> str:
    overrides = [word for assignment in args.set for word in ("--set", assignment)]
    again = shlex.join(
        ["drbcbf", "stress", args.config, *overrides, "--rerun", summary["saved"], "--plot", "worst.png"]
    )
    ticks = sum(summary["modes"].values())
    shares = ", ".join(f"{count / ticks:.1%} {name}" for name, count in summary["modes"].items() if count)
    verdict = f"VIOLATED in {summary['violations']}" if summary["violations"] else "no violation in any"
    lines = [
        f"result       {verdict} of {summary['episodes']} episodes of {summary['duration']:g} s (seed {args.seed})",
        f"smallest h   {summary['min_h']:.4g}, in episode {summary['worst_episode']}",
        f"ticks        {ticks}: {shares}",
        f"worst run    {again}",
    ]
    if not summary["modes"]["PASS"] + summary["modes"]["FILTERED"]:
        lines.append("No command was let through, so only the backup law was tested; see `drbcbf explain`.")
    if not config["max_hold"]:
        lines.append(f"max_hold is 0, so commands were held for simulation.period, {config['simulation.period']:g} s.")
    return "\n".join(lines)
