"""A mass that must stay left of a wall at position 0: the paper's double integrator, with a designed backup."""

from drbcbf_ros.api import Model


class Wall(Model):
    states = ("position", "velocity")
    inputs = ("acceleration",)
    parameters = ("max_acceleration", "standoff")

    def drift(self, x, p):
        return {"position": x.velocity, "velocity": 0}

    def actuation(self, x, p):
        return {"velocity": 1}

    def limits(self, x, p):
        return {"position": (None, 0), "acceleration": (-p.max_acceleration, p.max_acceleration)}

    def equilibrium(self, p):
        return {"position": -p.standoff}

    def weights(self, p):  # dear enough that the law brakes in full wherever the wall is a danger
        return {"position": 1, "velocity": 2}
