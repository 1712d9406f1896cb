"""The stress search on a Dask cluster. An episode depends on its seed and number alone, so Dask may run it twice."""

from __future__ import annotations

import threading
from collections.abc import Iterator

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.cache import store
from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.proof.ledger import sources_in
from drbcbf_ros.proof.recall import subject_of
from drbcbf_ros.simulation.search import Findings, Search

PATIENCE = 15.0  # [s] for the scheduler to answer, and for its first worker
_MOST_TASKS = 5000
_one_at_a_time = threading.Lock()  # a filter serves one thread, and a worker may have several
_kept: dict[str, Search] = {}


def _identity(safety: SafetyFilter) -> str:
    """The filter, and the code that draws and runs an episode."""
    return store.digest(subject_of(safety), sources_in("runtime", "simulation", "world"))


def _run(config: Config, seed: int, duration: float, identity: str, numbers: range) -> Findings:
    key = store.digest(config.to_yaml(), seed, duration, identity)
    with _one_at_a_time:
        if key not in _kept:
            safety = build_filter(config)
            if _identity(safety) != identity:
                raise DrbcbfError("its drbcbf_ros, its CasADi or its model differs from this machine's")
            _kept.clear()
            _kept[key] = Search(config, safety, seed, duration)
        return _kept[key].run(numbers)


def on_cluster(address: str, search: Search, episodes: int, least: int) -> Iterator[Findings]:
    """The findings of all episodes, in parts of at least ``least`` and in any order. Raises DrbcbfError."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise DrbcbfError("--scheduler needs Dask; install drbcbf_ros with its `cluster` extra") from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DrbcbfError(f"{address}: no Dask scheduler could be reached there ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise DrbcbfError(f"{address}: the scheduler has no worker; start one with `dask worker`") from None
        size = max(least, -(-episodes // _MOST_TASKS))
        job = search.config, search.seed, search.duration, _identity(search.safety)
        parts = (range(episodes)[start : start + size] for start in range(0, episodes, size))
        for task in as_completed([client.submit(_run, *job, part, pure=False) for part in parts], loop=client.loop):
            try:
                found = task.result()
            except Exception as error:  # whatever a worker raised, or Dask about it
                raise DrbcbfError(f"{address}: a worker failed: {error or type(error).__name__}") from None
            yield found
