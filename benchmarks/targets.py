"""The project's speed targets. One is met only if every run meets it."""

from typing import NamedTuple

from benchmarks.arm.speed import SAME
from benchmarks.barn.cost import SIZES as POINTS
from benchmarks.demos import ROBOTS
from benchmarks.growth import SIZES
from benchmarks.robots import APPROACH
from benchmarks.ros.latency import FAST
from benchmarks.ros.nodes import FILTER, RELAY
from benchmarks.steps import ALL, CBFPY, DAQP, DEFAULT, INTERVENING, SCIPY, SEVERAL, STANDARD_CBFPY

_LEAST_ANSWERED = 0.9  # the share of states, below which a median says little


class Target(NamedTuple):
    """``values`` has one for each run. It is None where it could not be measured, which never counts as met."""

    what: str
    values: list
    limit: float
    unit: str = "times"
    at_least: bool = False

    @property
    def verdict(self):
        if None in self.values:
            return "not measured"
        is_met = all(value >= self.limit if self.at_least else value <= self.limit for value in self.values)
        return "met" if is_met else "MISSED"


def speed_up(steps, ours, peers, ticks=ALL, statistic="median"):
    """How many times as fast as the quickest of ``peers`` ours is. None if one failed, since it may be the quickest."""
    if not all(steps[peer] for peer in peers):
        return None
    return min(steps[peer][ticks][statistic] for peer in peers) / steps[ours][ticks][statistic]


def _steps(steps):
    cbfpy = CBFPY, STANDARD_CBFPY
    for what, limit, *comparison in (
        ("spacecraft, median: as fast as cbfpy", 10, DEFAULT, cbfpy),
        ("spacecraft, 99th percentile: as fast as cbfpy", 10, DEFAULT, cbfpy, ALL, "p99"),
        ("two or more rows bind, median: as fast as cbfpy", 5, DEFAULT, [CBFPY], SEVERAL),
        ("spacecraft, median: as fast as NumPy and SciPy", 50, DEFAULT, [SCIPY]),
        ("with DAQP, median: as fast as cbfpy", 10, DAQP, cbfpy),
        ("with DAQP, median of interventions: as fast as cbfpy", 10, DAQP, cbfpy, INTERVENING),
        ("with DAQP, 99th percentile: as fast as cbfpy", 10, DAQP, cbfpy, ALL, "p99"),
    ):
        yield what, speed_up(steps, *comparison), limit, "times", True


def _robots(results):
    means, arm = results["approach"], results["arm"]
    ratio = results["doorway"]["ground_robot"][0] / results["doorway"]["spacecraft"][0]
    yield "`ground_robot`, median step: over the spacecraft's", ratio, 10
    ratio = means[APPROACH] / means["lidar_robot"]
    yield f"`lidar_robot`, mean tick: as fast as {APPROACH}", ratio, 3, "times", True
    ratio = max(
        seconds / size / (times[0] / POINTS[0])
        for times in results["points"].values()
        for size, seconds in zip(POINTS[1:], times[1:], strict=True)
    )
    yield f"`lidar_robot`, up to {POINTS[-1]:,} points: cost of a point over that at {POINTS[0]}", ratio, 1
    ratio = arm and min(row["median"] for name, row in arm.items() if name.startswith(CBFPY)) / arm[SAME]["median"]
    yield "`arm` with 400 constraints, median: as fast as cbfpy", ratio, 5, "times", True
    yield "`tube: flow`, slowest of five plants: median tick over its period", max(results["flow"].values()), 0.5


def _growth(results):
    for name in ("steps", "constraints"):
        yield f"10 times the {name}: median step grows", results[name]["median"] / results["usual"]["median"], 10
    ratio = results["large"]["median"] / results[SCIPY]["median"]
    yield "{} states, {} steps, {} constraints: over SciPy's spacecraft".format(*SIZES["large"]), ratio, 1


def _latency(results):
    for robot in ROBOTS:
        ours, bare = rows = results[robot][FILTER], results[robot][RELAY]
        counts = all(row["answered_rate"] >= _LEAST_ANSWERED * row["sent_rate"] for row in rows)
        ratio = ours["latency"]["median"] / bare["latency"]["median"] if counts else None
        yield f"`{robot}`, state to command, median: over the relay's", ratio, 1.3
    ours, bare = results[FAST][FILTER], results[FAST][RELAY]
    yield "1 kHz with status on, processor time: over the relay's", ours["core_share"] / bare["core_share"], 0.75
    yield "1 kHz with status on: states answered", ours["answered_rate"], 990, "a second", True


def _startup(results):
    for robot in ROBOTS:
        later = results[robot][FILTER]["seconds"] - results[robot][RELAY]["seconds"]
        yield f"`{robot}`, start to first safe command: beyond the relay's", later, 1, "s"
    extra = max(nodes[FILTER]["memory"] - nodes[RELAY]["memory"] for nodes in results.values())
    yield "memory, the largest robot: beyond the relay's", extra, 150, "MB"
    extra = results["spacecraft"][FILTER]["peak_memory"] - results["spacecraft"][RELAY]["peak_memory"]
    yield "peak memory, spacecraft, warm cache: beyond the relay's", extra, 150, "MB"


def judge(runs):
    """The targets of the sections that were run."""
    judges = {"steps": _steps, "latency": _latency, "startup": _startup, "robots": _robots, "growth": _growth}
    return [
        Target(rows[0][0], [row[1] for row in rows], *rows[0][2:])
        for name, targets in judges.items()
        if name in runs
        for rows in zip(*map(targets, runs[name]), strict=True)
    ]
