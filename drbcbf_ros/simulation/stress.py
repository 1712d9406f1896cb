"""The search for violations: many seeded episodes, on all cores. The result does not depend on how many there are."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.episode import Episodes
from drbcbf_ros.simulation.scenario import draw, tick_limit

_CHUNK = 10


@dataclass
class Findings:
    episodes: int = 0
    violations: int = 0
    min_h: float = float("inf")
    worst_episode: int = 0
    modes: Counter[str] = field(default_factory=Counter)

    def add(self, other: Findings) -> None:
        self.episodes += other.episodes
        self.violations += other.violations
        self.modes.update(other.modes)
        self.min_h, self.worst_episode = min((self.min_h, self.worst_episode), (other.min_h, other.worst_episode))


class _Worker:
    current: _Worker

    def __init__(self, config: Config, safety: SafetyFilter, seed: int, duration: float) -> None:
        self._config, self._safety, self._seed, self._duration = config, safety, seed, duration
        self._episodes = Episodes(config, safety)

    def run(self, numbers: range) -> Findings:
        found = Findings()
        for number in numbers:
            scenario = draw(self._config, self._safety, self._seed, number, self._duration)
            summary = self._episodes.run(scenario).summary()
            found.add(Findings(1, int(not summary["safe"]), summary["min_h"], number, Counter(summary["modes"])))
        return found


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever once the parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_worker(config: Config, seed: int, duration: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the work
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _Worker.current = _Worker(config, build_filter(config), seed, duration)


def _run_chunk(numbers: range) -> Findings:
    return _Worker.current.run(numbers)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stress(
    config: Config,
    episodes: int,
    seed: int,
    duration: float,
    jobs: int,
    progress: Callable[[int], object] = int,
    safety: SafetyFilter | None = None,
) -> Findings:
    """``progress`` hears how many episodes have just ended. ``safety`` is the config's filter, if already built."""
    tick_limit(config, duration)
    # This also refuses a bad config, and fills the cache, before any process starts.
    here = _Worker(config, safety or build_filter(config), seed, duration)
    chunks = [range(start, min(start + _CHUNK, episodes)) for start in range(0, episodes, _CHUNK)]

    def gather(parts: Iterable[Findings]) -> Findings:
        found = Findings()
        for part in parts:
            found.add(part)
            progress(part.episodes)
        return found

    if min(jobs, len(chunks)) == 1:
        return gather(map(here.run, chunks))
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs, len(chunks)), context, _start_worker, (config, seed, duration))
    try:
        return gather(pool.map(_run_chunk, chunks))
    finally:
        pool.shutdown(cancel_futures=True)
