"""The results as one picture."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from benchmarks.growth import SWEEPS, USUAL, row_of
from benchmarks.ros.nodes import FILTER
from benchmarks.tables import number

_OURS, _OTHERS = "tab:blue", "darkgray"
_PLAIN = FuncFormatter(lambda value, _: f"{value:,g}")


def draw(results, path):
    """Write a panel for each of steps, growth and latency that was measured. Returns whether there was one."""
    panels = {"steps": _steps, "growth": _growth, "latency": _latency}
    layout = [row for wanted in (["steps"], ["growth", "latency"]) if (row := [n for n in wanted if n in results])]
    if not layout:
        return False
    figure = Figure(figsize=(11, 4.6 * len(layout)), layout="constrained")
    for row, names in zip(figure.subfigures(len(layout), squeeze=False)[:, 0], layout, strict=True):
        for axes, name in zip(row.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            axes.spines[["top", "right"]].set_visible(False)
            panels[name](axes, results[name])
    figure.savefig(path, dpi=100)
    return True


def _bars(axes, bars, title):
    """``bars`` holds a label, a spread and whether it is ours. A bar ends at the median, its line at the p99."""
    for place, (_, times, ours) in enumerate(bars):
        axes.barh(place, times["median"], color=_OURS if ours else _OTHERS)
        axes.plot([times["median"], times["p99"]], [place] * 2, color="black", linewidth=1, marker="|", markevery=[1])
        text = f"{number(times['median'])} / {number(times['p99'])}"
        axes.annotate(text, (times["p99"], place), xytext=(5, 0), textcoords="offset points", va="center", fontsize=9)
    axes.set_yticks(range(len(bars)), [label for label, _, _ in bars])
    axes.invert_yaxis()
    axes.set(title=title, xlabel="median / 99th percentile [µs]")


def _steps(axes, results):
    bars = [
        (name if kind == "robust" else f"standard: {name}", row["all"], name.startswith("ours"))
        for kind, problem in results.items()
        for name, row in problem["rows"].items()
        if "error" not in row
    ]
    _bars(axes, bars, "One step of the paper's spacecraft")
    axes.set(xscale="log", xlim=(1, 5 * max(times["p99"] for _, times, _ in bars)))
    axes.xaxis.set_major_formatter(_PLAIN)


def _growth(axes, results):
    for (name, sizes), marker in zip(SWEEPS.items(), "os^", strict=True):
        factors = [getattr(size, name) / getattr(USUAL, name) for size in sizes]
        medians = [row_of(results, size)["all"]["median"] for size in sizes]
        axes.loglog(factors, medians, marker=marker, label=f"{name} (usual: {getattr(USUAL, name)})")
    usual = row_of(results, USUAL)["all"]["median"]
    axes.loglog([1, 10], [usual, 10 * usual], color=_OTHERS, linestyle="--", label="in proportion")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=_PLAIN, minor_formatter=NullFormatter())
    axes.set(title="Growth, on a chain of pendulums", xlabel="size over the usual", ylabel="median step [µs]")
    axes.legend(frameon=False)


def _latency(axes, results):
    bars = [
        (f"{rate}: {name}", row["latency"], name == FILTER)
        for rate, nodes in results.items()
        for name, row in nodes.items()
        if row["latency"]
    ]
    _bars(axes, bars, "State to command over DDS")
    axes.set_xlim(0, 1.7 * max((times["p99"] for _, times, _ in bars), default=1))
