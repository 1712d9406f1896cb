"""The plants, their largest safe sets as stored, and the filters that are held against them."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from benchmarks.peers import environments
from benchmarks.processes import ROOT, BenchmarkError
from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config

NODES = 161
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Case:
    """``filters`` has configs by label, and the first gives the plant. Shares are of the safe set within ``window``."""

    name: str
    filters: dict
    grid: tuple  # lower and upper corner
    window: tuple
    seconds: float

    @property
    def file(self):
        return _HERE / f"{self.name}.npy"

    @property
    def axes(self):
        return np.linspace(*self.grid, NODES).T

    def centres(self, count):
        """The middles of count by count cells of the window: shape (count, count, 2)."""
        return np.stack(np.meshgrid(*np.linspace(*self.window, 2 * count + 1)[1::2].T, indexing="ij"), axis=-1)

    def value(self, states):
        """The stored value function, which is at least 0 on the largest safe set."""
        return RegularGridInterpolator(self.axes, np.load(self.file).astype(float))(states)

    def solve(self):
        """Store the value function. Returns how many nodes changed sign in the second half of the time."""
        config = load_config(next(iter(self.filters.values())))
        plant, nodes = build_plant(config), [(a, b) for a in self.axes[0] for b in self.axes[1]]
        rows = [(*plant.dynamics(node), plant.safety(node).min()) for node in nodes]
        tables = {
            name: np.reshape(column, (NODES, NODES, *np.shape(column[0])))
            for name, column in zip("fgEh", zip(*rows, strict=True), strict=True)
        }
        inputs = {"lowest": plant.input_set.lower, "highest": plant.input_set.upper}
        sizes = {"lower": self.grid[0], "upper": self.grid[1], "seconds": self.seconds}
        with tempfile.TemporaryDirectory() as scratch:
            files = Path(scratch, "problem.npz"), Path(scratch, "values.npy")
            np.savez(files[0], bound=config["disturbance_bound"], **tables, **inputs, **sizes)
            command = [environments.python_of("reachability"), _HERE / "solve.py", *files]
            done = subprocess.run(command, env=environments.variables(), capture_output=True, text=True, check=False)
            if done.returncode:
                raise BenchmarkError(f"hj_reachability failed: {done.stderr.strip()[-300:]}")
            halfway, values = np.load(files[1])
        np.save(self.file, values.astype(np.float16))
        return int(np.sum((halfway >= 0) != (values >= 0)))


CASES = (
    Case(
        "pendulum",
        {
            "designed backup, flow tube": ROOT / "examples/pendulum.yaml",
            "written backup, componentwise tube": ROOT / "test/support/data/model-1/pendulum.yaml",
        },
        grid=((-0.6, -1.2), (0.6, 1.2)),
        window=((-0.5, -1.0), (0.5, 1.0)),
        seconds=2.0,
    ),
    Case(
        "wall",
        {"designed backup, flow tube": ROOT / "examples/wall.yaml", "the paper's filter": "double_integrator"},
        grid=((-3.5, -1.0), (0.5, 2.5)),
        window=((-2.0, 0.0), (0.0, 2.0)),
        seconds=6.0,
    ),
)


def recovered(safety, states):
    """Whether each state is in the filter's invariant set."""
    inside = [safety.backup(state).in_invariant_set for state in states.reshape(-1, 2)]
    return np.reshape(inside, states.shape[:-1])
