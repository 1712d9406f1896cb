"""The plot of one run."""

from __future__ import annotations

import os
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.explanation import Explanation
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.result import Mode
from drbcbf_ros.simulation.arm_plot import plot_arm
from drbcbf_ros.simulation.laser import Surroundings
from drbcbf_ros.simulation.run import Run
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant

_FOOTPRINT_PERIOD, _MOST_FOOTPRINTS = 0.3, 150  # [s] at the least
_MOST_PANELS = 14
_SHADES = {Mode.FILTERED: "#f3d9a4", Mode.BACKUP: "#e8a9a9", Mode.STOP: "#bdbdbd"}


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    try:
        figure.savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise DrbcbfError(f"{path}: the plot cannot be written: {error}") from None


def _literal(name: str) -> str:
    """A model's name as plain text, not as mathematics."""
    return name.replace("$", r"\$")


def plot_run(run: Run, plant: Plant, path: str | os.PathLike[str], things: Surroundings | None = None) -> None:
    """Safety, states and commands over time, and the path of an arm or of a plant with states named x and y."""
    planar = plant.states[:2] == ("x", "y") or isinstance(plant, ArmPlant)
    apart = not planar and np.isfinite(plant.limits).any() and len(plant.states) + len(plant.inputs) <= _MOST_PANELS
    rows = 1 + len(plant.states) + len(plant.inputs) if apart else 3
    figure = Figure(figsize=(13 if planar else 9, max(7, 1.4 * rows)), layout="constrained")
    grid = figure.add_gridspec(rows, 2 if planar else 1, width_ratios=[3, 2] if planar else [1])
    safety = figure.add_subplot(grid[0, 0])
    panels = [figure.add_subplot(grid[row, 0], sharex=safety) for row in range(1, rows)]

    safety.plot(run.times, run.safety, color="black", label="smallest h")
    safety.axhline(0, color="tab:red", linestyle="--", label="limit")
    for mode, shade in _SHADES.items():
        if np.any(run.modes == mode):
            safety.fill_between(
                run.times, 0, 1, where=run.modes == mode, step="post", color=shade, label=mode.name,
                transform=safety.get_xaxis_transform(),
            )  # fmt: skip
    safety.set_ylabel("safety")
    (_plot_apart if apart else _plot_together)(panels, run, plant)
    for axes in (safety, *panels):
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small")
    panels[-1].set_xlabel("time [s]")
    if planar:
        above = figure.add_subplot(grid[:, 1])
        if isinstance(plant, ArmPlant):
            plot_arm(above, run, plant)
        elif things is None:
            _plot_path(above, run, plant)
        else:
            plot_drive(above, run, plant, things)
    summary = run.summary()
    figure.suptitle(f"{plant.name}: {'safe' if summary['safe'] else 'UNSAFE'}, smallest h {summary['min_h']:.3g}")
    save(figure, path)


def _plot_together(panels: list[Any], run: Run, plant: Plant) -> None:
    states, commands = panels
    shown = plant.inputs if isinstance(plant, ArmPlant) else plant.states  # of an arm, the joints' positions
    for name, values in zip(shown, run.states.T, strict=False):
        states.plot(run.times, values, label=_literal(name))
    for index, name in enumerate(plant.inputs):
        commands.plot(run.times, run.primaries[:, index], color=f"C{index}", linestyle=":", linewidth=1)
        commands.plot(
            run.times, run.commands[:, index], color=f"C{index}", drawstyle="steps-post", label=_literal(name)
        )
    commands.plot([], [], color="grey", linestyle=":", label="primary")
    states.set_ylabel("state")
    commands.set_ylabel("command")


def _plot_apart(panels: list[Any], run: Run, plant: Plant) -> None:
    """A panel for each state, with its fixed limits, and for each input, since their units differ."""
    for axes, values, limits in zip(panels, run.states.T, plant.limits.T, strict=False):
        axes.plot(run.times, values)
        for limit in limits[np.isfinite(limits)]:
            axes.axhline(limit, color="tab:red", linestyle="--")
    for axes, asked, sent in zip(panels[len(plant.states) :], run.primaries.T, run.commands.T, strict=True):
        axes.plot(run.times, sent, color="C2", drawstyle="steps-post", label="command")
        axes.plot(run.times, asked, color="black", linestyle=":", linewidth=1, label="primary")
    for axes, name in zip(panels, plant.states + plant.inputs, strict=True):
        axes.set_ylabel(_literal(name))


