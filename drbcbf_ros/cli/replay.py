"""``drbcbf replay BAG``."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from tqdm import tqdm

from drbcbf_ros.bags.reader import Bag, open_bag
from drbcbf_ros.cli.common import add_json_argument, add_set_argument, overrides_from, print_json
from drbcbf_ros.core.errors import DrbcbfError, InputError
from drbcbf_ros.replay import report, wording
from drbcbf_ros.replay.outputs import output_file
from drbcbf_ros.replay.panels import Panels
from drbcbf_ros.replay.player import Observer
from drbcbf_ros.replay.session import Options, Replay
from drbcbf_ros.replay.table import TickTable
from drbcbf_ros.replay.text import printable
from drbcbf_ros.replay.views import Views


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a bag's folder, or an MCAP, SQLite or ROS 1 file")
    parser.add_argument("--list", action="store_true", help="show the bag's topics, and replay nothing")
    parser.add_argument("--config", help="a shipped config's name or a YAML file, instead of the bag's own")
    add_set_argument(parser)
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the bag's topic for a source, tf or one of the filter's own topics, such as state; no NAME leaves it out",
    )
    parser.add_argument(
        "--time", choices=("auto", "stamp", "log"), default="auto", help="the time base; auto takes usable stamps"
    )
    add_json_argument(parser)
    parser.add_argument("--csv", metavar="FILE", help="write a row for each tick")
    parser.add_argument("--html", metavar="FILE", help="write a report with plots that can be zoomed")


def run(args: argparse.Namespace) -> int:
    try:
        _check_outputs(args)
        options = Options(args.config, overrides_from(args), dict(map(_role_and_name, args.topic)), args.time)
        with open_bag(args.bag) as bag:
            if args.list:
                _list(bag, args.json)
                return 0
            summary = _replay(Replay(bag, options), args.csv, args.html)
    except DrbcbfError as error:
        raise type(error)(printable(str(error))) from error  # it may quote the bag
    if args.json:
        print_json(summary)
    else:
        print(wording.describe(summary))
    return int(summary["violation"])


def _check_outputs(args: argparse.Namespace) -> None:
    if args.list and (args.csv or args.html):
        raise InputError("--list replays nothing, so it writes no --csv or --html; leave one of them out")
    if args.csv and args.html and os.path.realpath(args.csv) == os.path.realpath(args.html):
        raise InputError(f"{args.csv}: is given to both --csv and --html; name two files")


def _role_and_name(text: str) -> tuple[str, str]:
    role, found, name = text.partition("=")
    if not found:
        raise InputError(f"--topic {text}: write ROLE=NAME, such as state=/odom")
    return role.removesuffix(":").strip(), name.strip()


def _list(bag: Bag, as_json: bool) -> None:
    topics = [{"name": name, "type": kind, "count": count} for name, kind, count in bag.topics]
    if as_json:
        about = {"storage": bag.format, "duration": bag.duration, "partial": bool(bag.losses), "losses": bag.losses}
        return print_json({"topics": topics, **about})
    total = sum(topic.messages for topic in bag.topics)
    lines = [f"{bag.path}: {total} messages over {bag.duration:.2f} s, {bag.format}"]
    lines += [f"PARTIAL. Not read: {loss}." for loss in bag.losses]
    lines += wording.columns([["topic", "type", "count"], *([*map(str, topic)] for topic in bag.topics)], "  ")
    print("\n".join(map(printable, lines)))


def _replay(replay: Replay, csv: str | None, html: str | None) -> dict[str, Any]:
    with ExitStack() as files:
        page = files.enter_context(output_file(html)) if html else None
        panels, views = Panels(replay.plan), Views()
        observers: list[Observer] = [] if not page else [panels, views] if replay.plan.feeds else [panels]
        with ExitStack() as table:
            if csv:
                observers.append(TickTable(table.enter_context(output_file(csv)), replay.plan))
            summary = replay.run(observers, _progress)
        if page and (worst := replay.player.audit.worst):
            config = replay.plan.configs.first().config.to_yaml()
            plots = panels.data(summary, worst, replay.player.sightings)
            page.write(report.render(summary, plots, panels.stride, config, views.html()))
    return summary


def _progress(messages: Iterable[Any], total: int) -> Iterable[Any]:
    return tqdm(messages, "replay", total, leave=False, unit=" messages", unit_scale=True, disable=None)
