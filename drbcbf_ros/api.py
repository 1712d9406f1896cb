"""What Python users import. Every other module of the package is private, and may change in any release."""

from __future__ import annotations

import os
from typing import Any

from drbcbf_ros.assembly.build import build_filter as _build_filter
from drbcbf_ros.core.errors import ConfigError, DrbcbfError, InputError, ModelError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.model import Bounds, Model
from drbcbf_ros.core.result import Constraint, Mode, Result
from drbcbf_ros.core.sets import Box, Polytope
from drbcbf_ros.parameters.config import load_config as _load_config

__all__ = [
    "Bounds",
    "Box",
    "ConfigError",
    "Constraint",
    "DrbcbfError",
    "InputError",
    "Mode",
    "Model",
    "ModelError",
    "Polytope",
    "Result",
    "SafetyFilter",
    "load_filter",
]


def load_filter(config: str | os.PathLike[str], **overrides: Any) -> SafetyFilter:
    """Build a filter from a shipped config's name or a YAML file.

    ``overrides`` are parameters by name; a group is a dict, as in ``plant={"max_rate": 1.2}``.
    Raises ConfigError or ModelError.
    """
    return _build_filter(_load_config(config, overrides))
