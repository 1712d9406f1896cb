"""A nonlinear plant of any size: a row of pendulums, each with a motor, coupled to their neighbours."""

import casadi as ca
import numpy as np

from drbcbf_ros.api import Box, Model

SIZES = (4, 12)


class _Chain(Model):
    """The states are the angles, then the rates. Each of ``plant.slants`` makes one constraint, on two states."""

    parameters = ("slants",)

    def drift(self, x, p):
        angles, rates = ca.vertsplit(x, len(self.inputs))
        pulls = ca.vertcat(0, *(ca.sin(angles[k + 1] - angles[k]) / 4 for k in range(len(self.inputs) - 1)), 0)
        return ca.vertcat(rates, pulls[1:] - pulls[:-1] - ca.sin(angles))

    def actuation(self, x, p):
        count = len(self.inputs)
        return ca.vertcat(ca.SX(count, count), ca.SX.eye(count))

    def safety(self, x, p):
        size = len(self.states)
        return {
            f"limit_{k}": 1 - (x[k % size] + slant * x[(k + size // 2) % size]) ** 2
            for k, slant in enumerate(ca.vertsplit(p.slants))
        }

    def backup_set(self, x, p):
        return {"near_rest": 0.5 - ca.sumsqr(x)}

    def backup(self, x, p):
        return -2 * ca.tanh(x[len(self.inputs) :])

    def input_set(self, p):
        return Box([-2.0] * len(self.inputs), [2.0] * len(self.inputs))

    def domain(self, p):
        return Box([-2.0] * len(self.states), [2.0] * len(self.states))

    def demo_command(self, time, state, p):
        count = len(self.inputs)
        return 0.5 / np.sqrt(count) * np.sin(time + np.arange(count))


def _chain(size):
    motors = range(size // 2)
    states = (*(f"angle_{k}" for k in motors), *(f"rate_{k}" for k in motors))
    return type(f"Chain{size}", (_Chain,), {"states": states, "inputs": tuple(f"torque_{k}" for k in motors)})


globals().update({f"Chain{size}": _chain(size) for size in SIZES})


def parameters(states, steps, constraints):
    """The config of one size. The horizon stays the same, so more steps are shorter ones."""
    return {
        "model": f"{__name__}:Chain{states}",
        "plant.slants": np.linspace(-0.5, 0.5, constraints).tolist(),
        "disturbance_bound": 0.005,
        "horizon": 1.0,
        "flow_step": 1.0 / steps,
        "simulation.period": 0.05,
        "simulation.duration": 12.5,
    }
