"""Drive through the BARN worlds with each planner and each guard, and say which targets are met."""

import argparse
import json
import sys
from pathlib import Path

from tqdm import tqdm

from benchmarks.barn import cost, worlds
from benchmarks.barn.drive import Base, drive
from benchmarks.barn.guards import GUARDS
from benchmarks.barn.independent import IrSim
from benchmarks.barn.planners import PLANNERS
from benchmarks.processes import BenchmarkError


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.barn", description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {worlds.FILE}")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth world, up to the last")
    parser.add_argument("--ir-sim", action="store_true", help="simulate in ir-sim, which is slow, and skip the peer")
    parser.add_argument("--json", type=Path, metavar="FILE", help="where each run's outcome goes")
    args = parser.parse_args(argv)
    if args.every < 1:
        parser.error("--every must be at least 1")
    return args


def summary(runs, unguarded):
    """``time`` compares the runs that arrive both with the guard and without."""
    both = [(run, own) for run, own in zip(runs, unguarded, strict=True) if run.end == own.end == "goal"]
    ticks = sum(run.ticks for run in runs)
    return {
        **{end: sum(run.end == end for run in runs) for end in ("goal", "stuck", "contact")},
        "time": sum(run.duration for run, _ in both) / sum(own.duration for _, own in both) if both else float("nan"),
        "worst_time": max((run.duration / own.duration for run, own in both), default=float("nan")),
        "clearance": min(run.clearance for run in runs),
        "unchanged": 1 - sum(run.changed for run in runs) / ticks,
        "tick": sum(run.seconds for run in runs) / ticks,
    }


def table(rows):
    yield "| planner | guard | arrive | stuck | hit | time | worst time | least gap | unchanged | mean tick |"
    yield "|---|---|---|---|---|---|---|---|---|---|"
    for (planner, guard), row in rows.items():
        gap = f"{100 * row['clearance']:.1f} cm" if row["clearance"] > 0 else "hit"
        figures = (
            f"{row['time']:.2f} | {row['worst_time']:.2f} | {gap} | {row['unchanged']:.0%} | {1e6 * row['tick']:.0f} µs"
        )
        counts = f"{row['goal']} | {row['stuck']} | {row['contact']}"
        yield f"| {planner} | {guard} | {counts} | {figures if guard != 'none' else '| | | |'} |"


def targets(rows, count, growth):
    """Each as a sentence, and whether it is met."""
    ours = {planner: rows[planner, "filter"] for planner in PLANNERS}
    yield "no run with the filter hits", not any(row["contact"] for row in ours.values())
    yield "the careful planner always arrives", ours["careful"]["goal"] == count
    yield "it takes at most 1.1 times the unfiltered time in all", ours["careful"]["time"] <= 1.1
    yield "the careless planner arrives in at least 85%", ours["careless"]["goal"] >= 0.85 * count
    for planner in PLANNERS if growth else ():
        ratio = rows[planner, "approach"]["tick"] / ours[planner]["tick"]
        yield f"the {planner} planner's mean tick is 3 times as fast as the approach rule's: {ratio:.1f}", ratio >= 3
    for kind, seconds in growth.items():
        figures = ", ".join(f"{size:,} in {1e3 * each:.3g} ms" for size, each in zip(cost.SIZES, seconds, strict=True))
        is_linear = all(
            each / size <= seconds[0] / cost.SIZES[0] for size, each in zip(cost.SIZES, seconds, strict=True)
        )
        yield f"the cost of '{kind}' grows at most linearly: {figures}", is_linear


def main(argv=None):
    args = parse(argv)
    chosen = list(enumerate(worlds.load(args.folder)))[:: -args.every][::-1]
    guards, simulator = (("none", "filter"), IrSim) if args.ir_sim else (GUARDS, Base)
    runs = {(planner, guard): [] for planner in PLANNERS for guard in guards}
    for number, world in tqdm(chosen, unit="world", leave=False, disable=None):  # so that all meet the same load
        for (planner, guard), outcomes in runs.items():
            outcomes.append(drive(world, PLANNERS[planner](world), GUARDS[guard](), number, simulator=simulator))
    if args.json:
        each = {" ".join(key): [run._asdict() for run in outcomes] for key, outcomes in runs.items()}
        args.json.write_text(json.dumps({"worlds": [number for number, _ in chosen], **each}))
    rows = {key: summary(outcomes, runs[key[0], "none"]) for key, outcomes in runs.items()}
    results = list(targets(rows, len(chosen), {} if args.ir_sim else cost.measure(chosen[-1][1])))
    print(*table(rows), "", *(f"{'met   ' if met else 'MISSED'} {text}" for text, met in results), sep="\n")
    return int(not all(met for _, met in results))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchmarkError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)
