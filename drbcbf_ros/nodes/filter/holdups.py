"""How long a message may have waited for a process that was frozen, starved or busy."""

import math
import time
from collections.abc import Mapping
from typing import Any

from drbcbf_ros.nodes.filter.clocks import steady

_NOTICEABLE = 0.01  # [s]
_CREEP = 0.001  # [s] by which a message may raise the usual transit, so that one slow message does not set it
_SETTLING = 0.1  # [s] in which, after a hold-up, the middleware hands over the messages that waited


class HoldUps:
    """A message with no stamp counts as new at its receipt, which is wrong just after a hold-up.

    It is then dated by when the middleware says that it was sent, against the transit that was usual before.
    """

    def __init__(self) -> None:
        self._due = self._looked = steady()  # messages may wait from now on
        self._began = self._over = -math.inf
        self._transits: dict[str, float] = {}

    def expect_back(self, wait: float) -> None:
        """The loop is about to look for messages, and to wait for up to this long."""
        now = steady()
        self._notice(now)
        self._looked, self._due = now, now + max(wait, 0.0)

    def waited(self, topic: str, info: Mapping[str, Any]) -> float:
        """For how long [s] a message that has just been taken may have waited."""
        now, sent = steady(), info.get("source_timestamp")
        self._notice(now)
        transit = (time.time_ns() - sent) * 1e-9 if sent else math.inf
        usual = self._transits.get(topic, math.inf)
        if now >= self._over:
            self._transits[topic] = min(transit, usual + _CREEP)
            return 0.0
        return now - self._began if usual == math.inf else min(max(transit - usual, 0.0), now - self._began)

    def _notice(self, now: float) -> None:
        if now - self._due > _NOTICEABLE:
            if self._due >= self._over:
                self._began = self._looked
            self._due, self._over = now, now + _SETTLING
