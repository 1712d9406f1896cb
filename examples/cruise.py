"""Adaptive cruise control on a motorway. The car ahead tends to the traffic's speed; it never stops."""

from casadi import fmax

from drbcbf_ros.api import Model


class Cruise(Model):
    states = ("speed", "lead_speed", "gap")
    inputs = ("force",)
    disturbances = ("lead_acceleration", "climb")
    parameters = ("mass", "max_force", "max_power", "max_speed", "headway", "min_gap", "traffic")

    def drift(self, x, p):
        drag = 5 * x.speed + 0.25 * x.speed**2
        return {"speed": -drag / p.mass, "lead_speed": 0.1 * (p.traffic - x.lead_speed), "gap": x.lead_speed - x.speed}

    def actuation(self, x, p):
        return {"speed": 1 / p.mass}

    def disturbance_matrix(self, x, p):
        return {"lead_speed": [1, 0], "speed": [0, -1]}

    def limits(self, x, p):
        return {
            "speed": (0, p.max_speed),
            "force": (-p.max_force, p.max_power / fmax(x.speed, p.max_power / p.max_force)),  # weaker at speed
            "climb": (0, None),  # on this road a slope only ever slows the car
        }

    def safety(self, x, p):
        return {"headway": x.gap - p.headway * x.speed - p.min_gap}

    def equilibrium(self, p):
        return {"speed": p.traffic, "gap": p.headway * p.traffic + p.min_gap + 10}
