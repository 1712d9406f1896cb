"""The results as one picture."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks.ros.nodes import FILTER, RELAY
from benchmarks.steps import ALL, DAQP, DEFAULT, SEVERAL
from benchmarks.tables import across, span

_OURS, _OTHERS = "tab:blue", "darkgray"


def draw(results, path):
    """Write a panel for each of steps and latency that was measured. Returns whether there was one."""
    panels = {name: draw for name, draw in (("steps", _steps), ("latency", _latency)) if name in results["runs"]}
    if not panels:
        return False
    figure = Figure(figsize=(6.5 * len(panels), 4.4), layout="constrained")
    for axes, (name, panel) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes, results["runs"][name])
    figure.savefig(path, dpi=100)
    return True


def _bars(axes, bars, title):
    """``bars`` holds a label, each run's median and whether it is ours. Returns the largest median."""
    bars = [bar for bar in bars if None not in bar[1]]
    for place, (_, medians, ours) in enumerate(bars):
        axes.barh(place, max(medians), color=_OURS if ours else _OTHERS, alpha=0.45)
        axes.barh(place, min(medians), color=_OURS if ours else _OTHERS)
        where = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(span(medians), (max(medians), place), fontsize=9, **where)
    axes.set_yticks(range(len(bars)), [label for label, _, _ in bars])
    axes.invert_yaxis()
    axes.set(title=title, xlabel="median [µs], as the range over the runs")
    return max((max(medians) for _, medians, _ in bars), default=1)


def _steps(axes, runs):
    bars = [
        (name if kind == ALL else f"{name},\n{kind}", across(runs, name, kind, "median"), name.startswith(DEFAULT))
        for kind in (ALL, SEVERAL)
        for name in runs[0]
        if name != DAQP
    ]
    axes.set(xscale="log", xlim=(1, 12 * _bars(axes, bars, "One step of the paper's spacecraft")))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))


def _latency(axes, runs):
    bars = [
        (case if name == FILTER else "its relay", across(runs, case, name, "latency", "median"), name == FILTER)
        for case in runs[0]
        for name in (FILTER, RELAY)
    ]
    axes.set_xlim(0, 1.35 * _bars(axes, bars, "State to command over DDS"))
