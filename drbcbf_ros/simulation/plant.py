"""The simulated world: the true plant with its disturbance, and the primary controller."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.arrays import Vector, checked_vector
from drbcbf_ros.core.errors import ConfigError, InputError, ModelError
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.laser import surroundings
from drbcbf_ros.tubes.velocity.model import MobileBase

Signal: TypeAlias = Callable[[float, Vector], Vector]  # (time, state) -> a command or a disturbance

_LONGEST_STEP = 0.005  # [s] for which the disturbance is held
_RANDOM_HOLD = 0.5  # [s]


class SimulatedPlant:
    """Integrates the true dynamics. ``lowest_safety`` is the smallest h so far, between samples too."""

    def __init__(self, config: Config, plant: Plant) -> None:
        self.time = 0.0
        self.state = start_of(config, plant)
        self._plant, self._disturbance = plant, _disturbance(config, plant)
        self.surroundings = surroundings(config)
        self._body = plant.ask("body", plant.values) if isinstance(plant.model, MobileBase) else None
        if self.surroundings is not None and self._body is None:
            raise ConfigError(f"{config.source}: 'simulation.posts' and 'simulation.walls' are for a mobile robot")
        self.lowest_safety = self.safety()

    def safety(self) -> float:
        """The smallest h now. The body's clearance from the simulated posts and walls counts as one."""
        lowest = float(self._plant.safety(self.state).min())
        if self.surroundings is None or self._body is None:
            return lowest
        corners = np.reshape(self._body.corners, (-1, 2))
        return min(lowest, self.surroundings.clearance(self.state.tolist(), corners) - float(self._body.radius))

    def advance(self, command: ArrayLike, dt: float) -> Vector:
        """Hold ``command``, saturated as the actuator would, for ``dt`` seconds."""
        plant, end = self._plant, self.time + dt
        applied = plant.input_set.project(checked_vector(command, plant.inputs, "the command"))
        steps = math.ceil(dt / _LONGEST_STEP - 1e-9)
        for step in range(steps):
            disturbance = self._disturbance(self.time + (step + 0.5) * dt / steps, self.state)
            state = plant.advance(self.state, applied, dt / steps, disturbance)
            if not np.isfinite(state).all():
                raise ModelError(f"{plant.name}: the simulated state is no longer finite at t = {self.time:.3f} s")
            self.state = state
            self.lowest_safety = min(self.lowest_safety, self.safety())
        self.time = end
        return self.state


def start_of(config: Config, plant: Plant) -> Vector:
    default = plant.design.rest.state.copy() if plant.design else np.zeros(len(plant.states))
    implied = plant.implied("simulation.start")
    return _configured(config, "simulation.start", plant.states, default if implied is None else implied)


def primary_controller(config: Config, plant: Plant) -> Signal:
    """``simulation.command``, or else the model's demo command, or else the input set's upper corner."""
    fixed = _configured(config, "simulation.command", plant.inputs, plant.input_set.project(plant.input_set.upper))

    def command(time: float, state: Vector) -> Vector:
        wanted = (
            None if config["simulation.command"] else plant.ask("demo_command", time, np.array(state), plant.values)
        )
        return fixed.copy() if wanted is None else checked_vector(wanted, plant.inputs, f"{plant.name}.demo_command")

    return command


def steepest_descent(plant: Plant, functions: Expression, matrix: Expression) -> Expression:
    """The direction, in the columns of ``matrix``, that lowers the smallest of ``functions`` fastest.

    Where those columns do not act on it at once, as a force does not on a position, they act on its rate.
    """
    smallest = ca.jacobian(ca.mmin(functions), plant.x)
    rate = ca.jacobian(smallest @ plant.f, plant.x)
    direct = smallest @ matrix
    return -ca.if_else(ca.sumsqr(direct) > 0, direct, rate @ matrix).T


def _configured(config: Config, name: str, names: tuple[str, ...], default: Vector) -> Vector:
    try:
        return default if config[name] is None else checked_vector(config[name], names, repr(name))
    except InputError as error:
        raise ConfigError(f"{config.source}: {error}") from None


def _disturbance(config: Config, plant: Plant) -> Signal:
    kind, size = config["simulation.disturbance"], config["simulation.disturbance_size"]
    size = 0.0 if kind == "none" else config.norm("disturbance_bound") if size is None else size
    names = tuple(f"d{index}" for index in range(plant.E.size2()))
    constant = _configured(config, "simulation.disturbance_direction", names, np.ones(len(names)))
    if kind == "paper" and plant.ask("demo_disturbance", 0.0) is None:
        raise ConfigError(
            f"{config.source}: {plant.name} has no 'paper' disturbance; use worst, random, constant or none"
        )
    worst = plant.numeric([steepest_descent(plant, plant.h, plant.E)]) if kind == "worst" else None

    def direction(time: float, state: Vector) -> Vector:
        if kind == "paper":
            return checked_vector(plant.ask("demo_disturbance", time), names, f"{plant.name}.demo_disturbance")
        if kind == "random":
            return np.random.default_rng([config["simulation.seed"], int(time / _RANDOM_HOLD)]).normal(size=len(names))
        if worst is None:
            return constant
        worst.inputs[0][:] = state
        worst.run()
        return worst.outputs[0] if np.isfinite(worst.outputs[0]).all() and worst.outputs[0].any() else constant

    def disturbance(time: float, state: Vector) -> Vector:
        along, bound = direction(time, state), config["disturbance_bound"]
        if isinstance(bound, tuple) and any(bound):  # a corner of the box, which has the norm `size`
            return np.sign(along) * bound * (size / math.hypot(*bound))
        return along * (size / (math.hypot(*along) or 1.0))

    return disturbance
