"""Results as Markdown, for the terminal and for the marked blocks of a page."""

import re
import textwrap

from benchmarks.processes import BenchmarkError
from benchmarks.steps import DEFAULT, SCIPY
from benchmarks.targets import judge, speed_up

_STATISTICS = ("median", "p99", "worst")


def blocks(results):
    """The text of each block that these results can fill, by name."""
    found = {"machine": _machine(results["machine"])}
    if steps := results.get("steps"):
        found |= {"agreement": _agreement(steps), "headline": _headline(steps)}
        found |= {kind: _steps(problem) for kind, problem in steps.items()}
    for name, render in (("growth", _growth), ("latency", _latency), ("startup", _startup)):
        if name in results:
            found[name] = render(results[name])
    return found | {"targets": _targets(results)}


def fill(page, texts):
    """Replace what stands between each ``<!-- bench NAME -->`` and ``<!-- end -->``."""

    def replace(match):
        if match[1] not in texts:
            raise BenchmarkError(f"the page asks for a block {match[1]!r}; there are only {', '.join(texts)}")
        return f"<!-- bench {match[1]} -->\n{texts[match[1]]}\n<!-- end -->"

    return re.sub(r"<!-- bench (\w+) -->(?:(?!<!-- bench).)*?<!-- end -->", replace, page, flags=re.DOTALL)


def number(value):
    """Three significant digits, and no exponent."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}" if abs(value) >= 0.1 else f"{value:.3f}"


def _table(header, rows):
    rows = [[str(cell).replace("|", "\\|") for cell in row] for row in [header, *rows]]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def _spread(times):
    return " / ".join(number(times[key]) for key in _STATISTICS) if times else "none"


def _machine(machine):
    return textwrap.fill(
        f"Measured on {machine['processor']}, {machine['cores']} cores, {machine['system']}, with "
        f"{', '.join(machine['software'])}. The load average before the run was {machine['load']:.1f}.",
        120,
    )


def _headline(steps):
    ours = steps["robust"]["rows"][DEFAULT]["all"]
    peers = (SCIPY, "a plain NumPy and SciPy filter"), ("cbfpy", "cbfpy at its quickest")
    ratios = [(speed_up(steps, DEFAULT, peer, "all", "median"), words) for peer, words in peers]
    claims = " and ".join(f"{ratio:.{int(ratio < 20)}f} times as fast as {words}" for ratio, words in ratios if ratio)
    return textwrap.fill(f"The median step of the paper's spacecraft takes {ours['median']:.1f} µs: {claims}.", 120)


def _agreement(steps):
    rows = [
        [name, kind, row.get("versions", ""), row.get("error") or f"{row['difference']:.0e}", _seconds(row, "set_up")]
        for kind, problem in steps.items()
        for name, row in problem["rows"].items()
        if name != DEFAULT
    ]
    return _table(["filter", "problem", "versions", "largest difference [Nm]", "compiling [s]"], rows)


def _seconds(row, key):
    return number(row[key]) if key in row else ""


def _steps(problem):
    passing, ticks = problem["passing"], problem["ticks"]
    header = ["filter", f"all {ticks} ticks", f"{passing} passing", f"{ticks - passing} intervening", "ticks in solver"]
    rows = [
        [
            name if row.get("compiled", True) or "interpreted" in name else f"{name}; no compiler was found",
            *(_spread(row[kind]) for kind in ("all", "passing", "intervening")),
            row.get("solver_ticks", ""),
        ]
        for name, row in problem["rows"].items()
        if "error" not in row
    ]
    return _table(header, rows)


def _growth(results):
    header = ["model", "states", "steps", "constraints", "passing", "intervening", "ticks: pass / filtered / backup"]
    rows = [
        [
            row["model"],
            *row["size"].values(),
            _spread(row["passing"]),
            _spread(row["intervening"]),
            " / ".join(str(row["modes"][mode]) for mode in ("PASS", "FILTERED", "BACKUP")),
            row["solver_ticks"],
            " / ".join(f"{seconds:.2f}" for seconds in row["build"].values()),
        ]
        for row in results["rows"]
    ]
    return _table([*header, "in solver", "build [s]"], rows)


def _latency(results):
    rows = [
        [rate, name, _spread(row["latency"]), _spread(row["compute_time"]) if row["compute_time"] else "",
         number(row["sent_rate"]), number(row["answered_rate"]), f"{row['core_share']:.0%}"]
        for rate, nodes in results.items()
        for name, row in nodes.items()
    ]  # fmt: skip
    header = [
        "inputs",
        "node",
        "round trip",
        "`compute_time`",
        "states sent [1/s]",
        "answered [1/s]",
        "share of a core",
    ]
    return _table(header, rows)


def _startup(results):
    rows = [
        [name, ", ".join(f"{seconds:.2f}" for seconds in row["first_outputs"]), number(row["memory"]),
         number(row["peak_memory"])]
        for name, row in results.items()
    ]  # fmt: skip
    return _table(["node", "first output, each start [s]", "memory [MB]", "peak, with children [MB]"], rows)


def _targets(results):
    rows = [
        [
            target.what,
            f"{'at least' if target.at_least else 'at most'} {target.limit:g} {target.unit}",
            "" if target.value is None else number(target.value),
            target.verdict,
        ]
        for target in judge(results)
    ]
    return _table(["what", "target", "measured", "verdict"], rows)
