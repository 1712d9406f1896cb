"""The managed node: its lifecycle, its parameter changes and its one thread."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.errors import ConfigError, DrbcbfError
from drbcbf_ros.nodes.arguments import Arguments, config_of
from drbcbf_ros.nodes.context import ros_context
from drbcbf_ros.nodes.description import described
from drbcbf_ros.nodes.filter import ros_parameters
from drbcbf_ros.nodes.filter.bond import Bond
from drbcbf_ros.nodes.filter.change import change
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.nodes.filter.garbage import Collector
from drbcbf_ros.nodes.filter.loop import Loop
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.nodes.filter.threads import defer_timer_thread
from drbcbf_ros.nodes.filter.waiting import Waiter
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.nodes.signals import Signals
from drbcbf_ros.parameters.config import Config

NAME = "drbcbf_filter"
_LONGEST_WAIT = 0.05  # [s]; a signal is noticed within this
_LAST_ANSWERS = 1.0  # [s] after the shutdown transition, in which a manager asks for the state
_SUCCESS, _FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


def serve(argv: Sequence[str], source: str | None, overrides: Mapping[str, Any], signals: Signals) -> None:
    """Run a filter node to its end. Raises DrbcbfError if it cannot start."""
    arguments = Arguments(argv)
    if arguments.plain:
        raise ConfigError(f"unexpected argument {arguments.plain[0]!r}; name a config with --ros-args -p config:=NAME")
    with ros_context(arguments.for_ros):
        node = FilterNode(signals)
        try:
            parameters = {**overrides, **arguments.parameters(node.get_fully_qualified_name())}
            node.run(described(node, config_of(parameters, source, arguments.origin), signals))
        finally:
            node.release("the node is shutting down")
            node.destroy_node()


class FilterNode(LifecycleNode):
    """Unconfigured it has a config, inactive also a Loop, and active that Loop publishes."""

    def __init__(self, signals: Signals) -> None:
        # An unknown name must reach our own check, which suggests the near match.
        super().__init__(NAME, allow_undeclared_parameters=True)
        self._signals, self._ends_at = signals, math.inf
        self._loop: Loop | None = None
        self._endpoints: Endpoints | None = None
        self._refusal = ""
        self._problems = Problems(self.get_logger())
        self._bond = Bond(self)
        self._is_managed = False  # whether another node has changed its state
        (service,) = (service for service in self.services if service.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._on_change_state

    def run(self, config: Config) -> None:
        """Start, and spin until a signal or the shutdown transition."""
        self._config = config
        ros_parameters.declare(self, config)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        if status_class() is None:
            self.get_logger().warning(
                "FilterStatus is not generated in this install, so there is no filter_status; "
                "/diagnostics carries the same facts"
            )
        if config["autostart"] and not self._signals.received:
            if self.trigger_configure() != _SUCCESS:
                raise DrbcbfError(self._refusal)
            self.trigger_activate()
        self._collector = Collector(time.monotonic())
        defer_timer_thread()
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        waiter = Waiter(self, services=True)
        while not (self._signals.received or time.monotonic() > self._ends_at):
            self._turn(waiter, _LONGEST_WAIT)
            if waiter.has_request():
                waiter.close()
                self._answer_request(executor)
                waiter = Waiter(self, services=True)
        waiter.close()

    def release(self, reason: str) -> None:
        """Put out ``stop_command`` if active, and give up all that configuring made."""
        loop, endpoints, self._loop, self._endpoints = self._loop, self._endpoints, None, None
        if loop is not None:
            loop.stop(reason)
            loop.standing.close()
        self._bond.end()
        if endpoints is not None:
            endpoints.close()

    def on_configure(self, state: Any) -> Any:
        try:
            safety = build_filter(self._config)
            self._endpoints = Endpoints(self, self._config)
            self._loop = Loop(self, self._endpoints, self._config, safety)
        except Exception as error:  # rclpy would swallow it without a word
            self._refusal = _in_words(error)
            self.release("")
            if self.executor is not None:  # at start-up it ends the program instead
                self.get_logger().error(f"cannot configure: {self._refusal}")
            return _FAILURE
        if unused := self._endpoints.unused_overrides():
            self.get_logger().warning(f"{', '.join(unused)}: no such publisher or subscription here, so not applied")
        kernel = "compiled" if safety.compiled else "interpreted"
        self.get_logger().info(f"configured from {self._config.source}: {safety.plant.name}, {kernel} kernel")
        return _SUCCESS

    def on_activate(self, state: Any) -> Any:
        if self._loop is None:
            return _FAILURE
        self._loop.start()
        if self._is_managed:
            self._bond.form()
            if not self._bond.is_possible:
                self.get_logger().info("the package 'bond' is missing, so Nav2's manager needs bond_timeout: 0.0")
        return _SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        if self._loop is not None:
            self._loop.stop("the node was deactivated")
        self._bond.end()
        return _SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.release("the node was cleaned up")
        return _SUCCESS

    def on_error(self, state: Any) -> Any:
        self.release("a lifecycle transition failed")
        return _SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        self._ends_at = time.monotonic() + _LAST_ANSWERS
        if self._loop is not None:
            self._loop.stop("the node is shutting down")
        self._bond.end()
        return _SUCCESS

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """Always answer. Before Kilted, rclpy raises on a transition that the state lacks, and the caller hangs."""
        wanted, state = request.transition, self._state_machine.current_state[1]
        configures = wanted.label == "configure" if wanted.label else wanted.id == Transition.TRANSITION_CONFIGURE
        was_managed, self._is_managed = self._is_managed, True
        try:
            if configures and state == "active" and not was_managed:
                # A manager begins with this, and then expects an inactive node.
                self.get_logger().info("a lifecycle manager takes over, so the node is inactive until it is activated")
                response.success = self.trigger_deactivate() == _SUCCESS
            else:
                response = self._change_state(request, response)
        except Exception as error:
            self._problems.log("transition", f"no such transition from the state {state!r}: {_in_words(error)}")
            response.success = False
        self._is_managed = was_managed or response.success
        return response

    def _turn(self, waiter: Waiter, longest_wait: float) -> None:
        loop = self._loop
        if loop is None:
            waiter.receive(longest_wait)
        else:
            loop.turn(waiter, longest_wait)
        now = time.monotonic()
        self._bond.beat_if_due(now)
        self._collector.collect_if_due(now)

    def _answer_request(self, executor: Any) -> None:
        try:
            executor.spin_once(timeout_sec=0.0)
        except Exception as error:
            self._problems.log("request", f"a service request failed: {_in_words(error)}")
        if self._loop is not None:
            self._loop.clocks.follow_parameter()

    def _tick_until(self, done: Callable[[], bool]) -> None:
        """Go on ticking from inside a service callback. Other requests wait their turn."""
        waiter = Waiter(self, services=False)
        try:
            while not done():
                if self._signals.received:
                    raise ConfigError("the node is shutting down")
                self._turn(waiter, _LONGEST_WAIT)
        finally:
            waiter.close()

    def _on_set_parameters(self, requests: Sequence[Any]) -> Any:
        try:
            config, names = ros_parameters.changed_config(self._config, requests, running=self._loop is not None)
            if names and self._loop is not None:
                change(self._loop, self._config, config, self._tick_until)
                self.get_logger().info(f"changed {', '.join(names)}")
        except Exception as error:
            self._problems.log("refusal", f"refused a change, and kept the old values: {_in_words(error)}")
            return SetParametersResult(successful=False, reason=_in_words(error))
        self._config = config
        return SetParametersResult(successful=True)


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, DrbcbfError) else f"{type(error).__name__}: {error}"
