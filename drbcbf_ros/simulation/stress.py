"""The search for violations: many seeded episodes, on all cores or on a cluster, always with the same result."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.cluster import on_cluster
from drbcbf_ros.simulation.scenario import tick_limit
from drbcbf_ros.simulation.search import Findings, Search

_CHUNK = 10
_search: Search  # in a process of the pool


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever once the parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_worker(config: Config, seed: int, duration: float) -> None:
    global _search
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the work
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _search = Search(config, build_filter(config), seed, duration)


def _run_chunk(numbers: range) -> Findings:
    return _search.run(numbers)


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
    scheduler: str | None = None,
) -> Findings:
    """``progress`` hears how many episodes have just ended. ``safety`` is the config's filter, if already built."""
    tick_limit(config, duration)
    # This also refuses a bad config, and fills the cache, before any process starts.
    here = Search(config, safety or build_filter(config), seed, duration)

    def gather(parts: Iterable[Findings]) -> Findings:
        found = Findings()
        for part in parts:
            found.add(part)
            progress(part.episodes)
        return found

    if scheduler is not None:
        return gather(on_cluster(scheduler, here, episodes, _CHUNK))
    chunks = [range(episodes)[start : start + _CHUNK] for start in range(0, episodes, _CHUNK)]
    if min(jobs, len(chunks)) == 1:
        return gather(map(here.run, chunks))
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs, len(chunks)), context, _start_worker, (config, seed, duration))
    try:
        return gather(pool.map(_run_chunk, chunks))
    finally:
        pool.shutdown(cancel_futures=True)
