"""An inverted pendulum that must stay near upright."""

import casadi as ca

from drbcbf_ros.api import Box, Model


class Pendulum(Model):
    states = ("angle", "rate")
    inputs = ("torque",)  # per unit of inertia
    parameters = ("gravity", "max_angle", "max_rate", "max_torque")

    def drift(self, x, p):
        return [x[1], p.gravity * ca.sin(x[0])]

    def actuation(self, x, p):
        return [0, 1]

    def safety(self, x, p):
        return {"angle": p.max_angle**2 - x[0] ** 2, "rate": p.max_rate**2 - x[1] ** 2}

    def backup(self, x, p):
        return [-p.gravity * ca.sin(x[0]) - x[0] - 2 * x[1]]  # cancel gravity, then a damped spring

    def backup_set(self, x, p):
        return {"upright": (0.9 * p.max_angle) ** 2 - x[0] ** 2 - (x[0] + x[1]) ** 2}

    def input_set(self, p):
        return Box([-p.max_torque], [p.max_torque])

    def domain(self, p):
        return Box([-2 * p.max_angle, -2 * p.max_rate], [2 * p.max_angle, 2 * p.max_rate])
