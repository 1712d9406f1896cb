"""A point mass behind an attitude lag, in wind, inside an L-shaped fence with a post. It holds an anchor."""

import casadi as ca
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from drbcbf_ros.api import Box, Model

LAG, DRAG, GAIN = 0.12, 0.55, np.array([2.0, 2.0, 0.0])
A = np.array([[0, 1, 0], [0, -DRAG, 1], [0, 0, -1 / LAG]]) - np.outer([0, 0, 1 / LAG], GAIN)  # one axis, held
# An ellipsoid for each m/s of wind. It also stands an error in the command, for sampling and for the lag's range.
PUSHES, RATES = np.array([DRAG, 0.2 / LAG]), np.array([1.18, 0.44])
SHAPE = solve_continuous_lyapunov(A + RATES.sum() / 2 * np.eye(3), -np.diag([0, *PUSHES**2 / RATES]))
ROOT = np.linalg.inv(np.linalg.cholesky(SHAPE)) / 1.02
CORNERS = [(-10, -10), (10, -10), (10, 10), (0, 10), (0, 4), (-10, 4)]


def distance(point, start, end):
    edge = np.subtract(end, start)
    share = ca.fmin(ca.fmax(ca.dot(point - start, ca.DM(edge)) / (edge @ edge), 0), 1)
    return ca.norm_2(point - start - share * edge)


class Drone(Model):
    states = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az")
    inputs = ("ax", "ay", "az")
    parameters = ("lag", "wind")
    ranges = ("lag",)

    def drift(self, x, p):
        return ca.vertcat(x[3:6], x[6:] - DRAG * x[3:6], -x[6:] / p.lag)

    def actuation(self, x, p):
        return ca.vertcat(ca.SX(6, 3), ca.SX.eye(3) / p.lag)

    def disturbance_matrix(self, x, p):
        return ca.vertcat(ca.SX(3, 3), DRAG * ca.diag(p.wind), ca.SX(3, 3))

    def safety(self, x, p):
        edges = {f"edge{k}": distance(x[:2], CORNERS[k - 1], CORNERS[k]) - 0.01 for k in range(len(CORNERS))}
        return {**edges, "floor": x[2] - 0.5, "ceiling": 10 - x[2], "post": ca.norm_2(x[:2] - (4, -4)) - 1}

    def anchor(self, x, p):
        return {name: x[k] + 0.9 * (x[3 + k] + LAG * x[6 + k]) for k, name in enumerate("xyz")}

    def backup(self, x, p):
        return -GAIN[0] * x[:3] - GAIN[1] * x[3:6]

    def backup_set(self, x, p):
        return {name: 1 - ca.sumsqr(ROOT @ x[k::3] / p.wind[k]) for k, name in enumerate("xyz")}

    def input_set(self, p):
        return Box([-6, -6, -4], [6, 6, 4])

    def domain(self, p):
        return Box([-10, -10, 0, *[-8] * 6], [10, 10, 10, *[8] * 6])
