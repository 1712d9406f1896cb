"""Models for tests, and a way to make a config or a filter from a class."""

import sys

import casadi as ca

from drbcbf_ros.api import Bounds, Box, Model, Polytope
from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config


def config_of(model, **values):
    name = f"model_{id(model)}"
    setattr(sys.modules[__name__], name, model)
    defaults = {"model": f"{__name__}:{name}", "disturbance_bound": 0.1, "horizon": 0.5, "flow_step": 0.05}
    return load_config(None, defaults | {"tube": "gronwall"} | values)


def filter_of(model, **values):
    return build_filter(config_of(model, **values))


def variant(base, **members):
    """``base`` with some methods or attributes replaced."""
    return type(base.__name__, (base,), members)


class Slider(Model):
    """dx/dt = u + d, to be kept within 1 of the origin. Every assumption holds."""

    states, inputs = ("x",), ("u",)

    def drift(self, x, p):
        return [0]

    def actuation(self, x, p):
        return [1]

    def safety(self, x, p):
        return {"near": 1 - x[0] ** 2}

    def backup_set(self, x, p):
        return {"home": 0.25 - x[0] ** 2}

    def backup(self, x, p):
        return [-0.8 * x[0]]

    def input_set(self, p):
        return Box([-1], [1])

    def domain(self, p):
        return Box([-2], [2])


class Swing(Model):
    """Nonlinear under its backup law, with a state-dependent g and E, two constraints and a pentagon of inputs."""

    states, inputs = ("angle", "rate"), ("push", "torque")
    NORMALS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 2))
    LIMITS = (0.5, 0.5, 2.0, 2.0, 2.5)

    def drift(self, x, p):
        return [x[1], ca.sin(x[0]) - 0.2 * x[1] ** 3]

    def actuation(self, x, p):
        return [[0.3, 0], [0.1 * x[0], 1 + 0.2 * ca.cos(x[0])]]

    def disturbance_matrix(self, x, p):
        return [[0.2, 0], [0, ca.cos(x[0])]]

    def safety(self, x, p):
        return {"angle": 1 - x[0] ** 2, "rate": 1.5 - x[1] - 0.1 * x[0]}

    def backup_set(self, x, p):
        return {"home": 0.8 - x[0] ** 2 - (x[0] + x[1]) ** 2 / 2}

    def backup(self, x, p):
        return [-0.2 * ca.tanh(x[0]), -1.2 * ca.tanh(2 * x[0] + 1.5 * x[1])]

    def input_set(self, p):
        return Polytope(self.NORMALS, self.LIMITS)

    def domain(self, p):
        return Box([-2, -3], [2, 3])

    def bounds(self, p):
        return Bounds(
            lipschitz={"angle": 2.0, "rate": 1.01**0.5, "backup:home": 5.0},
            curvature={"angle": 2.0, "backup:home": 3.5},
            backup_speed=3.0,
            flow_lipschitz=1.5,
        )


class Cart(Model):
    """A mass on a rail, in the short form: limits and an equilibrium."""

    states, inputs = ("position", "speed"), ("force",)

    def drift(self, x, p):
        return {"position": x.speed, "speed": 0}

    def actuation(self, x, p):
        return {"speed": 1}

    disturbance_matrix = actuation

    def limits(self, x, p):
        return {"position": (-1, 1), "force": (-2, 2)}

    def equilibrium(self, p):
        return {"position": 0}
