"""RotorPy's Hummingbird under an autopilot of our own."""

import sys

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.peers.environments import packages_of

PERIOD, GRAVITY = 0.01, 9.81
_TILT_GAIN, _RATE_GAINS = 250.0, np.array([30.0, 30.0, 5.0])


class Hummingbird:
    """Takes thrust less gravity. It tilts toward that first, and only damps its yaw."""

    def __init__(self, position, yaw):
        if (packages := str(packages_of("rotorpy"))) not in sys.path:
            sys.path.append(packages)
        from rotorpy.vehicles.hummingbird_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._body = body = Multirotor(quad_params, control_abstraction="cmd_ctbm")
        hover = np.full(4, np.sqrt(body.mass * GRAVITY / 4 / body.k_eta))
        attitude = Rotation.from_euler("z", yaw).as_quat()
        self._state = {"x": np.array(position, float), "v": np.zeros(3), "q": attitude, "w": np.zeros(3)}
        self._state["rotor_speeds"] = hover

    def state(self, from_odometry):
        """The model's states. Odometry has only the attitude, so there the thrust is taken to be one g."""
        state, body = self._state, self._body
        thrust = GRAVITY if from_odometry else body.k_eta * (state["rotor_speeds"] ** 2).sum() / body.mass
        return np.concatenate([state["x"], state["v"], thrust * Rotation.from_quat(state["q"]).as_matrix()[:2, 2]])

    def advance(self, acceleration, wind):
        state, body = self._state, self._body
        force = Rotation.from_quat(state["q"]).as_matrix().T @ (body.mass * (acceleration + np.array([0, 0, GRAVITY])))
        tilt, rates = np.array([-force[1], force[0], 0.0]) / np.linalg.norm(force), state["w"]
        moment = body.inertia @ (_TILT_GAIN * tilt - _RATE_GAINS * rates) + np.cross(rates, body.inertia @ rates)
        control = {"cmd_thrust": max(force[2], 0.0), "cmd_moment": moment}
        self._state = body.step(state | {"wind": wind}, control, PERIOD)
