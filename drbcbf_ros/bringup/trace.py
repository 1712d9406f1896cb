"""The simulator's account of a run: a line for each sample, which `drbcbf demo` reads as it grows."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drbcbf_ros.core.result import Mode
from drbcbf_ros.simulation.run import Run


class Sample(NamedTuple):
    """A state, and the commands and mode that were in force at the end of the period that it began."""

    time: float
    state: list[float]
    primary: list[float]
    command: list[float]
    mode: int
    safety: float
    lowest_safety: float  # so far, between samples too
    waited: float  # how long the plant has stood still for a busy machine so far [s]
    kernel: str  # as the filter node reports it
    reason: str = ""  # for the mode

    def line(self) -> str:
        """Its line in a trace file."""
        return json.dumps(self) + "\n"


class TraceReader:
    """Collects the whole lines of a file that may not exist yet, and may end in the middle of one."""

    def __init__(self, path: Path) -> None:
        self.samples: list[Sample] = []
        self._path, self._position = path, 0

    def update(self) -> None:
        """Read what is new."""
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            file.seek(self._position)
            whole, newline, _ = file.read().rpartition(b"\n")
        self._position += len(whole) + len(newline)
        self.samples += [Sample(*json.loads(line)) for line in whole.splitlines()]


def run_of(samples: Sequence[Sample]) -> Run:
    """The same record as an offline simulation gives. There must be at least one sample."""
    times, states, primaries, commands, modes, safety, *_ = map(np.array, zip(*samples, strict=True))
    return Run(times, states, primaries, commands, modes, safety, samples[-1].lowest_safety)


def fallbacks_of(samples: Sequence[Sample]) -> Counter[str]:
    """How many periods ended in BACKUP or STOP, by reason."""
    return Counter(sample.reason for sample in samples if sample.mode >= Mode.BACKUP)


def describe_loop(last: Sample) -> str:
    """What a run over ROS adds to the summary of an offline one."""
    pace = f"the plant waited {last.waited:.2f} s for a busy machine" if last.waited else "real time throughout"
    return f"kernel       {last.kernel}\npace         {pace}"
