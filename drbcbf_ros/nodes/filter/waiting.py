"""Waiting for messages and service requests, on one thread."""

from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation


class Waiter:
    """One wait set that is kept from wake to wake.

    rclpy's executor builds a new one, and a task, for every message, at a cost that grows with the dozen services
    of a lifecycle node. This makes the same calls as the executor of every release from Humble on, and no others.
    Make a new Waiter whenever a subscription comes or goes.
    """

    def __init__(self, node: Any, *, services: bool) -> None:
        self._subscriptions = [(one, one.handle, one.handle.pointer) for one in node.subscriptions]
        self._services = [service.handle for service in node.services] if services else []
        # A wait set must not be empty.
        self._idle = node.create_guard_condition(lambda: None)
        self._node = node
        self._set = rclpy_implementation.WaitSet(
            len(self._subscriptions), 1, 0, 0, len(self._services), 0, node.context.handle
        )

    def receive(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds for anything, then call back each subscription that has a message."""
        wait_set = self._set
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._idle.handle)
        for _, handle, _ in self._subscriptions:
            wait_set.add_subscription(handle)
        for handle in self._services:
            wait_set.add_service(handle)
        wait_set.wait(max(0, int(timeout * 1e9)))
        ready = wait_set.get_ready_entities("subscription")
        for subscription, handle, pointer in self._subscriptions:
            if pointer in ready:
                taken = handle.take_message(subscription.msg_type, False)
                if taken is not None:
                    subscription.callback(taken[0])

    def has_request(self) -> bool:
        """Whether the last ``receive`` found a service request waiting for the executor."""
        return bool(self._set.get_ready_entities("service"))

    def close(self) -> None:
        """Free the wait set."""
        self._set.destroy_when_not_in_use()
        self._node.destroy_guard_condition(self._idle)
