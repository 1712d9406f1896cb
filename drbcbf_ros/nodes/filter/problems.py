"""What is wrong at present, for /diagnostics and a throttled log."""

import math
import time
from typing import Any

SHOWN_FOR = 2.0  # [s] after a problem was last seen
LOG_EVERY = 5.0  # [s], for each key


class Problems:
    """Keys come from a fixed set, never from a message, so that memory and the log stay bounded."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._seen: dict[tuple[str, str], tuple[float, str]] = {}
        self._logged: dict[str, float] = {}

    def report(self, group: str, key: str, text: str) -> None:
        """Note that a problem is there now. ``group`` names the diagnostic status that shows it."""
        self._seen[group, key] = time.monotonic(), text
        self.log(key, text)

    def report_exception(self, group: str, doing: str, error: Exception) -> None:
        """Report an exception that was caught while ``doing`` something."""
        self.report(group, doing, f"exception in {doing}: {type(error).__name__}: {error}")

    def log(self, key: str, text: str, *, warn: bool = True) -> None:
        """Log the text, unless something was lately logged under this key."""
        now = time.monotonic()
        if now - self._logged.get(key, -math.inf) < LOG_EVERY:
            return
        self._logged[key] = now
        if warn:
            self._logger.warning(text)
        else:
            self._logger.info(text)

    def current(self, group: str) -> list[str]:
        """The group's problems that were seen lately."""
        since = time.monotonic() - SHOWN_FOR
        return [text for (owner, _), (seen, text) in self._seen.items() if owner == group and seen > since]
