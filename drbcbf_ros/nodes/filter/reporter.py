"""All that the node says besides its command: status, diagnostics, markers, the config and the log."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from std_msgs.msg import String

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.result import Mode
from drbcbf_ros.core.verified.filter import RECOVERING
from drbcbf_ros.nodes.filter.clocks import Clocks
from drbcbf_ros.nodes.filter.diagnostics import Diagnostics
from drbcbf_ros.nodes.filter.endpoints import Endpoints
from drbcbf_ros.nodes.filter.inputs import Input
from drbcbf_ros.nodes.filter.markers import Markers
from drbcbf_ros.nodes.filter.problems import Problems
from drbcbf_ros.nodes.filter.sources import Sources
from drbcbf_ros.nodes.filter.standing import Standing
from drbcbf_ros.nodes.filter.status_bytes import status_bytes
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.status import config_id, contradiction_text, status_fields
from drbcbf_ros.runtime.tick import IDLE, Tick
from drbcbf_ros.runtime.topics import CONFIG, SAFE, STATUS

CHORE_PERIOD = 0.1  # [s]; markers are drawn this often
_CHORES_PER_REVIEW = 5


class Reporter:
    """Runs after the command is out. An exception in here is reported, and never reaches the command's path."""

    def __init__(
        self,
        node: Any,
        endpoints: Endpoints,
        problems: Problems,
        inputs: Sequence[Input],
        sources: Sources | None,
        clocks: Clocks,
        standing: Standing,
    ) -> None:
        self._node, self._endpoints, self._problems = node, endpoints, problems
        self._inputs, self._sources, self._clocks, self._standing = inputs, sources, clocks, standing
        self._diagnostics = Diagnostics(node, endpoints, problems, inputs, sources, standing)
        self._markers = Markers(endpoints)
        self._config_publisher = endpoints.publisher(String, CONFIG, 16, latched=True)
        kind = status_class()
        self._statuses = None if kind is None else endpoints.publisher(kind, STATUS, 100).handle
        self._is_heard = False  # whether the status has had a subscriber since the last chores
        self._last: tuple[Tick, float] | None = None
        self._number = -1
        self._chores, self._chores_due = 0, -math.inf
        self.is_busy = False  # whether chores have been begun and not finished

    @property
    def next_tick(self) -> tuple[int, int]:
        """The number of the next status, and the id of the config in force."""
        return self._number + 1, self._config_id

    def reconfigure(self, config: Config, safety: SafetyFilter) -> None:
        """Report under this config from now on, and publish it."""
        self._markers.reconfigure(config, safety)
        self._config, self._safety = config, safety
        self._estimator: DisturbanceEstimator = DisturbanceEstimator(config, safety.plant, vars(self).get("_estimator"))
        text = config.to_yaml()
        self._config_id = config_id(text)
        self._config_publisher.publish(String(data=text))

    def after_tick(self, tick: Tick, stamp: int, compute_time: float) -> None:
        """Report a tick whose command has gone out."""
        before = None if self._last is None else self._last[0]
        self._last = tick, compute_time
        self._number += 1
        try:
            self._estimator.update(tick)
        except Exception as error:
            self._problems.report_exception("filter", "estimating the disturbance", error)
        try:
            if self._statuses is not None and (self._is_heard or self._statuses.get_subscription_count()):
                self._is_heard = True
                self._statuses.publish_raw(status_bytes(self._facts(), stamp))
            self._note_findings(tick)
            if before is None or tick.mode != before.mode or tick.reason != before.reason:
                self._note_change(tick, before)
        except Exception as error:
            self._problems.report_exception("filter", "reporting a tick", error)

    def do_chores(self, now: float) -> None:
        """Do a piece of the periodic work, if any is due at this steady time. All at once would hold up a fast loop."""
        if not self.is_busy:
            if now < self._chores_due:
                return
            self._chores_due, self._pieces = now + CHORE_PERIOD, self._chores_in_pieces()
        try:
            self.is_busy = next(self._pieces, False)
        except Exception as error:
            self.is_busy = False
            self._problems.report_exception("filter", "reporting", error)

    def _chores_in_pieces(self) -> Iterator[bool]:
        self._chores += 1
        self._is_heard = False
        self._standing.poll()
        if self._chores % _CHORES_PER_REVIEW == 0:
            yield from self._review()
        if self._chores % _CHORES_PER_REVIEW == 0 or self._diagnostics.has_news:
            self.publish_diagnostics()
            yield True
        if self._last is not None:
            self._markers.draw(self._last[0], self._inputs[0].frame, self._clocks.read()[1])

    def publish_diagnostics(self) -> None:
        """Publish /diagnostics now."""
        self._diagnostics.publish(self._facts, self._clocks.read()[1], self._safety.compiled)

    def _facts(self) -> dict[str, Any]:
        if self._last is None:
            return {}
        return status_fields(
            self._last[0],
            number=self._number,
            config_id=self._config_id,
            margin_names=self._safety.constraint_names,
            compute_time=self._last[1],
            estimator=self._estimator,
        )

    def _note_findings(self, tick: Tick) -> None:
        report, config = self._problems.report, self._config
        if tick.error:
            report("filter", "exception", f"{tick.reason}: {tick.error}")
        if tick.result is not None and tick.result._contradiction:
            report("assumptions", "contradiction", contradiction_text(*tick.result._contradiction), is_error=True)
            self._diagnostics.note_contradiction()
        if tick.hold_exceeded:
            report("assumptions", "hold", f"{tick.hold:.4f} s between states exceeds max_hold, {config['max_hold']} s")
        if tick.delay_exceeded:
            report("assumptions", "delay", f"a delay of {tick.delay:.4f} s exceeds max_delay, {config['max_delay']} s")
        if self._estimator.exceeded and tick.new_state:
            size, bound = self._estimator.estimate, config["disturbance_bound"]
            report(
                "assumptions", "disturbance", f"a disturbance of {size:.3g} or more exceeds disturbance_bound, {bound}"
            )

    def _note_change(self, tick: Tick, before: Tick | None) -> None:
        text = f"{tick.mode.name}: {tick.reason}" if tick.reason else tick.mode.name
        if tick.reason == RECOVERING or (tick.mode >= Mode.BACKUP and tick.reason != IDLE):
            self._problems.log(text, text)
        elif before is not None and (before.mode >= Mode.BACKUP or before.reason == RECOVERING):
            self._problems.log("idle" if tick.reason == IDLE else "recovered", text, "info")
        if self._diagnostics.note_change(text, time.monotonic()):
            self.publish_diagnostics()

    def _review(self) -> Iterator[bool]:
        report = self._problems.report
        for source in self._inputs:
            peers = self._node.get_publishers_info_by_topic(source.topic.name)
            names = [f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" for peer in peers]
            for key, text in source.review(self._clocks.read()[0], self._clocks.simulated, names):
                report("inputs", key, text)
            yield True
        for key, text in () if self._sources is None else self._sources.review():
            report("inputs", key, text)
        for name, texts in self._endpoints.mismatches():
            for text in texts:
                report("inputs", f"peer {name}", text)
            yield True
        if len(self._node.get_publishers_info_by_topic(SAFE)) > 1:
            report("inputs", "bypass", f"another node publishes on {self._endpoints.full_name(SAFE)}, unfiltered")
        if self._clocks.stalled:
            report("inputs", "clock", "use_sim_time is true, but /clock is missing or paused; timeouts use real time")
