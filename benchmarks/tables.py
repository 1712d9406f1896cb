"""Results as Markdown, for the terminal and for the marked blocks of a page."""

import re
import textwrap

from benchmarks.demos import ROBOTS
from benchmarks.growth import SIZES
from benchmarks.processes import BenchmarkError
from benchmarks.ros.nodes import FILTER, RELAY
from benchmarks.steps import ALL, CBFPY, DEFAULT, SCIPY, SEVERAL, STANDARD_CBFPY
from benchmarks.targets import judge, speed_up


def blocks(results):
    """The text of each block that these results can fill, by name."""
    runs, found = results["runs"], {"machine": _machine(results["machine"])}
    for section, name, render in (
        ("steps", "headline", _headline),
        ("steps", "steps", _steps),
        ("robots", "robots", _robots),
        ("growth", "growth", _growth),
        ("latency", "latency", _latency),
        ("startup", "startup", _startup),
    ):
        if section in runs:
            found[name] = render(runs[section])
    return found | {"targets": _targets(runs)}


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


def span(values):
    """The range over the runs, or nothing if one of them has no value."""
    if None in values:
        return ""
    return " to ".join(dict.fromkeys(number(end(values)) for end in (min, max)))


def across(runs, *keys):
    """Each run's value under these keys, or None where it has none."""
    for key in keys:
        runs = [run.get(key) if run else None for run in runs]
    return runs


def _times(runs, *keys):
    return [span(across(runs, *keys, statistic)) for statistic in ("median", "p99")]


def _machine(machine):
    return textwrap.fill(
        f"Measured on {machine['processor']}, {machine['cores']} cores, {machine['system']}, with "
        f"{', '.join(machine['software'])}. The load average before the run was {machine['load']:.1f}.",
        120,
    )


def _headline(runs):
    peers = ([CBFPY, STANDARD_CBFPY], "cbfpy at its quickest"), ([SCIPY], "a plain NumPy and SciPy filter")
    ratios = [(span([speed_up(run, DEFAULT, names) for run in runs]), words) for names, words in peers]
    claims = " and ".join(f"{ratio} times as fast as {words}" for ratio, words in ratios if ratio)
    ours = span(across(runs, DEFAULT, ALL, "median"))
    text = f"The median step of the paper's spacecraft takes {ours} µs over {len(runs)} run{'s' * (len(runs) > 1)}"
    text += f": {claims}."
    return textwrap.fill(text, 120)


def _steps(runs):
    rows = [
        [name, *_times(runs, name, ALL), *_times(runs, name, SEVERAL), f"{max(differences):.0e}"]
        for name in runs[0]
        if (differences := [row["difference"] for run in runs for row in run[name].values() if "difference" in row])
    ]
    return _table(["filter", f"{ALL}: median", "99%", f"{SEVERAL}: median", "99%", "difference [Nm]"], rows)


def _robots(runs):
    rows = [[f"`{robot}`", *_times(runs, "ticks", robot)] for robot in ROBOTS]
    return _table(["config", "median", "99%"], rows)


def _growth(runs):
    rows = [[*size, *_times(runs, name)] for name, size in SIZES.items()]
    return _table(["states", "flow steps", "constraints", "median", "99%"], rows)


def _latency(runs):
    rows = [
        [case if name == FILTER else "", name, *_times(runs, case, name, "latency"),
         span(across(runs, case, name, "answered_rate")),
         span([100 * share for share in across(runs, case, name, "core_share")])]
        for case in runs[0]
        for name in (FILTER, RELAY)
    ]  # fmt: skip
    return _table(["robot", "node", "median", "99%", "answered [1/s]", "share of a core [%]"], rows)


def _startup(runs):
    columns = [
        *((name, key) for key in ("work", "seconds", "memory") for name in (FILTER, RELAY)),
        (FILTER, "peak_memory"),
    ]
    rows = [[case, *(span(across(runs, case, *keys)) for keys in columns)] for case in runs[0]]
    header = ["robot", "processor [s]", "relay's", "wall clock [s]", "relay's", "memory [MB]", "relay's", "peak [MB]"]
    return _table(header, rows)


def _targets(runs):
    rows = [
        [one.what, f"at {'least' if one.at_least else 'most'} {one.limit:g} {one.unit}", span(one.values), one.verdict]
        for one in judge(runs)
    ]
    return _table(["what", "target", "measured", "verdict"], rows)
