"""`tube: flow` on five textbook plants and a drone. Run it with `scripts/env python -m benchmarks.flow`."""

from pathlib import Path

from drbcbf_ros.api import load_filter

PLANTS = Path(__file__).parent / "plants"
# The box that each textbook plant's states are drawn from.
BOXES = {
    "cartpole": ([-1, -0.35, -2, -2], [1, 0.35, 2, 2]),
    "quadrotor": ([-3, -3, -0.8, -5, -5, -5], [3, 3, 0.8, 5, 5, 5]),
    "arm": ([-1.5, -1.5, -2.4, -2.4], [1.5, 1.5, 2.4, 2.4]),
    "bicycle": ([-0.9, -0.5, 5], [0.9, 0.5, 15]),
    "cruise": ([10, 10, 15], [32, 30, 75]),
}
DRONE_BOX = ([-9, -9, 2, -5, -5, -1, -2, -2, -1], [9, 3, 8, 5, 5, 1, 2, 2, 1])


def filter_of(name, **overrides):
    return load_filter(str(PLANTS / f"{name}.yaml"), **overrides)
