"""What the files in launch/ return. The only code that imports `launch` and `launch_ros`."""

import atexit
import re
import signal
from contextlib import ExitStack
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, Shutdown
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from drbcbf_ros.bringup.description import PACKAGE, Process, filter_processes, simulated, simulation
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.parameters.config import config_path, load_config
from drbcbf_ros.runtime.topics import PRIMARY, SAFE, STATE

_CONFIG = "A shipped config's name, or the path of a parameter file"
_RECORD = "A new folder to record a bag in"
_SWITCH = ["true", "false", "True", "False"]
_MAX_DOMAIN = 232


def simulation_launch(config: str) -> LaunchDescription:
    """A closed loop around the simulated plant, which ends by itself. ``config`` is that argument's default."""
    arguments = [
        DeclareLaunchArgument("config", default_value=config, description=_CONFIG),
        _optional("disturbance", "paper, constant, random, worst or none; by default the config's"),
        _optional("duration", "Length of the run in seconds; by default the config's"),
        DeclareLaunchArgument(
            "standard", default_value="false", choices=_SWITCH, description="Use the non-robust filter."
        ),
        _optional("record", _RECORD),
        _optional("domain_id", "The ROS_DOMAIN_ID to run in; by default an unused one, which is printed"),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start_simulation)])


def filter_launch() -> LaunchDescription:
    """The filter alone, in the caller's domain."""
    arguments = [
        DeclareLaunchArgument("config", description=_CONFIG),
        _optional("namespace", "The namespace of the node and its topics"),
        *(_optional(topic, f"The topic to use for `{topic}`") for topic in (STATE, PRIMARY, SAFE)),
        _optional("remappings", "Further remappings, as FROM:=TO with spaces between them"),
        DeclareLaunchArgument("use_sim_time", default_value="", choices=["", *_SWITCH], description="Follow /clock."),
        _optional("record", _RECORD),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start_filter)])


def _optional(name: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value="", description=description)


def _node(process: Process, **options: Any) -> Node:
    return Node(
        package=PACKAGE, executable=process.executable, ros_arguments=process.ros_arguments, output="screen", **options
    )


def _start_simulation(context: Any) -> list[Any]:
    given = context.launch_configurations
    config = simulated(
        load_config(given["config"]),
        standard=given["standard"].lower() == "true",
        duration=given["duration"] or None,
        disturbance=given["disturbance"] or None,
    )
    resources = ExitStack()
    atexit.register(resources.close)
    run = resources.enter_context(simulation(config, given["record"], _domain(given["domain_id"])))
    return [
        LogInfo(msg=f"The simulation runs on this machine alone, with ROS_DOMAIN_ID={run.domain}"),
        *(_node(process, env=run.environment, on_exit=Shutdown()) for process in run.processes),
    ]


def _start_filter(context: Any) -> list[Any]:
    given = context.launch_configurations
    load_config(given["config"])  # a bad file fails the launch, which a node's exit status would not
    clock = {"use_sim_time": given["use_sim_time"].lower() == "true"} if given["use_sim_time"] else {}
    remappings = [(topic, given[topic]) for topic in (STATE, PRIMARY, SAFE) if given[topic]]
    place = {"namespace": given["namespace"] or None, "remappings": remappings + _remappings(given["remappings"])}
    safety_filter, *others = filter_processes(config_path(given["config"]), given["record"], **clock)
    # The recorder ends with the filter, but nothing ends with the recorder, nor does a launch that includes this one.
    followers = [_node(process, **place) for process in others]
    ends = [SignalProcess(signal_number=signal.SIGINT, process_matcher=matches_action(node)) for node in followers]
    return [_node(safety_filter, on_exit=[EmitEvent(event=end) for end in ends], **place), *followers]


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
