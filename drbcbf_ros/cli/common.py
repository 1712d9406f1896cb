"""What the verbs share: the config argument, overrides, output files and JSON."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from drbcbf_ros.bringup.description import simulated
from drbcbf_ros.core.errors import ConfigError, DrbcbfError
from drbcbf_ros.core.explanation import NoBackupSet
from drbcbf_ros.parameters.config import Config, load_config
from drbcbf_ros.parameters.files import parse_yaml


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a shipped config's name, or a YAML file")
    add_set_argument(parser)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter; may be repeated"
    )


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--standard", action="store_true", help="use the standard, non-robust filter")
    parser.add_argument("--disturbance", metavar="KIND", help="paper, constant, random, worst or none")
    parser.add_argument("--duration", metavar="SECONDS", help="length of the run")


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def number_in(kind: type, low: float, high: float) -> Callable[[str], Any]:
    """An argparse type for an int or a float within limits."""

    def parse(text: str) -> Any:
        with contextlib.suppress(ValueError):
            if low <= kind(text) <= high:
                return kind(text)
        whole = "whole " if kind is int else ""
        raise argparse.ArgumentTypeError(f"must be a {whole}number from {low:,} to {high:,}, not {text!r}")

    return parse


def overrides_from(args: argparse.Namespace) -> dict[str, Any]:
    overrides = {}
    for assignment in args.set:
        name, found, text = assignment.partition("=")
        if not found:
            raise ConfigError(f"--set {assignment}: write NAME=VALUE, such as horizon=1.5")
        overrides[name.removesuffix(":").strip()] = parse_yaml(text, f"--set {name}")
    return overrides


def config_from(args: argparse.Namespace) -> Config:
    return load_config(args.config, overrides_from(args))


def scenario_from(args: argparse.Namespace) -> Config:
    return simulated(config_from(args), standard=args.standard, duration=args.duration, disturbance=args.disturbance)


def check_writable(path: str | Path | None) -> None:
    """Refuse an output file before the work, not after it."""
    if path is not None and (os.path.isdir(path) or not os.access(Path(path).absolute().parent, os.W_OK | os.X_OK)):
        raise DrbcbfError(f"{path}: cannot be written; name a file in a folder that exists and is writable")


def explaining(run: Callable[[argparse.Namespace], int]) -> Callable[[argparse.Namespace], int]:
    """For a verb to which a backup set that cannot be designed is a finding, not bad input."""

    def verb(args: argparse.Namespace) -> int:
        try:
            return run(args)
        except NoBackupSet as error:
            if args.json:
                print_json({"explanation": asdict(error.explanation)})
            else:
                print(error.explanation)
            return 1

    return verb


def print_json(value: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
