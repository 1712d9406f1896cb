"""A pole balanced on a cart, which must stay on its track."""

from casadi import cos, sin

from drbcbf_ros.api import Model


class CartPole(Model):
    states = ("position", "angle", "speed", "rate")
    inputs = ("force",)
    parameters = ("cart", "bob", "length", "max_position", "max_angle", "max_force")

    def drift(self, x, p):
        s, c = sin(x.angle), cos(x.angle)
        push = p.bob * s * (p.length * x.rate**2 - 9.81 * c) / (p.cart + p.bob * s**2)
        return {"position": x.speed, "angle": x.rate, "speed": push, "rate": (9.81 * s - push * c) / p.length}

    def actuation(self, x, p):
        mass = p.cart + p.bob * sin(x.angle) ** 2
        return {"speed": 1 / mass, "rate": -cos(x.angle) / (p.length * mass)}

    disturbance_matrix = actuation  # the disturbance is another force on the cart

    def limits(self, x, p):
        return {
            "position": (-p.max_position, p.max_position),
            "angle": (-p.max_angle, p.max_angle),
            "force": (-p.max_force, p.max_force),
        }

    def equilibrium(self, p):
        return {"position": 0, "angle": 0}
