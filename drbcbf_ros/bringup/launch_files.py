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
from launch_ros.actions import Node

from drbcbf_ros.bringup.description import PACKAGE, Process
from drbcbf_ros.bringup.launch_arguments import (
    FILTER_ARGUMENTS,
    Argument,
    filter_plan,
    simulation_arguments,
    simulation_plan,
    take,
)


def simulation_launch(config: str) -> LaunchDescription:
    """A closed loop around the simulated plant, which ends by itself. ``config`` is that argument's default."""
    return _description(simulation_arguments(config), _start_simulation)


def filter_launch() -> LaunchDescription:
    """The filter alone, in the caller's domain."""
    return _description(FILTER_ARGUMENTS, _start_filter)


def _description(arguments: Sequence[Argument], start: Callable[[Mapping[str, str]], list[Any]]) -> LaunchDescription:
    def act(context: Any) -> list[Any]:
        notes: list[str] = []
        try:
            actions = start(take(arguments, context.launch_configurations, context.argv, notes.append))
        except Exception as error:
            actions = _failing_later(error)
        return [*(LogInfo(msg=note) for note in notes), *actions]

    declared = (
        DeclareLaunchArgument(name, default_value=default, description=text) for name, text, default in arguments
    )
    return LaunchDescription([*declared, OpaqueFunction(function=act)])


def _failing_later(error: Exception) -> list[Any]:
    """Raised at once, it would make `launch` forget the processes that it has just started, and leave them running."""

    def fail(context: Any) -> None:
        raise error

    failure = Event()
    handler = EventHandler(matcher=lambda event: event is failure, entities=OpaqueFunction(function=fail))
    return [RegisterEventHandler(handler), EmitEvent(event=failure)]


def _node(process: Process, **options: Any) -> Node:
    return Node(
        package=PACKAGE, executable=process.executable, ros_arguments=process.ros_arguments, output="screen", **options
    )


def _start_simulation(given: Mapping[str, str]) -> list[Any]:
    resources = ExitStack()
    atexit.register(resources.close)
    run = resources.enter_context(simulation_plan(given))
    return [
        LogInfo(msg=f"The simulation runs on this machine alone, with {run.whereabouts}"),
        *(_node(process, env=run.environment, on_exit=Shutdown()) for process in run.processes),
    ]


def _start_filter(given: Mapping[str, str]) -> list[Any]:
    """Nothing else ends with the filter or its followers: least of all a launch that includes this one."""
    plan = filter_plan(given)
    place = {"namespace": plan.namespace, "remappings": plan.remappings}
    safety_filter = _node(plan.filter, **place)
    actions = [safety_filter]
    for process in plan.followers:
        follower = _node(process, **place)
        end = EmitEvent(event=ShutdownProcess(process_matcher=matches_action(follower)))
        actions += [follower, RegisterEventHandler(OnProcessExit(target_action=safety_filter, on_exit=[end]))]
    return actions
