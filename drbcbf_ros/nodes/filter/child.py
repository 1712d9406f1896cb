"""Slow work on a config, deriving, compiling and proving, in a process of its own so that ticks go on meanwhile."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass

from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.proof.recall import recall, subject_of

TIME_LIMIT = 300.0  # [s]
BESIDE = ThreadPoolExecutor(1)  # for work that needs no process. An exit waits for it, or could abort inside CasADi.
_NICENESS = 5
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import work; work()"


@dataclass(frozen=True)
class Outcome:
    """``error`` says why the work failed. The standing is there if a proof was asked for, of ``subject``."""

    error: str = ""
    standing: str = "unknown"
    headline: str = ""
    subject: str = ""

    def about(self, safety: SafetyFilter) -> "Outcome":
        """What this says of a filter. A child reads the model and the code anew, and they may have been edited."""
        if self.error or self.subject == subject_of(safety):
            return self
        return Outcome("the model's files or this package have changed since the running filter was built; restart it")


def recalled(safety: SafetyFilter) -> Outcome | None:
    """The filter's standing, if it takes no search."""
    report = recall(safety, None)
    return None if report is None else Outcome(standing=report.standing, headline=report.headline())


class Child:
    """Fills the disk cache for ``config``, and proves it if asked to. ``outcome`` is None until that is over."""

    def __init__(self, config: Config, *, prove: bool, urgent: bool) -> None:
        self._urgent = urgent
        self.outcome: Outcome | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._cancelled = False
        self._lock = threading.Lock()
        threading.Thread(target=self._attend, args=(config, prove), daemon=True).start()

    def cancel(self) -> None:
        """End the process and any that it started."""
        with self._lock:
            self._cancelled = True
            if self._process is not None and self._process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)

    def _attend(self, config: Config, prove: bool) -> None:
        try:
            self.outcome = self._run(pickle.dumps((config, prove)))
        except Exception as error:
            self.outcome = Outcome(f"the child process failed ({type(error).__name__}: {error})")

    def _run(self, job: bytes) -> Outcome:
        with self._lock:
            if self._cancelled:
                return Outcome("cancelled")
            process = self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        if not self._urgent:
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        try:
            answer, _ = process.communicate(job, TIME_LIMIT)
        except subprocess.TimeoutExpired:
            self.cancel()
            process.communicate()
            return Outcome(f"it took longer than {TIME_LIMIT:.0f} s")
        if not answer:
            return Outcome(f"the child process ended with status {process.returncode}")
        return Outcome(**json.loads(answer))


def work() -> None:
    """The child's side: a job on standard input, its outcome on standard output."""
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a model may print
    config, prove = pickle.load(sys.stdin.buffer)
    try:
        from drbcbf_ros.assembly.build import build_filter

        safety = build_filter(config)
        outcome = Outcome()
        if prove:
            from drbcbf_ros.proof.check import decide

            report = recall(safety, None) or decide(safety, 1.0)
            outcome = Outcome(standing=report.standing, headline=report.headline(), subject=subject_of(safety))
    except DrbcbfError as error:
        outcome = Outcome(str(error))
    except Exception as error:
        outcome = Outcome(f"{type(error).__name__}: {error}")
    with answer:
        json.dump(asdict(outcome), answer)
