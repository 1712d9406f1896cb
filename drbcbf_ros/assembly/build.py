"""From a config to a plant, its settings and a filter."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from drbcbf_ros.assembly.arm import DESCRIBING, arm_filter, arm_plant
from drbcbf_ros.assembly.design import finished
from drbcbf_ros.assembly.models import load_model
from drbcbf_ros.cache import native
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ConfigError, DrbcbfError, ModelError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.model import Model, stated
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.core.verified.filter import VerifiedFilter, source_for
from drbcbf_ros.parameters.config import Config, suggestion
from drbcbf_ros.parameters.rows import in_rows
from drbcbf_ros.proof.ledger import Ledger, ledger_of
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant, Manipulator
from drbcbf_ros.tubes.velocity.model import MobileBase
from drbcbf_ros.tubes.velocity.redrawn import redrawn, shape_parameters
from drbcbf_ros.tubes.velocity.tube import BaseTube, why_not_velocity
from drbcbf_ros.world.filter import SeeingFilter
from drbcbf_ros.world.sight import SEEN
from drbcbf_ros.world.sources import SightSettings, Source, declared, sight_settings

_log = logging.getLogger("drbcbf_ros")


@contextmanager
def _naming(config: Config) -> Iterator[None]:
    """Put the config's name in front of an error."""
    try:
        yield
    except DrbcbfError as error:
        error.args = (f"{config.source}: {error}",)
        raise


def build_plant(config: Config) -> Plant:
    with _naming(config):
        model = load_model(config["model"])
        names = model.parameters
        if not isinstance(names, tuple | list) or not all(
            isinstance(name, str) and name.isidentifier() for name in names
        ):
            raise ModelError(f"{type(model).__name__}.parameters must be a tuple of names, not {names!r}")
        values = {**stated(model, "defaults"), **config.group("plant")}
        if isinstance(model, Manipulator):
            names, values = (*names, *DESCRIBING), DESCRIBING | values
        for name in values:
            if name not in names:
                hint = suggestion(name, list(names)) or f"; the model takes {', '.join(names) or 'none'}"
                raise ConfigError(f"unknown parameter 'plant.{name}'{hint}")
        missing = [f"'plant.{name}'" for name in names if name not in values]
        if missing:
            raise ConfigError(f"{', '.join(missing)} must be set; there is no default")
        values = _with_rows(model, values)
        if isinstance(model, Manipulator):
            return arm_plant(model, values, config)
        return Plant(model, values, config["disturbance_bound"], config["max_hold"] + config["max_delay"])


