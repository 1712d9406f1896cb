"""A kinematic bicycle that must keep its lane. It steers by the tangent of the wheel's angle, which acts linearly."""

from casadi import cos, sin

from drbcbf_ros.api import Model


class Bicycle(Model):
    states = ("distance", "offset", "heading", "speed")  # nothing bounds the distance along the lane
    inputs = ("steer", "acceleration")
    parameters = ("wheelbase", "half_lane", "max_steer", "max_acceleration", "speeds", "cruise")

    def drift(self, x, p):
        return {"distance": x.speed * cos(x.heading), "offset": x.speed * sin(x.heading), "heading": 0, "speed": 0}

    def actuation(self, x, p):
        return {"heading": [x.speed / p.wheelbase, 0], "speed": [0, 1]}

    def disturbance_matrix(self, x, p):
        return {"offset": [1, 0], "speed": [0, 1]}  # side slip [m/s] and slope [m/s^2]

    def limits(self, x, p):
        return {
            "offset": (-p.half_lane, p.half_lane),
            "speed": p.speeds,
            "steer": (-p.max_steer, p.max_steer),
            "acceleration": (-p.max_acceleration, p.max_acceleration),
        }

    def equilibrium(self, p):
        return {"offset": 0, "speed": p.cruise}
