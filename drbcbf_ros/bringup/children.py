"""Running a simulation's nodes as child processes, and leaving none behind."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterator

from drbcbf_ros.bringup.description import PACKAGE, Process, Simulation

PATIENCE = 10.0  # how long a node may take to end [s] before it is killed
_PR_SET_PDEATHSIG = 1


class Child:
    """A running node, whose output goes to a file."""

    def __init__(self, process: Process, simulation: Simulation) -> None:
        self.executable = process.executable
        self._log = simulation.folder / f"{process.executable}.log"
        # The child takes this process's search path, and so the same code, whatever the current folder holds.
        code = f"import sys; sys.path[:] = {sys.path!r}; from {PACKAGE}.nodes.{self.executable} import main"
        prctl = getattr(ctypes.CDLL(None), "prctl", None)
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"{code}; sys.exit(main())", "--ros-args", *process.ros_arguments],
                env=simulation.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C reaches the parent alone, which then ends the nodes
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),  # even if the parent is killed
            )

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._process.poll()

    @property
    def output(self) -> str:
        """All that it has printed."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    def ask_to_end(self) -> None:
        """Send SIGTERM, if it still runs."""
        self._process.terminate()

    def wait(self) -> None:
        """Wait for its end, and kill it if that does not come."""
        try:
            self._process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


@contextlib.contextmanager
def running(simulation: Simulation) -> Iterator[list[Child]]:
    """Start every process, and end them all afterwards."""
    children: list[Child] = []
    try:
        for process in simulation.processes:
            children.append(Child(process, simulation))
        yield children
    finally:
        for child in children:
            child.ask_to_end()
        for child in children:
            child.wait()
