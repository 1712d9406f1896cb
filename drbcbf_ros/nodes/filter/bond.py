"""The heartbeat by which Nav2's lifecycle manager knows that an active node is alive."""

import math
import uuid
from typing import Any

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.nodes.messages import message_class

PERIOD, _TIMEOUT = 0.1, 4.0  # [s], as Nav2's own servers have them


class Bond:
    """Our side of a bond, where the ``bond`` package is installed; elsewhere it does nothing.

    ``bondpy`` beats from a thread of its own, which would go on if the loop hung. This beats from the loop. It does not
    listen, since the filter goes on whatever becomes of the manager.
    """

    def __init__(self, node: Any) -> None:
        self._node, self._due = node, math.inf
        try:
            kind = message_class("bond/msg/Status")
        except ConfigError:
            self.is_possible = False
            return
        self.is_possible = True
        self._publisher = node.create_publisher(kind, "bond", 5)
        self._status = kind(id=node.get_name(), heartbeat_period=PERIOD, heartbeat_timeout=_TIMEOUT)

    def form(self) -> None:
        """Begin a new bond."""
        if self.is_possible:
            self._status.instance_id, self._due = str(uuid.uuid4()), -math.inf

    def beat_if_due(self, now: float) -> None:
        """Call this on every turn of the loop, with the steady time."""
        if now >= self._due:
            self._due = now + PERIOD
            self._publish(active=True)

    def end(self) -> None:
        """Tell the manager at once, so that it need not wait for its timeout."""
        if self._due < math.inf:
            self._due = math.inf
            self._publish(active=False)

    def _publish(self, *, active: bool) -> None:
        self._status.active = active
        set_stamp(self._status, self._node.get_clock().now().nanoseconds)
        self._publisher.publish(self._status)
