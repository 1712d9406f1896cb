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
        self._seen: dict[tuple[str, str], tuple[float, str, bool]] = {}
        self._logged: dict[str, float] = {}

    def report(self, group: str, key: str, text: str, *, is_error: bool = False) -> None:
        """Note that a problem is there now. ``group`` names the diagnostic status that shows it."""
        self._seen[group, key] = time.monotonic(), text, is_error
        self.log(key, text, "error" if is_error else "warning")

    def report_exception(self, group: str, doing: str, error: Exception) -> None:
        """Report an exception that was caught while ``doing`` something."""
        self.report(group, doing, f"exception in {doing}: {type(error).__name__}: {error}")

    def log(self, key: str, text: str, level: str = "warning") -> None:
        """Log the text, unless something was lately logged under this key."""
        now = time.monotonic()
        if now - self._logged.get(key, -math.inf) < LOG_EVERY:
            return
        self._logged[key] = now
        if level == "error":  # rclpy lets a line of code log at one level only
            self._logger.error(text)
        elif level == "warning":
            self._logger.warning(text)
        else:
            self._logger.info(text)

    def current(self, group: str) -> dict[str, bool]:
        """The group's problems that were seen lately, and whether each is an error."""
        since = time.monotonic() - SHOWN_FOR
        return {
            text: grave for (owner, _), (seen, text, grave) in self._seen.items() if owner == group and seen > since
        }
