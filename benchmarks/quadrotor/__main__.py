"""Fly the shipped geofence on RotorPy with hostile pilots in wind, and once in calm air. Exit status 1 is a breach."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from benchmarks.processes import ROOT, BenchmarkError
from benchmarks.quadrotor import flights
from benchmarks.quadrotor.departure import departure
from benchmarks.quadrotor.vehicle import PERIOD
from drbcbf_ros.api import load_filter


def draw(figure, filters, paths, calm):
    *maps, run = figure.subplots(1, 3, width_ratios=[1, 1, 1.1])
    for axes, safety, flown in zip(maps, filters, paths, strict=True):
        values = safety.plant.values
        axes.add_patch(Polygon(values.fence.reshape(-1, 2), fill=False, color="tab:red", linewidth=2))
        for x, y, radius in values.cylinders.reshape(-1, 3):
            axes.add_patch(Circle((x, y), radius, color="tab:red"))
        for path in flown:
            axes.plot(path[:, 0], path[:, 1], color="#1f4e79", linewidth=0.7, alpha=0.7)
        axes.set(aspect="equal", xlim=(-11, 11), ylim=(-11, 11), xlabel="x [m]", ylabel="y [m]")
        axes.set_title(f"{len(flown)} hostile flights in wind")
    times = PERIOD * np.arange(len(calm.states))
    run.plot(times, 10 - calm.states[:, 0], color="#1f4e79", label="distance to the fence [m]")
    run.plot(times, calm.states[:, 3], color="tab:orange", label="speed [m/s]")
    run.set(title="full stick in calm air", xlabel="time [s]")
    run.grid(alpha=0.3)
    run.legend(frameon=False)


def measure(args):
    filters = [load_filter(args.config), load_filter(args.config, **flights.YARD)]
    calm = flights.calm(filters[0], args.seed)
    speed, gap = calm.states[:, 3].max(), 10 - calm.states[:, 0]
    print(
        f"calm air: {speed:.2f} m/s, {gap.min():.2f} m from the fence, {gap[-1]:.2f} m at the end, {dict(calm.modes)}"
    )
    paths, rows, modes = ([], []), [], Counter()
    for number in range(args.flights):
        safety = filters[in_yard := number % 4 == 3]
        flight = flights.hostile(safety, number, args.seed)
        least = np.min([flights.clearances(safety.plant.values, state[:3]) for state in flight.states], axis=0)
        pushes = *departure(safety, flight, flight.release), *departure(safety, flight, 0)
        rows.append([*least, *pushes, np.hypot(*flight.states[:, 3:5].T).max(), 1e3 * flight.tick_time])
        paths[in_yard].append(flight.states)
        modes += flight.modes
        if args.verbose:
            print(number, np.round(rows[-1], 2), dict(flight.modes), flush=True)
    rows = np.array(rows)
    breaches, bound = (rows[:, :2].min(axis=1) < 0).sum(), filters[0].plant.values.departure
    print(f"{breaches} breaches in {len(rows)} flights; the top speed was {rows[:, 6].max():.2f} m/s")
    print("least clearance: {:.2f} m from the fence, {:.2f} m from floor or ceiling".format(*rows[:, :2].min(axis=0)))
    for name, pushes in (("after the pilot lets go", rows[:, 2:4]), ("over whole flights", rows[:, 4:6])):
        (level, height), over = pushes.max(axis=0), (pushes > bound).any(axis=1).sum()
        print(f"departure {name}: {level:.2f} m/s^2 level, {height:.2f} vertical; {over} flights past {bound.tolist()}")
    print(", ".join(f"{count / modes.total():.1%} {mode}" for mode, count in modes.most_common()), end="; ")
    print(f"the median step takes {np.median(rows[:, 7]):.1f} ms of processor time")
    figure = Figure(figsize=(12, 4), layout="constrained")
    draw(figure, filters, paths, calm)
    args.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.plot, dpi=90)
    print(f"plot: {args.plot}")
    return int(breaches > 0)


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quadrotor", description=__doc__)
    parser.add_argument("--config", choices=("quadrotor", "quadrotor_velocity"), default="quadrotor")
    parser.add_argument("--flights", type=int, default=200, help="about three seconds each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print each flight's figures")
    parser.add_argument("--plot", type=Path, default=ROOT / "build" / "bench" / "quadrotor.png", metavar="FILE")
    args = parser.parse_args(argv)
    if args.flights < 1 or args.seed < 0:
        parser.error("--flights must be at least 1, and --seed at least 0")
    try:
        return measure(args)
    except BenchmarkError as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
