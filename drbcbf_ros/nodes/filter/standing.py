"""Whether the config's assumptions are proved, found out beside the running node."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.nodes.filter.child import BESIDE, Child, Outcome, recalled
from drbcbf_ros.parameters.config import Config

AWAITING_PROOF = "proof is 'require', and the check has not finished"
NOT_PROVED = "proof is 'require', and the config is not proved"


class Standing:
    """``verdict`` is checking, proved, refuted, unknown or skipped. An ``objection`` keeps the node in STOP."""

    def __init__(self, logger: Any, config: Config, safety: SafetyFilter) -> None:
        self._logger = logger
        self._child: Child | None = None
        self._search: Future[Outcome | None] | None = None
        self.check(config, safety)

    def check(self, config: Config, safety: SafetyFilter, twin: Callable[[], Any] | None = None) -> None:
        """Drop what is known, and begin to check this config at the next ``poll``.

        ``twin`` makes a like filter of the velocity tube, on which a thread can find the verdict between two polls.
        """
        self.close()
        self._safety, self._required = safety, config["proof"] == "require"
        self.objection = AWAITING_PROOF if self._required else ""
        if config["proof"] == "skip":
            self.verdict, self.headline = "skipped", "the assumptions are not checked, since proof is 'skip'"
        else:
            self.verdict, self.headline = "checking", "the assumptions are being checked"
            self._waiting: Config | None = None if twin else config
            self._search = BESIDE.submit(lambda: recalled(twin())) if twin else None

    def poll(self) -> None:
        """Recall or start the check, or take up its outcome. The node calls this only after its first output."""
        if self._waiting is not None:
            config, self._waiting = self._waiting, None
            if outcome := recalled(self._safety):
                self.settle(outcome)
            else:
                self._child = Child(config, prove=True, urgent=self._required)
        elif self._search is not None and self._search.done():
            self.settle(self._search.result() or Outcome())
        elif self._child is not None and self._child.outcome is not None:
            self.settle(self._child.outcome.about(self._safety))

    def settle(self, outcome: Outcome) -> None:
        """Take the outcome of a check of the config in force, and log it."""
        self.close()
        self.verdict = outcome.standing
        self.headline = f"the assumptions could not be checked: {outcome.error}" if outcome.error else outcome.headline
        self.objection = NOT_PROVED if self._required and self.verdict != "proved" else ""
        text = f"standing of the config: {self.verdict} ({self.headline})"
        if self.objection:
            self._logger.error(f"{text}; it is refused, and the node stays in STOP")
        elif self.verdict == "proved":
            self._logger.info(text)
        else:
            self._logger.warning(text)

    def close(self) -> None:
        """End any check under way."""
        if self._child is not None:
            self._child.cancel()
        if self._search is not None:
            self._search.cancel()
        self._child = self._waiting = self._search = None
