"""The paper's Figures 2 and 3, redrawn from our filter, and the comparison of tubes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.result import Mode
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.simulation import regions
from drbcbf_ros.simulation.plots import save
from drbcbf_ros.simulation.run import simulate

_ROBUST, _STANDARD, _CHANGED, _LIMIT = "#1f5fbf", "#e08a00", "#c51b8a", "#d62728"


def draw_figures(folder: Path) -> dict[str, Any]:
    """Write the three pictures, and return the numbers in them."""
    files = [folder / name for name in ("figure2.png", "figure3.png", "tubes.png")]
    return {
        "files": [str(file) for file in files],
        "double_integrator": _phase_plane(files[0]),
        "spacecraft": _spacecraft(files[1]),
        "recovered": _tubes(files[2]),
    }


def _shade_sets(axes: Any, velocities: Vector, disturbance_bound: float, left: float) -> None:
    axes.axvspan(left, 0, color="#f4f4f4", label=r"$C_S$, safe")
    axes.axvspan(0, 1, color="#8c8c8c", linewidth=0, label="unsafe")
    edge = regions.robust_edge(velocities, disturbance_bound)
    axes.fill_betweenx(velocities, left, np.maximum(edge, left), color="#b7e0b0", label=r"$C_R$, analytic")
    axes.set(xlabel="position $x_1$", ylabel="velocity $x_2$")


def _phase_plane(path: Path) -> dict[str, float]:
    config = load_config("double_integrator")
    safety = build_filter(config)
    run = simulate(config, safety=safety)
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes, left, velocities = figure.add_subplot(), -1.8, np.linspace(-0.45, 1.45, 381)
    _shade_sets(axes, velocities, config["disturbance_bound"], left)
    for horizon, tone in ((1.25, 0.18), (1.0, 0.3), (0.75, 0.42), (0.5, 0.54)):
        edge = regions.invariant_edge(build_filter(config.updated({"horizon": horizon})), velocities)
        axes.fill_betweenx(velocities, left, edge, color=colormaps["RdPu"](tone), label=f"$C_I$, T = {horizon:g} s")
    axes.fill_between([left, 0], -1.55, 0, color="#9ecae1", label=r"$C_B$, backup set")
    for state in run.states[24:140:19]:
        _, flow, widths = safety.tube_at(state)
        axes.plot(*flow.T, color="#555555", linewidth=0.8)
        for centre, radius in zip(flow[:-1:9], widths[:-1:9, 0], strict=True):
            axes.add_patch(Circle(centre, radius, fill=False, color="#777777", linewidth=0.4))
        axes.add_patch(Circle(flow[-1], widths[-1, 0], fill=False, color=_LIMIT, linewidth=1.1))
    axes.plot([], [], color="#555555", linewidth=0.8, label="backup flows, with balls")
    axes.plot([], [], "o", markerfacecolor="none", color=_LIMIT, label=r"ball at $\tau = T$")
    axes.plot(*run.states.T, color="black", linestyle=":", linewidth=2.5, label="trajectory, T = 1.25 s")
    axes.set(xlim=(left, 0.15), ylim=(-1.55, velocities[-1]), aspect="equal", title="Double integrator")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    save(figure, path)
    return {"top_speed": float(run.states[:, 1].max()), "final_position": float(run.states[-1, 0])}


def _sphere(axes: Any, centre: Vector, radius: float, **style: Any) -> None:
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    unit = np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)
    axes.plot_wireframe(*(middle + radius * part for middle, part in zip(centre, unit, strict=True)), **style)


def _spacecraft(path: Path) -> dict[str, float]:
    config = load_config("spacecraft")
    safety, limit = build_filter(config), config["plant.max_rate"]
    robust, standard = simulate(config, safety=safety), simulate(config.standard())
    rates = [np.linalg.norm(run.states, axis=1) for run in (robust, standard)]
    figure = Figure(figsize=(12.5, 5.6), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=[1, 1.15])

    space = figure.add_subplot(grid[:, 0], projection="3d")
    _sphere(space, np.zeros(3), limit, color=_LIMIT, linewidth=0.4, alpha=0.35)
    space.plot(*standard.states.T, color=_STANDARD, linestyle="--", label="standard backup CBF")
    space.plot(*robust.states.T, color=_ROBUST, linewidth=2, label="DR-bCBF")
    changed = np.where((robust.modes != Mode.PASS)[:, None], robust.states, np.nan)
    space.plot(*changed.T, color=_CHANGED, linewidth=2, label="DR-bCBF, command changed")
    for state in robust.states[[int(rates[0].argmax()), -60]]:
        _, flow, widths = safety.tube_at(state)
        space.plot(*flow.T, color="#00a5b5", linewidth=2)
        for centre, radius in zip(flow[7::7], widths[7::7, 0], strict=True):
            _sphere(space, centre, radius, color="#00a5b5", linewidth=0.3, alpha=0.5, rstride=2, cstride=2)
    space.plot([], [], [], color="#00a5b5", label="backup flow and tube")
    ticks = [-1, 0, 1]
    space.set(
        xlabel=r"$\omega_x$",
        ylabel=r"$\omega_y$",
        zlabel=r"$\omega_z$ [rad/s]",
        xticks=ticks,
        yticks=ticks,
        zticks=ticks,
    )
    space.set_box_aspect((1, 1, 1))
    space.view_init(18, -25)
    space.legend(loc="upper center", ncol=2, fontsize="small", frameon=False)

    norm = figure.add_subplot(grid[0, 1])
    norm.axhline(limit, color=_LIMIT, linewidth=1, label="limit")
    norm.plot(standard.times, rates[1], color=_STANDARD, linestyle="--", label=f"standard: peak {rates[1].max():.3f}")
    norm.plot(robust.times, rates[0], color=_ROBUST, linewidth=2, label=f"DR-bCBF: peak {rates[0].max():.3f}")
    norm.set(ylabel=r"$\Vert\omega\Vert$ [rad/s]", ylim=(0, 1.12), xlim=(0, config["simulation.duration"]))
    norm.legend(loc="lower right", frameon=False)

    torque = figure.add_subplot(grid[1, 1], sharex=norm)
    for index, (axis, colour) in enumerate(zip("xyz", ("#1b9e77", "#7570b3", "#444444"), strict=True)):
        torque.plot(robust.times, robust.primaries[:, index], color=colour, linestyle=":", linewidth=1.2)
        torque.plot(robust.times, robust.commands[:, index], color=colour, label=f"safe $u_{axis}$")
    torque.plot([], [], color="grey", linestyle=":", label="primary")
    torque.set(xlabel="time [s]", ylabel="torque [Nm]", ylim=(-1.1, 1.5))
    torque.legend(loc="upper center", ncol=4, frameon=False)
    for axes in (norm, torque):
        axes.grid(alpha=0.3)
    save(figure, path)
    return {"peak_rate": float(rates[0].max()), "peak_rate_standard": float(rates[1].max())}


def _tubes(path: Path) -> list[dict[str, float]]:
    styles = {"gronwall": (_STANDARD, "Gronwall tube"), "exact": (_ROBUST, "exact tube")}
    table = [{"horizon": t} | {tube: regions.recovered_share(tube, t) for tube in styles} for t in regions.HORIZONS]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    plane, shares = figure.subplots(1, 2)
    velocities = np.linspace(0, regions.WINDOW, 201)
    _shade_sets(plane, velocities, load_config("double_integrator")["disturbance_bound"], -regions.WINDOW)
    for tube, (colour, label) in styles.items():
        best = max(table, key=lambda row, tube=tube: row[tube])["horizon"]  # type: ignore[misc]
        edge = np.nan_to_num(regions.invariant_edge(regions.wide_filter(tube, best), velocities), nan=-10.0)
        plane.plot(edge, velocities, color=colour, label=f"$C_I$, {label}, best T = {best:g} s")
        shares.plot(regions.HORIZONS, [100 * row[tube] for row in table], "o-", color=colour, label=label)
    plane.set(xlim=(-regions.WINDOW, 0.1), ylim=(0, regions.WINDOW))
    plane.legend(loc="lower left", fontsize="small")
    shares.set(xlabel="horizon T [s]", ylabel="share of $C_R$ recovered [%]", ylim=(0, 100))
    shares.grid(alpha=0.3)
    shares.legend(loc="lower center")
    save(figure, path)
    return table
