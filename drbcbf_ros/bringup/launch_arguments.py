"""What the launch files' arguments mean. None of this needs `launch`, which only some ROS installations have."""

import datetime
import re
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from drbcbf_ros.bringup.description import Process, Simulation, filter_processes, node_name, simulated, simulation
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import KNOWN_NAMES, config_path, load_config
from drbcbf_ros.parameters.foreign import NAV2_WIDE, is_foreign
from drbcbf_ros.runtime.topics import PRIMARY, SAFE, STATE

_CONFIG = "A shipped config's name, or the path of a parameter file"
_RECORD = "A new folder to record a bag in; true names one after the time, and false records nothing"
_TOPICS = (STATE, PRIMARY, SAFE)
_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")
_LAUNCH_WIDE = ("use_sim_time",)  # by custom, set once for all that a launch includes
_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/|$))*", re.ASCII)
_MAX_DOMAIN = 232


class Argument(NamedTuple):
    """A launch argument. Without a default it is required."""

    name: str
    description: str
    default: str | None = ""


FILTER_ARGUMENTS = (
    Argument("config", _CONFIG, None),
    Argument("namespace", "The namespace of the node and its topics"),
    *(Argument(topic, f"The topic to use for `{topic}`") for topic in _TOPICS),
    Argument("remappings", "Further remappings, as FROM:=TO with spaces between them"),
    Argument("use_sim_time", "true follows /clock; by default as the config says"),
    Argument("record", _RECORD),
)


def simulation_arguments(config: str) -> tuple[Argument, ...]:
    """Those of a simulation whose config is by default this one."""
    return (
        Argument("config", _CONFIG, config),
        Argument("disturbance", "paper, constant, random, worst or none; by default the config's"),
        Argument("duration", "Length of the run in seconds; by default the config's"),
        Argument("standard", "true uses the non-robust filter", "false"),
        Argument("record", _RECORD),
        Argument("domain_id", "The ROS_DOMAIN_ID to run in; by default an unused one, which is printed"),
    )


class _Taken(str):
    """A value that one of our files has taken. To all else it is the same text. Setting it again clears the mark."""

    was_default = False


def take(
    arguments: Sequence[Argument],
    scope: MutableMapping[str, str],
    command_line: Sequence[str],
    say: Callable[[str], None],
) -> dict[str, str]:
    """The values for one inclusion of a launch file, from the launch configurations in ``scope``.

    `launch` leaves an include's arguments set for all that follows. Those of an earlier one are passed over here, or
    two filters would drive one base. They cannot be unset, since the including file may have arguments of these names.
    """
    values = {}
    for name, _, default in arguments:
        value = scope[name]
        is_for_all = name in _LAUNCH_WIDE or f"{name}:={value}" in command_line
        if isinstance(value, _Taken) and default is not None and not is_for_all:
            if not value.was_default and value != default:
                say(f"{name}:={value} was for an earlier include, and is not used here; give it again if it is meant")
            values[name] = default
        else:
            values[name] = str(value)
            scope[name] = mark = _Taken(value)
            mark.was_default = value == default
    return values


@dataclass(frozen=True)
class FilterPlan:
    """The filter, the processes that end when it does, and where in the ROS graph they all go."""

    filter: Process
    followers: list[Process]
    namespace: str | None
    remappings: list[tuple[str, str]]


def filter_plan(given: Mapping[str, str]) -> FilterPlan:
    """What ``FILTER_ARGUMENTS`` ask for. Bad ones raise DrbcbfError: a node's exit status fails no launch."""
    load_config(given["config"])
    if not _NAMESPACE.fullmatch(given["namespace"]) or "__" in given["namespace"]:
        raise ConfigError(f"namespace: {given['namespace']!r} is not a ROS namespace; write it like robot_1 or /a/b")
    clock = {"use_sim_time": _switch(given, "use_sim_time")} if given["use_sim_time"] else {}
    remappings = [(topic, given[topic]) for topic in _TOPICS if given[topic]] + _remappings(given["remappings"])
    safety_filter, *followers = filter_processes(config_path(given["config"]), _bag(given["record"]), **clock)
    return FilterPlan(safety_filter, followers, given["namespace"] or None, remappings)


@contextmanager
def simulation_plan(given: Mapping[str, str]) -> Iterator[Simulation]:
    """What ``simulation_arguments`` ask for. Bad ones raise DrbcbfError."""
    config = simulated(
        load_config(given["config"]),
        standard=_switch(given, "standard"),
        duration=given["duration"] or None,
        disturbance=given["disturbance"] or None,
    )
    with simulation(config, _bag(given["record"]), _domain(given["domain_id"])) as run:
        yield run


def shared_with(process: Process, shared: Sequence[Any], say: Callable[[str], None]) -> list[Any]:
    """What a node takes of the parameters that a launch sets for all: names and values in pairs, or the paths of files.

    It would refuse those of other nodes as unknown, and let the rest override its own arguments.
    """
    names = {entry[0] for entry in shared if isinstance(entry, tuple)}
    foreign = {name for name in names if is_foreign(name, KNOWN_NAMES)}
    if passed_over := sorted(foreign - NAV2_WIDE):
        say(f"{node_name(process.executable)}: taken as meant for other nodes: {', '.join(passed_over)}")
    unwanted = foreign | process.parameters.keys()
    return [entry for entry in shared if not (isinstance(entry, tuple) and entry[0] in unwanted)]


def _switch(given: Mapping[str, str], name: str) -> bool:
    word = given[name].strip().lower()
    if word not in (*_YES, *_NO, "1", "0"):
        raise ConfigError(f"{name}: must be true or false, not {given[name]!r}")
    return word in (*_YES, "1")


def _bag(text: str) -> str:
    word = text.strip().lower()
    if word in _YES:
        return f"drbcbf_{datetime.datetime.now():%Y-%m-%d_%H-%M-%S_%f}"
    return "" if word in (*_NO, "none", "") else text


def _domain(text: str) -> int | None:
    if text and not (re.fullmatch(r"[0-9]{1,3}", text) and int(text) <= _MAX_DOMAIN):
        raise ConfigError(f"domain_id: {text!r} is not a ROS domain; give a whole number from 0 to {_MAX_DOMAIN}")
    return int(text) if text else None


def _remappings(text: str) -> list[tuple[str, str]]:
    pairs = []
    for rule in text.replace(",", " ").split():
        source, _, target = rule.partition(":=")
        if not (source and target):
            raise ConfigError(f"remappings: {rule!r} is not a remapping; write it like imu:=/imu/data")
        pairs.append((source, target))
    return pairs
