"""What the files in launch/ return. The only code that imports `launch` and `launch_ros`."""

import atexit
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from launch import Event, EventHandler, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node

from drbcbf_ros.bringup.description import PACKAGE, Process
from drbcbf_ros.bringup.launch_arguments import (
    FILTER_ARGUMENTS,
    Argument,
    filter_plan,
    shared_with,
    simulation_arguments,
    simulation_plan,
    take,
)

_SHARED = "global_params"  # the launch configuration in which launch_ros keeps parameters for every node


def simulation_launch(config: str) -> LaunchDescription:
    """A closed loop around the simulated plant, which ends by itself. ``config`` is that argument's default."""
    return _description(simulation_arguments(config), _start_simulation)


def filter_launch() -> LaunchDescription:
    """The filter alone, in the caller's domain."""
    return _description(FILTER_ARGUMENTS, _start_filter)


def _description(arguments: Sequence[Argument], start: Callable[[Mapping[str, str]], list[Any]]) -> LaunchDescription:
    def act(context: Any) -> list[Any]:
        try:
            return start(take(arguments, context.launch_configurations, context.argv, _say))
        except Exception as error:
            return _failing_later(error)

    declared = (
        DeclareLaunchArgument(name, default_value=default, description=text) for name, text, default in arguments
    )
    return LaunchDescription([*declared, OpaqueFunction(function=act)])


def _say(text: str) -> None:
    get_logger(PACKAGE).info(text)


def _failing_later(error: Exception) -> list[Any]:
    """Raised at once, it would make `launch` forget the processes that it has just started, and leave them running."""

    def fail(context: Any) -> None:
        raise error

    failure = Event()
    handler = EventHandler(matcher=lambda event: event is failure, entities=OpaqueFunction(function=fail))
    return [RegisterEventHandler(handler), EmitEvent(event=failure)]


class _Node(Node):
    """One of our processes. It sees only its share of what ``SetParameter`` has set."""

    def __init__(self, process: Process, **options: Any) -> None:
        options |= {"executable": process.executable, "ros_arguments": process.ros_arguments}
        super().__init__(package=PACKAGE, output="screen", **options)
        self._ours = process

    def execute(self, context: Any) -> Any:
        scope = context.launch_configurations
        shared = scope.get(_SHARED, [])
        scope[_SHARED] = shared_with(self._ours, shared, _say)
        try:
            return super().execute(context)
        finally:
            scope[_SHARED] = shared


def _start_simulation(given: Mapping[str, str]) -> list[Any]:
    resources = ExitStack()
    atexit.register(resources.close)
    run = resources.enter_context(simulation_plan(given))
    return [
        LogInfo(msg=f"The simulation runs on this machine alone, with {run.whereabouts}"),
        *(_Node(process, env=run.environment, on_exit=Shutdown()) for process in run.processes),
    ]


def _start_filter(given: Mapping[str, str]) -> list[Any]:
    """Nothing else ends with the filter or its followers: least of all a launch that includes this one."""
    plan = filter_plan(given)
    place = {"namespace": plan.namespace, "remappings": plan.remappings}
    safety_filter = _Node(plan.filter, **place)
    actions = [safety_filter]
    for process in plan.followers:
        follower = _Node(process, **place)
        end = EmitEvent(event=ShutdownProcess(process_matcher=matches_action(follower)))
        actions += [follower, RegisterEventHandler(OnProcessExit(target_action=safety_filter, on_exit=[end]))]
    return actions
