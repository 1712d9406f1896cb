"""An arm's run, seen from the side."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.patches import Circle

from drbcbf_ros.core.result import Mode
from drbcbf_ros.simulation.run import Run
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant

_SHORTEST_HOLD = 0.3  # [s]


def plot_arm(axes: Any, run: Run, plant: ArmPlant) -> None:
    """The tool's path, and the spheres at the start and at the end of each long hold."""
    linkage, positions = plant.linkage, run.states[:, : len(plant.inputs)]
    body, point = linkage.tip
    path = (linkage.frames(positions)[body] @ point)[:, :3]
    across = int(np.ptp(path[:, 1]) > np.ptp(path[:, 0]))
    edges = np.flatnonzero(np.diff(run.modes != Mode.PASS, prepend=False, append=False)).reshape(-1, 2)
    ends = [end - 1 for start, end in edges.tolist() if run.times[end - 1] - run.times[start] > _SHORTEST_HOLD]
    colours = ["#c8c8c8", "#9ec5e8", "#f3c98b", "#a9d8b4", "#cdb4db", "#b5dfe0"]
    for tick, colour in zip([0, *ends], colours, strict=False):
        for part, centres in zip(linkage.parts, linkage.centres(positions[tick]), strict=True):
            for centre, radius in zip(centres[:, [across, 2]], part.spheres[:, 3], strict=True):
                axes.add_patch(Circle(centre, radius, facecolor=colour, edgecolor="white", linewidth=0.3, alpha=0.8))
        axes.plot([], [], "o", color=colour, label=f"{run.times[tick]:.1f} s")
    for obstacle in plant.obstacles:
        axes.add_patch(Circle(obstacle[[across, 2]], obstacle[3], color="#444444"))
    axes.plot(path[:, across], path[:, 2], color="black", linewidth=1, label="tool")
    axes.set(xlabel=f"{'xy'[across]} [m]", ylabel="z [m]", aspect="equal", title="where the filter held the arm")
    axes.autoscale_view()
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for face, place in enumerate(plant.workspace):
        if face % 3 != 1 - across:
            (axes.axhline if face % 3 == 2 else axes.axvline)(place, color="tab:red", linestyle="--")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncol=4, frameon=False, fontsize="small")