def _with_rows(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    for name, width in stated(model, "row_lengths").items():
        if isinstance(value := values.get(name), tuple):
            if (written := getattr(value, "width", width)) != width:
                raise ConfigError(f"'plant.{name}' is written in rows of {written} numbers; give rows of {width}")
            values = values | {name: in_rows(value, width)}
    return values


def stop_command_of(config: Config, plant: Plant) -> Vector:
    """The config's ``stop_command``, checked. Unset, which the node refuses, it is the input nearest to zero."""
    size, values = len(plant.inputs), config.get("stop_command")
    if values is None:
        return np.array(plant.input_set.project(np.zeros(size)))
    if len(values) != size:
        raise ConfigError(f"stop_command: has {len(values)} values; give one for each of {', '.join(plant.inputs)}")
    command = np.array(values, dtype=np.float64)
    if not plant.input_set.contains(command):
        raise ConfigError(f"stop_command: {list(values)} is outside the input set; change it, or the limits")
    return command


def settings_of(config: Config, plant: Plant) -> Settings:
    """The filter's settings, with every list checked against the plant."""

    def each(name: str, axes: tuple[str, ...], what: str) -> tuple[float, ...] | None:
        values, kinds = config[name], [axis.rpartition("/")[2] for axis in axes]
        if isinstance(values, tuple) and len(values) == len(set(kinds)) < len(axes):  # as for JOINT/position
            return tuple(values[list(dict.fromkeys(kinds)).index(kind)] for kind in kinds)
        if isinstance(values, tuple) and len(values) != len(axes):
            raise ConfigError(f"{name!r} has {len(values)} values; give one for each {what}: {', '.join(axes)}")
        return values if isinstance(values, tuple) else None

    channels, given = tuple(f"d{index}" for index in range(plant.E.size2())), stated(plant.model, "disturbances")
    if isinstance(given, tuple | list) and len(given) == len(channels):
        channels = tuple(map(str, given))
    errors, named = each("state_error", plant.states, "state"), config.group("state_error")
    for name in named:
        if name not in plant.states:
            hint = suggestion(name, list(plant.states)) or f"; the states are {', '.join(plant.states)}"
            raise ConfigError(f"unknown parameter 'state_error.{name}'{hint}")
    if named:
        others = errors or (config["state_error"],) * len(plant.states)
        errors = tuple(named.get(name, other) for name, other in zip(plant.states, others, strict=True))
    values: dict[str, Any] = {field.name: config.get(field.name) for field in fields(Settings)} | {
        "state_error": math.hypot(*errors) if errors else config["state_error"],
        "state_errors": errors,
        "disturbance_bound": config.norm("disturbance_bound"),
        "disturbance_bounds": each("disturbance_bound", channels, "column of the disturbance matrix"),
        "input_weights": each("input_weights", plant.inputs, "input"),
    }
    return Settings(**values)


def filter_for(plant: Plant, settings: Settings) -> SafetyFilter:
    """The filter that ``settings.tube`` stands for. Raises ConfigError or ModelError."""
    if isinstance(plant, ArmPlant):
        return arm_filter(plant, settings)
    if not settings.verified:
        return GatedFilter(margins_for(plant, settings), native.load_library)
    if settings.tube == "flow":
        from drbcbf_ros.tubes.flow.tube import FlowTube

        flow = FlowTube(plant, settings)
        if library := native.load_library(source_for(flow)):
            return VerifiedFilter(flow, library)
        return _stand_in(plant, settings, "needs a C compiler, and none works", "contraction")
    obstacle = why_not_velocity(plant, settings)
    if not obstacle:
        tube = BaseTube(plant, settings)
        if library := native.load_library(source_for(tube)):
            return VerifiedFilter(tube, library)
    return _stand_in(plant, settings, obstacle or "needs a C compiler, and none works", "componentwise")


def _stand_in(plant: Plant, settings: Settings, obstacle: str, other: str) -> SafetyFilter:
    obstacle = f"'tube: {settings.tube}' {obstacle}"
    if _beyond_the_gate(plant) or plant.design:
        raise ConfigError(obstacle)
    _log.warning("%s, so 'tube: %s' stands in. It is as safe, but keeps much further away", obstacle, other)
    return filter_for(plant, replace(settings, tube=other))


def _seeing_filter(plant: Plant, settings: Settings, sources: dict[str, Source], sight: SightSettings) -> SafetyFilter:
    if settings.tube != "velocity":
        raise ConfigError(f"'sources' need 'tube: velocity', not {settings.tube}")
    if obstacle := why_not_velocity(plant, settings):
        raise ConfigError(f"'sources' need 'tube: velocity', which {obstacle}")
    tube = BaseTube(plant, settings)
    if not (library := native.load_library(source_for(tube))):
        raise ConfigError("'sources' need a C compiler, and none works; install gcc or clang, or set CC")
    return SeeingFilter(tube, library, sources, sight)


def _beyond_the_gate(plant: Plant) -> str:
    """What the plant has that only a tube that verifies commands can cover."""
    uncertain = [f"a range for 'plant.{name}'" for name, (_, low, high) in plant.ranges.items() if low < high]
    unbounded = [f"a state with no `domain`, {plant.states[axis]!r}" for axis in plant.free]
    moving = ["an input limit that depends on the state"] * bool(plant.input_ends)
    moving += ["an anchor"] * bool(plant.anchor)
    return ", ".join(uncertain + unbounded + moving + ["an acceleration limit"] * bool(plant.rate_limits))


def margins_for(plant: Plant, settings: Settings) -> Margins:
    if beyond := _beyond_the_gate(plant):
        raise ConfigError(f"'tube: {settings.tube}' does not cover {beyond}; choose a tube that verifies commands")
    ledger = Ledger(plant, settings.state_error)
    margins = Margins(plant, settings, ledger)
    ledger.save()
    return margins


def assemble(config: Config) -> SafetyFilter:
    """The config's filter, even one that is of no use, so that `check` can say why."""
    plant = build_plant(config)
    with _naming(config):
        stop_command_of(config, plant)
        settings = settings_of(config, plant)
        if sources := declared(config):
            return _seeing_filter(plant, settings, sources, sight_settings(config))
        if SEEN in plant.safety_names and isinstance(plant.model, MobileBase):
            raise ConfigError(f"{plant.name} needs something to see by; set 'sources.NAME.kind'")
        return filter_for(finished(plant, settings), settings)


def build_filter(config: Config) -> SafetyFilter:
    return usable(config, assemble(config))


def redrawn_filter(config: Config, before: Config, old: SafetyFilter) -> SafetyFilter | None:
    """As `build_filter`, but with nothing traced or read. None unless only shapes have changed since ``before``."""
    names, sources = shape_parameters(old.plant), declared(config)
    is_only_shapes = config.has_filter_of(before, apart_from=[f"plant.{name}" for name in names])
    if not (is_only_shapes and old._settings.tube == "velocity") or any(source.file for source in sources.values()):
        return None
    assert isinstance(old, VerifiedFilter)
    with _naming(config):
        shapes = {name: value for name, value in config.group("plant").items() if name in names}
        plant = redrawn(old.plant, _with_rows(old.plant.model, shapes))
        if sources:
            return SeeingFilter(BaseTube(plant, old._settings), old._library, sources, sight_settings(config))
        return VerifiedFilter(type(old._tube)(plant, old._settings), old._library)


def usable(config: Config, safety: SafetyFilter) -> SafetyFilter:
    """``safety``, unless its tube overflows."""
    if isinstance(safety, GatedFilter):
        margins = safety._margins
        if margins.tube.overflows:
            tube = margins.settings.tube
            raise ConfigError(f"{config.source}: the {tube} tube overflows; shorten 'horizon' or set 'tube: flow'")
        estimated = [entry for entry in ledger_of(margins).entries.values() if entry.origin == "estimated"]
        if estimated:
            _log.warning(
                "%s: %d constants are estimated from samples, not proved (%s); see `drbcbf check`",
                config.source, len(estimated), estimated[0].obstacle,
            )  # fmt: skip
    return safety
