"""What a user writes to describe a plant."""

from __future__ import annotations

import traceback
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import casadi as ca

from drbcbf_ros.core.sets import Box, Polytope


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Constants that a model may state. Those left out are derived; ``drbcbf check`` tests those that are stated.

    lipschitz: bound on the gradient's norm over the safe set (L_h, L_hb), by function name.
    curvature: bound on the eigenvalues of minus the Hessian over the safe set (M), by function name.
    backup_speed: bound on the norm of f_cl over the safe set.
    flow_lipschitz: bound on the norm of f_cl's Jacobian over the domain (L_cl) [1/s].
    contraction_rate: that Jacobian's log norm is at most minus this over the domain [1/s].
    """

    lipschitz: Mapping[str, float] = field(default_factory=dict)
    curvature: Mapping[str, float] = field(default_factory=dict)
    backup_speed: float | None = None
    flow_lipschitz: float | None = None
    contraction_rate: float | None = None


class Model(ABC):
    """A control-affine plant, dx/dt = f(x) + g(x) u + E(x) d, with its safe set and its way back to safety.

    Methods that take ``x`` are called once, with CasADi symbols, and return CasADi expressions, (nested) lists of
    them, or dicts by name. A state is ``x.NAME``, ``x["NAME"]`` or ``x[INDEX]``. ``p`` has an attribute for each name
    in ``parameters``, set by the config's ``plant`` group: symbols in those methods, so that a change of value needs
    no new kernel, and floats or NumPy arrays in the others.

    Besides ``drift`` and ``actuation``, ``limits`` and ``equilibrium`` are enough. docs/models.md describes the rest.
    """

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()  # names for the columns of E, so that `limits` can name them
    parameters: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()  # states in which everything repeats every 2 pi
    defaults: Mapping[str, Any] = MappingProxyType({})  # for parameters that a config may leave out
    ranges: tuple[str, ...] = ()  # parameters that a config may give as [low, high]; their symbols are one number
    row_lengths: Mapping[str, int] = {}  # of parameters that list rows; 2 stands for the corners of a polygon

    @abstractmethod
    def drift(self, x: Any, p: Any) -> Any:
        """f(x), shape (n,)."""

    @abstractmethod
    def actuation(self, x: Any, p: Any) -> Any:
        """g(x), shape (n, m)."""

    def derived_values(self, p: Any) -> Mapping[str, Any]:
        """Numbers or arrays by name, worked out with NumPy from the parameters. ``p`` gains them, as it has those."""
        return {}

    def limits(self, x: Any, p: Any) -> Mapping[str, Any]:
        """Ranges (low, high) by the name of a state, an input or a disturbance. None leaves an end open."""
        return {}

    def safety(self, x: Any, p: Any) -> Mapping[str, Any]:
        """The functions h by name. A state is safe where all are at least 0, and it is within its ``limits``."""
        return {}

    def equilibrium(self, p: Any) -> Mapping[str, float]:
        """Where the backup law takes the plant, by name. States and inputs that are left out are solved for."""
        return {}

    def weights(self, p: Any) -> Mapping[str, float]:
        """The designed law's cost for a state or an input, squared. By default, 1 / (the way to its limit)^2."""
        return {}

    def backup(self, x: Any, p: Any) -> Any:
        """The backup law u_b(x), shape (m,). By default, a saturated LQR about the ``equilibrium``."""
        raise NotImplementedError

    def backup_set(self, x: Any, p: Any) -> Mapping[str, Any]:
        """The functions h_b by name. The backup law must keep the state where all are at least 0.

        By default, the largest ellipsoid about the ``equilibrium`` for which that can be proved.
        """
        raise NotImplementedError

    def anchor(self, x: Any, p: Any) -> Mapping[str, Any]:
        """For a backup law that holds the plant where it was stopped: where to hold it, by the name of a state.

        ``backup`` and ``backup_set`` see these states less the anchor, which is fixed with each verified command.
        """
        return {}

    def input_set(self, p: Any) -> Polytope:
        """What the actuators can do: a Box or a Polytope. By default, the inputs' ``limits``."""
        raise NotImplementedError

    def domain(self, p: Any) -> Box | Mapping[str, Any]:
        """The states over which constants are derived and assumptions are decided: a Box, or ranges by name.

        A range that is left out follows from the state's ``limits``, or from the designed backup set.
        """
        return {}

    def disturbance_matrix(self, x: Any, p: Any) -> Any:
        """E(x), shape (n, k): where the disturbance enters."""
        return ca.SX.eye(len(self.states))

    def _rate_limits(self, p: Any) -> Mapping[str, Any]:
        """By state, the size to which its rate of change is clipped. Only the velocity tube covers these."""
        return {}

    def bounds(self, p: Any) -> Bounds:
        """Constants known in closed form."""
        return Bounds()

    def validate(self, p: Any) -> None:  # noqa: B027 - optional
        """Raise ValueError, with the reason, if the values make no sense."""

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        """The primary command of simulations, from a NumPy state. None means the input set's upper corner."""
        return None

    def demo_disturbance(self, time: float) -> Any:
        """The direction of the disturbance that simulations call ``paper``. None means that there is none."""
        return None


def stated(model: Model, name: str) -> Any:
    """An attribute that is newer than the first release, or its default if the model uses that name otherwise."""
    given, default = getattr(model, name), getattr(Model, name)
    if isinstance(default, Mapping):
        return {key: given[key] for key in model.parameters if key in given} if isinstance(given, Mapping) else default
    return given if isinstance(given, tuple | list) and all(isinstance(entry, str) for entry in given) else default


def explain(error: Exception, model: Model) -> str:
    """What a model's method raised, with its line and, for the usual slips, the cure in place of CasADi's words."""
    text = " ".join(str(error).split())
    if "truth value" in text:
        text = "a symbol cannot decide an `if`, `min` or `max`; use casadi.fmin and casadi.fmax"
    elif "not iterable by design" in text:
        text = "a symbol cannot be unpacked; write x.NAME, x[0], or casadi.vertsplit(x)"
    elif isinstance(error, AttributeError) and "SimpleNamespace" in text:
        text = f"p has no {error.name!r}; the model's `parameters` are {', '.join(model.parameters) or 'empty'}"
    elif used := [name for name in model.inputs if text.startswith(f"x has no {name!r}")]:
        text = f"{used[0]!r} is an input, not a state; leave it out, and return its factor from `actuation`"
    elif not isinstance(error, ValueError) and not text.startswith("x has no"):
        text = f"{type(error).__name__}: {text}"
    _, *called = traceback.extract_tb(error.__traceback__)
    return f"{text:.400}" + (f" (line {called[0].lineno})" if called else "")
