"""The project's speed targets, each judged from the results of one run."""

from typing import NamedTuple

from benchmarks.growth import LARGE, SWEEPS, row_of
from benchmarks.ros.latency import EASY, FAST
from benchmarks.ros.nodes import FILTER, RELAY
from benchmarks.steps import DAQP, DEFAULT, SCIPY


class Target(NamedTuple):
    """``value`` is None if it could not be measured, which never counts as met."""

    what: str
    value: float | None
    limit: float
    unit: str
    at_least: bool = False

    @property
    def verdict(self):
        if self.value is None:
            return "not measured"
        return "met" if (self.value >= self.limit if self.at_least else self.value <= self.limit) else "MISSED"


def speed_up(steps, ours, peer, ticks, statistic):
    """How many times faster ours is on the paper's run than the peer's quickest set-up on either problem."""
    rows = [row for problem in steps.values() for name, row in problem["rows"].items() if name.startswith(peer)]
    theirs = [row[ticks][statistic] for row in rows if "error" not in row]
    if len(theirs) < len(rows):  # the set-up that failed may be the quickest
        return None
    return min(theirs) / steps["robust"]["rows"][ours][ticks][statistic]


def _steps(results):
    for what, limit, *comparison in (
        ("default step, median: faster than SciPy", 50, DEFAULT, SCIPY, "all", "median"),
        ("default step, median: faster than cbfpy", 10, DEFAULT, "cbfpy", "all", "median"),
        ("default step, 99th percentile: faster than cbfpy", 3, DEFAULT, "cbfpy", "all", "p99"),
        ("daqp step, median: faster than cbfpy", 10, DAQP, "cbfpy", "all", "median"),
        ("daqp step, intervening median: faster than cbfpy", 10, DAQP, "cbfpy", "intervening", "median"),
        ("daqp step, 99th percentile: faster than cbfpy", 10, DAQP, "cbfpy", "all", "p99"),
    ):
        yield Target(what, speed_up(results, *comparison), limit, "times", at_least=True)


def _growth(results):
    for name in ("steps", "constraints"):
        first, *_, last = (row_of(results, size)["all"]["median"] for size in SWEEPS[name])
        yield Target(f"10 times the {name}: step time grows", last / first, 10, "times")
    share = row_of(results, LARGE)["all"]["median"] / results["scipy"]["all"]["median"]
    yield Target("{} states, {} steps, {} constraints: time over SciPy's spacecraft".format(*LARGE), share, 1, "times")


def _latency(results):
    ours, bare = (results[EASY][name]["latency"] for name in (FILTER, RELAY))
    ratio = ours["median"] / bare["median"] if ours and bare else None
    yield Target("state to command over DDS, median: time over the relay's", ratio, 1.3, "times")
    answered = results[FAST][FILTER]["answered_rate"]
    yield Target("1 kHz inputs with status on: states answered", answered, 990, "a second", at_least=True)


def _startup(results):
    ours, bare = results[FILTER], results[RELAY]
    # The quickest starts, since DDS discovery adds seconds to some starts of either node.
    later = min(ours["first_outputs"]) - min(bare["first_outputs"])
    yield Target("start to first output, warm cache, quickest: beyond the relay's", later, 1, "s")
    for what, key in (("memory", "memory"), ("memory at its peak, with the check's process", "peak_memory")):
        yield Target(f"{what}: beyond the relay's", ours[key] - bare[key], 150, "MB")


def judge(results):
    """The targets of the sections that were run."""
    judges = {"steps": _steps, "growth": _growth, "latency": _latency, "startup": _startup}
    return [target for name, targets in judges.items() if name in results for target in targets(results[name])]
