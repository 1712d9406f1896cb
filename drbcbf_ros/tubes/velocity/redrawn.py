"""A plant among other shapes, with nothing traced again: the tubes read shapes as numbers, and no motion reads them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, cast

import casadi as ca
import numpy as np

from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant


def shape_parameters(plant: Plant) -> tuple[str, ...]:
    """Those that `redrawn` takes. A subclass has none, since it may read them anywhere."""
    return tuple(vars(type(plant.model)).get("_shapes", ()))


def redrawn(plant: Plant, shapes: Mapping[str, Any]) -> Plant:
    """A copy with new values for some of its `shape_parameters`. Raises ModelError or ConfigError."""
    kind = ArmPlant if isinstance(plant, ArmPlant) else _RedrawnBase
    lazy = {name for own in kind.__mro__ for name, member in vars(own).items() if isinstance(member, cached_property)}
    other: Any = object.__new__(kind)
    vars(other).update({name: value for name, value in vars(plant).items() if name not in lazy})
    other.model = copy.copy(plant.model)
    other.values = SimpleNamespace(**vars(plant.values) | {name: np.array(value) for name, value in shapes.items()})
    other.ask("validate", other.values)
    other.draw()
    return cast(Plant, other)


class _RedrawnBase(Plant):
    """Its functions are traced only if they are asked for, with the shapes as constants."""

    def draw(self) -> None:
        self.safety_names = self.backup_names = tuple(self.ask("shapes", self.values))
        self.constraint_names = self.safety_names + tuple(f"backup:{name}" for name in self.backup_names)
        self.domain, self.bounds = self.ask("domain", self.values), self._bounds()

    def _traced(self, method: str) -> Expression:
        symbols = {name: self.p[place] for name, place in self._places.items()}
        symbols |= {name: ca.SX(getattr(self.values, name)) for name in shape_parameters(self)}
        return ca.vertcat(*self.ask(method, self.x, SimpleNamespace(**symbols)).values())

    @cached_property
    def h(self) -> Expression:  # type: ignore[override]
        return self._traced("safety")

    @cached_property
    def h_b(self) -> Expression:  # type: ignore[override]
        return self._traced("backup_set")

    @cached_property
    def constraints(self) -> Expression:  # type: ignore[override]
        return ca.vertcat(self.h, self.h_b)