def plot_tube(
    plant: Plant, tube: tuple[Vector, Matrix, Matrix], found: Explanation, path: str | os.PathLike[str]
) -> None:
    """Each state's tube along the backup flow with its limits, then the constraints at the tube's centre."""
    (times, centres, widths), count = tube, len(plant.states)
    columns = 1 + (count > 2) + (count > 7)
    rows = -(-(count + 1) // columns)
    figure = Figure(figsize=(4.5 + 3 * columns, 1 + 2 * rows), layout="constrained")
    places = [*range(1, count + 1), (count + 1, rows * columns)]
    panels = [figure.add_subplot(rows, columns, place) for place in places]
    for axis, (name, axes) in enumerate(zip(plant.states, panels, strict=False)):
        centre, limits = centres[:, axis], [end for end in plant.limits[:, axis] if np.isfinite(end)]
        width = np.fmin(widths[:, axis], plant.domain.upper[axis] - plant.domain.lower[axis])  # one that blows up
        axes.fill_between(times, centre - width, centre + width, color="#9ec5e8", label="tube")
        axes.plot(times, centre, color="C0", label="backup flow")
        for limit in limits:
            axes.axhline(limit, color="tab:red", linestyle="--", label="limit")
        axes.set_ylabel(_literal(name))
    shown = dict.fromkeys(
        [found.constraint, *plant.constraint_names[len(plant.safety_names) :][: 0 if plant.anchor else 4]]
    )
    heights = np.array([plant.value(plant.constraints, centre).ravel() for centre in centres])
    for index, name in enumerate(plant.constraint_names):
        if name in shown and len(times):
            panels[-1].plot(times, heights[:, index], color=f"C{1 + list(shown).index(name) * 3}", label=_literal(name))
    panels[-1].axhline(0, color="tab:red", linestyle="--")
    panels[-1].set_ylabel("constraints")
    for axes in panels:
        axes.grid(alpha=0.3)
        if found.tau is not None:
            axes.axvline(found.tau, color="grey", linestyle=":", label=f"{found.tau:.3g} s ahead")
    for axes in panels[(rows - 1) * columns :]:
        axes.set_xlabel("time ahead [s]")
    entries = {label: line for axes in panels for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    panels[-1].legend(entries.values(), entries, fontsize="small", framealpha=0.7)
    figure.suptitle(textwrap.fill(_literal(found.headline), 45 + 28 * columns), fontsize="medium")
    save(figure, path)


def plot_drive(axes: Any, run: Run, plant: Plant, things: Surroundings) -> None:
    """A mobile robot among posts and walls: its footprint at even times, in the colour of the mode then."""
    for x, y, radius in things.posts:
        axes.add_patch(Circle((x, y), radius, color="#444444"))
    for wall in things.walls:
        axes.plot(wall[0::2], wall[1::2], color="#444444", linewidth=2)
    body = plant.ask("body", plant.values)
    normals = np.exp(1j * np.linspace(0, 2 * np.pi, 96, endpoint=False))
    corners = np.reshape(body.corners, (-1, 2)) @ (1, 1j)
    outline = body.radius * normals + corners[(corners / normals[:, None]).real.argmax(axis=1)]
    every = max(1, int(np.searchsorted(run.times, _FOOTPRINT_PERIOD)), len(run.times) // _MOST_FOOTPRINTS)
    for (x, y, heading), mode in zip(run.states[::every, :3], run.modes[::every], strict=True):
        shape = complex(x, y) + outline * np.exp(1j * heading)
        axes.fill(shape.real, shape.imag, facecolor=_SHADES.get(mode, "#bfe3c8"), edgecolor="grey", linewidth=0.5)
    axes.plot(run.states[:, 0], run.states[:, 1], color="black", linewidth=1)
    axes.plot(*run.states[0, :2], "o", color="tab:green")
    axes.set(xlabel="x [m]", ylabel="y [m]", aspect="equal", title="footprints; green where the command passed")


def _plot_path(axes: Any, run: Run, plant: Plant) -> None:
    xs, ys = (np.linspace(plant.domain.lower[axis], plant.domain.upper[axis], 150) for axis in (0, 1))
    heights = [[plant.safety([x, y, *run.states[0, 2:]]).min() for x in xs] for y in ys]
    axes.contourf(xs, ys, heights, levels=[-1e300, 0.0], colors=["#e8a9a9"])
    axes.plot(run.states[:, 0], run.states[:, 1], color="black")
    axes.plot(*run.states[0, :2], "o", color="tab:green")
    axes.set(xlabel="x", ylabel="y", aspect="equal", title="path of the centre; h < 0 in red")
