"""Report the share of the largest robustly safe set that each filter recovers, and draw the sets."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.processes import ROOT, BenchmarkError
from benchmarks.truth.cases import CASES, recovered
from drbcbf_ros.api import load_filter

_CELLS = 100
_COLOURS = ("#f3d9a4", "#6fa8dc", "#1f4e79")


def report(case, axes):
    states = case.centres(_CELLS)
    values, (xs, ys) = case.value(states), states.transpose(2, 0, 1)
    axes.contourf(xs, ys, values, levels=[0, 1e9], colors=_COLOURS[:1])
    legend = [Patch(color=_COLOURS[0], label="largest safe set")]
    for (label, config), colour in zip(case.filters.items(), _COLOURS[1:], strict=True):
        safety = load_filter(config)
        inside = recovered(safety, states)
        share, wrong = (inside & (values >= 0)).sum() / (values >= 0).sum(), (inside & (values < 0)).sum()
        print(f"{case.name}, {label}: {share:.1%} recovered; {wrong} of {inside.sum()} states outside the safe set")
        axes.contourf(xs, ys, inside, levels=[0.5, 1.5], colors=[colour])
        legend.append(Patch(color=colour, label=f"{label}: {share:.1%}"))
    axes.set(title=case.name, xlabel=safety.state_names[0], ylabel=safety.state_names[1])
    axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.truth", description=__doc__)
    parser.add_argument("--solve", action="store_true", help="compute the stored sets again, with hj_reachability")
    parser.add_argument("--plot", type=Path, default=ROOT / "build" / "bench" / "truth.png", metavar="FILE")
    args = parser.parse_args(argv)
    figure = Figure(figsize=(10, 5), layout="constrained")
    try:
        for case, axes in zip(CASES, figure.subplots(1, len(CASES)), strict=True):
            if args.solve:
                print(f"{case.name}: solved; {case.solve()} nodes changed sides in the second half of the time")
            report(case, axes)
    except BenchmarkError as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2
    args.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.plot, dpi=90)
    print(f"plot: {args.plot}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
