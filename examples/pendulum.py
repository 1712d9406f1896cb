"""An inverted pendulum that must stay near upright."""

from casadi import sin

from drbcbf_ros.api import Model


class Pendulum(Model):
    states = ("angle", "rate")
    inputs = ("torque",)  # per unit of inertia
    parameters = ("gravity", "max_angle", "max_rate", "max_torque")

    def drift(self, x, p):
        return {"angle": x.rate, "rate": p.gravity * sin(x.angle)}

    def actuation(self, x, p):
        return {"rate": 1}

    def limits(self, x, p):
        return {
            "angle": (-p.max_angle, p.max_angle),
            "rate": (-p.max_rate, p.max_rate),
            "torque": (-p.max_torque, p.max_torque),
        }

    def equilibrium(self, p):
        return {"angle": 0}
