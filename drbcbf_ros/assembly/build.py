"""From a config to a plant, its margins and a filter."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

import numpy as np

from drbcbf_ros.assembly.models import load_model
from drbcbf_ros.cache import native
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ConfigError, DrbcbfError, ModelError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.settings import Settings
from drbcbf_ros.parameters.config import Config, suggestion
from drbcbf_ros.parameters.rows import in_rows
from drbcbf_ros.proof.ledger import Ledger

_log = logging.getLogger("drbcbf_ros")


@contextmanager
def _naming(config: Config) -> Iterator[None]:
    """Put the config's name in front of an error."""
    try:
        yield
    except DrbcbfError as error:
        raise type(error)(f"{config.source}: {error}") from error.__cause__


def build_plant(config: Config) -> Plant:
    with _naming(config):
        model, values = load_model(config["model"]), config.group("plant")
        names = model.parameters
        if not isinstance(names, tuple | list) or not all(
            isinstance(name, str) and name.isidentifier() for name in names
        ):
            raise ModelError(f"{type(model).__name__}.parameters must be a tuple of names, not {names!r}")
        for name in values:
            if name not in names:
                hint = suggestion(name, list(names)) or f"; the model takes {', '.join(names) or 'none'}"
                raise ConfigError(f"unknown parameter 'plant.{name}'{hint}")
        missing = [f"'plant.{name}'" for name in names if name not in values]
        if missing:
            raise ConfigError(f"{', '.join(missing)} must be set; there is no default")
        for name, width in model.row_lengths.items():
            if isinstance(value := values.get(name), tuple):
                if (written := getattr(value, "width", width)) != width:
                    raise ConfigError(f"'plant.{name}' is written in rows of {written} numbers; give rows of {width}")
                values[name] = in_rows(value, width)
        return Plant(model, values)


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


def build_margins(config: Config) -> tuple[Margins, Ledger]:
    """The margins, and the constants that went into them."""
    with _naming(config):
        settings = Settings(**{field.name: config[field.name] for field in fields(Settings)})
    plant = build_plant(config)
    with _naming(config):
        stop_command_of(config, plant)
        ledger = Ledger(plant, settings.state_error)
        margins = Margins(plant, settings, ledger)
    ledger.save()
    return margins, ledger


def build_filter(config: Config) -> SafetyFilter:
    margins, ledger = build_margins(config)
    if margins.tube.overflows:
        raise ConfigError(f"{config.source}: the {config['tube']} tube overflows; shorten 'horizon' or change 'tube'")
    estimated = [entry for entry in ledger.entries.values() if entry.origin == "estimated"]
    if estimated:
        _log.warning(
            "%s: %d constants are estimated from samples, not proved (%s); see `drbcbf check`",
            config.source, len(estimated), estimated[0].obstacle,
        )  # fmt: skip
    return SafetyFilter(margins, native.load_library)
