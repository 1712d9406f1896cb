"""Solve for a largest safe set. Runs in the `reachability` environment: solve.py PROBLEM.npz VALUES.npy

The plant comes as f, g, E and the smallest h at each node of a grid, so it is exactly the config's.
"""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np


class Tabulated(hj.ControlAndDisturbanceAffineDynamics):
    def __init__(self, problem):
        inputs = hj.sets.Box(jnp.array(problem["lowest"]), jnp.array(problem["highest"]))
        disturbances = hj.sets.Ball(jnp.zeros(problem["E"].shape[-1]), jnp.array(problem["bound"]))
        super().__init__("max", "min", inputs, disturbances)
        self.tables = {name: jnp.array(problem[name]) for name in "fgE"}
        self.lower = problem["lower"]
        self.spacing = (problem["upper"] - self.lower) / (np.array(problem["h"].shape) - 1)

    def at(self, name, state):
        return self.tables[name][tuple(jnp.round((state - self.lower) / self.spacing).astype(int))]

    def open_loop_dynamics(self, state, time):
        return self.at("f", state)

    def control_jacobian(self, state, time):
        return self.at("g", state)

    def disturbance_jacobian(self, state, time):
        return self.at("E", state)


def main(source, target):
    """The value is the smallest h that the best input keeps against the worst disturbance: at half time, and in all."""
    problem = dict(np.load(source))
    heights = jnp.array(problem["h"])
    box = hj.sets.Box(problem["lower"], problem["upper"])
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, heights.shape)
    settings = hj.SolverSettings.with_accuracy("very_high", value_postprocessor=lambda _, v: jnp.minimum(v, heights))
    times = -jnp.linspace(0, problem["seconds"], 3)
    np.save(target, hj.solve(settings, Tabulated(problem), grid, times, heights, progress_bar=False)[1:])


if __name__ == "__main__":
    main(*sys.argv[1:])
