"""The plant that the velocity tube is derived for: a base on a plane that follows velocity commands."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from drbcbf_ros.core.model import Model
from drbcbf_ros.core.sets import Box

FAR = 1e6  # [m]: the clearance from no shape at all

# An input's limit, lag and acceleration limit, by the names of the plant's parameters.
_SPEED = ("max_speed", "speed_lag", "max_acceleration")
_TURN = ("max_turn_rate", "turn_lag", "max_turn_acceleration")


class Convex(NamedTuple):
    """All within ``radius`` of a convex polygon, whose corners run anticlockwise. Two make a capsule, one a disc."""

    corners: ArrayLike
    radius: float = 0.0


class HalfPlane(NamedTuple):
    """All p with ``normal @ p <= offset``, for a unit normal."""

    normal: ArrayLike
    offset: float


class Ring(NamedTuple):
    """The sides of a polygon of any shape, without its inside."""

    corners: ArrayLike


class MobileBase(Model):
    """A subclass adds the body and the world, and leaves the motion as it is here.

    A holonomic one names three inputs, ahead, sideways and turning, and six states. The disturbance is slip and
    tracking error in proportion to the motion, with a channel for each state: so its bound is a share, and a parked
    base stays put.
    """

    states: tuple[str, ...] = ("x", "y", "heading", "speed", "turn_rate")
    inputs: tuple[str, ...] = ("speed", "turn_rate")
    angles = ("heading",)
    parameters: tuple[str, ...] = (*_SPEED, *_TURN)
    defaults: Mapping[str, Any] = MappingProxyType({"max_acceleration": (), "max_turn_acceleration": ()})
    ranges = (*_SPEED[1:], *_TURN[1:])

    @abstractmethod
    def body(self, p: Any) -> Convex:
        """What must stay clear, in the base's own frame."""

    @abstractmethod
    def shapes(self, p: Any) -> Mapping[str, Sequence[Convex | HalfPlane]]:
        """For each safety function, the pieces whose least clearance from the body it is."""

    def channels(self) -> list[tuple[str, str, str]]:
        """For each input, the parameters that hold its limit, its lag and its acceleration limit."""
        return [_SPEED] * (len(self.inputs) - 1) + [_TURN]

    def _lags(self, p: Any) -> Any:
        return ca.vertcat(*(getattr(p, lag) for _, lag, _ in self.channels()))

    def drift(self, x: Any, p: Any) -> Any:
        ahead, sideways = x[3], x[4] if len(self.inputs) == 3 else 0
        cos, sin = ca.cos(x[2]), ca.sin(x[2])
        return ca.vertcat(ahead * cos - sideways * sin, ahead * sin + sideways * cos, x[-1], -x[3:] / self._lags(p))

    def actuation(self, x: Any, p: Any) -> Any:
        return ca.vertcat(ca.SX(3, len(self.inputs)), ca.diag(1 / self._lags(p)))

    def disturbance_matrix(self, x: Any, p: Any) -> Any:
        speed = ca.norm_2(x[3:5]) if len(self.inputs) == 3 else x[3]
        return ca.diag(ca.vertcat(speed, speed, x[-1], x[3:] / self._lags(p)))

    def _rate_limits(self, p: Any) -> dict[str, Any]:
        limits = zip(self.states[3:], (getattr(p, name) for _, _, name in self.channels()), strict=True)
        return {state: limit for state, limit in limits if limit.numel()}

    def backup(self, x: Any, p: Any) -> Any:
        return [0] * len(self.inputs)

    def input_set(self, p: Any) -> Box:
        limits = np.array([getattr(p, limit) for limit, _, _ in self.channels()])
        return Box(-limits, limits)

    def validate(self, p: Any) -> None:
        for limit, lag, acceleration in self.channels():
            if np.ndim(getattr(p, limit)) or getattr(p, limit) <= 0:
                raise ValueError(f"'plant.{limit}' must be one positive number")
            for name in (lag, acceleration):
                if np.any(getattr(p, name) <= 0) or not (np.size(getattr(p, name)) or name == acceleration):
                    raise ValueError(f"'plant.{name}' must be one positive number, or a range of them")
