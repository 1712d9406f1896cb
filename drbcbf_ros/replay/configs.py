"""Which config is in force at each moment of a replay, and its filter."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.assembly.models import BUILT_IN, is_builtin
from drbcbf_ros.bags.reader import Bag, Topic
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config, config_from_text, load_config
from drbcbf_ros.parameters.files import MAX_BYTES
from drbcbf_ros.runtime.status import config_id

MAX_CONFIGS = 20_000
_HISTORY = ("model", "state_timeout", "command_timeout", "prediction_time", "max_hold", "max_delay", "idle_after")
_MESSAGES = ("state.", "state_topics.", "command.", "sources.", "base_frame", "transform_timeout")


class Setup(NamedTuple):
    """A config and its filter."""

    config: Config
    safety: SafetyFilter


class Configs:
    """The bag's configs with the user's overrides on top, or else the one config that the user names."""

    def __init__(self, bag: Bag, topic: Topic | None, noted: str, source: str | None, overrides: Mapping[str, Any]):
        self._origin = f"the config in {bag.path}"
        self._overrides = overrides
        self._given = None if source is None else load_config(source, overrides)
        self._texts: dict[int, bytes] = {}
        self.changes: list[tuple[int, int]] = []  # log time, id
        for time, _, message in bag.messages([topic] if topic else []):
            self.changes.append((time, self._keep(getattr(message, "data", None))))
            if len(self.changes) > MAX_CONFIGS:
                raise InputError(
                    f"{bag.path}: has over {MAX_CONFIGS} configs; give --config, and --topic filter_config="
                )
        self._first = self.changes[0][1] if self.changes else self._keep(noted) if noted else None
        if noted:
            self._keep(noted)
        if self._given is None and self._first is None:
            raise ConfigError(f"{bag.path}: holds no config; give one with --config, such as --config ground_robot")
        self._setup = lru_cache(maxsize=4)(self._build)
        self.as_recorded = source is None and all(name == "model" or _is_map_file(name) for name in overrides)
        self.source = source or "the bag"
        # A node records every parameter that has a value, and this one came with the rule for age.
        self.predate_age_rule = any(b"use_stamps" not in zlib.decompress(text) for text in self._texts.values())

    def first(self) -> Setup:
        """The setup to start with."""
        return self._setup(None if self._given else self._first)

    def find(self, number: int) -> Setup | None:
        """The setup for what was recorded under this id; None if the bag lacks that config."""
        if self._given:
            return self._setup(None)
        return self._setup(number) if number in self._texts else None

    def changes_the_inputs(self) -> bool:
        """Whether the user's settings would have made other states and commands of the messages than the node did."""
        if self.as_recorded or self._first is None:
            return False
        try:
            recorded = self._recorded(self._first)
        except ConfigError:
            return False
        ours = self.first().config
        names = [name for name in {*ours, *recorded} if name in _HISTORY or name.startswith(_MESSAGES)]
        return any(ours.get(name) != recorded.get(name) for name in names if not _is_map_file(name))

    def _keep(self, text: object) -> int:
        if not isinstance(text, str) or len(text) > MAX_BYTES:
            raise ConfigError(f"{self._origin}: is not text of at most {MAX_BYTES // 1024} KiB")
        text = text.encode(errors="replace").decode()
        self._texts[config_id(text)] = zlib.compress(text.encode())
        return config_id(text)

    def _recorded(self, number: int) -> Config:
        return config_from_text(zlib.decompress(self._texts[number]).decode(), self._origin)

    def _build(self, number: int | None) -> Setup:
        if number is None:
            assert self._given
            return Setup(self._given, build_filter(self._given))
        config = self._recorded(number).updated(self._overrides)
        if not is_builtin(config["model"]) and "model" not in self._overrides:
            raise ConfigError(
                f"{self._origin} names the model {config['model']!r:.200}, which is not built in "
                f"({', '.join(BUILT_IN)}). A bag may not choose code to run; name your copy with --set model=FILE.py"
            )
        for name in filter(_is_map_file, config):
            if (
                config[name]
                and name not in self._overrides
                and config.get(name.removesuffix("file") + "kind") != "none"
            ):
                raise ConfigError(
                    f"{self._origin} names the map {config[name]!r:.200}. A bag may not choose a file to read; "
                    f"name your copy with --set {name}=FILE.yaml"
                )
        return Setup(config, build_filter(config))


def _is_map_file(name: str) -> bool:
    return name.startswith("sources.") and name.endswith(".file")
