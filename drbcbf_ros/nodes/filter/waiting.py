"""Waiting for messages and service requests, on one thread."""

import time
from collections.abc import Mapping
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

REQUEST_PERIOD = 0.02  # [s] between looks at the services


class Waiter:
    """Wait sets that are kept from wake to wake.

    rclpy's executor builds a new one, and a task, for every message, at a cost that grows with the dozen services
    of a lifecycle node. This makes the same calls as the executor of every release from Humble on, and no others.
    Call ``renew`` whenever a subscription comes or goes. During a callback, ``info`` is what the middleware says of the
    message.
    """

    def __init__(self, node: Any, *, services: bool) -> None:
        self._services = [service.handle for service in node.services] if services else []
        # It stands in where there is no subscription, since a wait set must not be empty.
        self._idle = node.create_guard_condition(lambda: None)
        self._node = node
        self._take_subscriptions()
        # Services have a set of their own, since each member of a set adds to the cost of every wake.
        self._requests = rclpy_implementation.WaitSet(0, 0, 0, 0, len(self._services), 0, node.context.handle)
        self._next_look = 0.0
        self.info: Mapping[str, Any] = {}

    def renew(self) -> None:
        """Wait for the node's present subscriptions from now on."""
        self._set.destroy_when_not_in_use()
        self._take_subscriptions()

    def _take_subscriptions(self) -> None:
        node = self._node
        self._subscriptions = [
            (one, one.handle, one.handle.pointer, range(max(one.qos_profile.depth, 1))) for one in node.subscriptions
        ]
        self._set: Any = rclpy_implementation.WaitSet(len(self._subscriptions), 1, 0, 0, 0, 0, node.context.handle)

    def receive(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds for a message, then call back each subscription with all that it has."""
        wait_set = self._set
        wait_set.clear_entities()
        if not self._subscriptions:
            wait_set.add_guard_condition(self._idle.handle)
        for _, handle, _, _ in self._subscriptions:
            wait_set.add_subscription(handle)
        wait_set.wait(int(timeout * 1e9) if timeout > 0.0 else 0)
        ready = wait_set.get_ready_entities("subscription")
        for subscription, handle, pointer, queue in self._subscriptions:
            for _ in queue if pointer in ready else ():
                taken = handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    break
                message, self.info = taken
                subscription.callback(message)

    def has_request(self) -> bool:
        """Whether a service request waits for the executor. Between two looks the answer is no."""
        now = time.monotonic()
        if now < self._next_look or not self._services:
            return False
        self._next_look = now + REQUEST_PERIOD
        self._requests.clear_entities()
        for handle in self._services:
            self._requests.add_service(handle)
        self._requests.wait(0)
        return bool(self._requests.get_ready_entities("service"))

    def close(self) -> None:
        """Free the wait sets."""
        self._set.destroy_when_not_in_use()
        self._requests.destroy_when_not_in_use()
        self._node.destroy_guard_condition(self._idle)
