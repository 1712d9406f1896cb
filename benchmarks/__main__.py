"""Measure the filter beside its peers and a bare ROS 2 node, and say which targets are met."""

import argparse
import json
import signal
import sys
import time
from pathlib import Path

from benchmarks import growth, machine, plot, robots, steps, tables
from benchmarks.processes import ROOT, BenchmarkError
from benchmarks.ros import latency, startup
from drbcbf_ros.core.errors import DrbcbfError

SECTIONS = {"steps": steps, "latency": latency, "robots": robots, "growth": growth, "startup": startup}
RUNS = 3
_PAGES = (ROOT / "docs" / "performance.md", ROOT / "README.md")
_PICTURE = ROOT / "docs" / "images" / "performance.png"


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="one run of fewer rounds, for a rough look")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "bench", metavar="FOLDER",
                        help="where results.json and performance.png go; default: build/bench")  # fmt: skip
    parser.add_argument("--load", type=Path, metavar="JSON", help="report an earlier run, and measure nothing")
    parser.add_argument("--update-docs", action="store_true", help="rewrite the figures and the plot in the manual")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if (args.sections or args.quick) and (args.update_docs or args.load):
        parser.error("--update-docs and --load take a whole run; leave out the sections and --quick")
    return args


def measure(names, quick, path):
    """Saves after each section, so that a failure loses nothing."""
    results = {"machine": machine.describe(), "quick": quick, "runs": {}}
    for name in names:
        for run in range(1 if quick else RUNS):
            started = time.monotonic()
            results["runs"].setdefault(name, []).append(SECTIONS[name].measure(quick))
            path.write_text(json.dumps(results, indent=1) + "\n")
            print(f"run {run + 1}: {name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return results


def load(path):
    try:
        results = json.loads(path.read_text())
        tables.blocks(results)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BenchmarkError(f"{path} is not a results.json of this benchmark ({error!r})") from None
    return results


def update_docs(results):
    if results["quick"] or any(len(results["runs"].get(name, ())) != RUNS for name in SECTIONS):
        raise BenchmarkError("the manual shows a whole run, and these results are partial or from --quick")
    texts = tables.blocks(results)
    for page, text in [(page, tables.fill(page.read_text("utf-8"), texts)) for page in _PAGES if page.exists()]:
        page.write_text(text, "utf-8")
    _PICTURE.parent.mkdir(exist_ok=True)
    plot.draw(results, _PICTURE)


def main(argv=None):
    """Exits with 0 whether or not the targets are met, and with 2 if the benchmark cannot run."""
    args = parse(argv)
    try:
        args.output.mkdir(parents=True, exist_ok=True)
        saved, picture = args.load or args.output / "results.json", args.output / "performance.png"
        results = load(saved) if args.load else measure(dict.fromkeys(args.sections or SECTIONS), args.quick, saved)
        print("Times are in microseconds unless a column says otherwise, as the range over the runs.")
        for name, text in tables.blocks(results).items():
            print(f"\n{name}\n{text}")
        print(f"\nresults: {saved}" + (f"\nplot: {picture}" if plot.draw(results, picture) else ""))
        if args.update_docs:
            update_docs(results)
    except (BenchmarkError, DrbcbfError, OSError) as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the children are ended too
    sys.exit(main())
