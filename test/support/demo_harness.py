"""Runs of `drbcbf demo` as a user starts them, and a look at their processes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from printed import without_progress

PATIENCE = 600.0  # [s]; only a failing test waits this long


def wait_until(condition, what):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"time ran out while waiting for {what}"
        time.sleep(0.02)
    return value


def processes_naming(text):
    """The command line, by process id, of each live process whose command line holds ``text``."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            line = path.read_text(errors="replace")
        except OSError:
            continue
        if text in line:
            found[int(path.parent.name)] = line
    return found


class Demo:
    """One run in a new ``folder``. Its scratch files go there too, which tells its nodes from any others."""

    def __init__(self, folder, *arguments, python=sys.executable, **environment):
        self.folder, self._scratch = folder, folder / "scratch"
        self._scratch.mkdir(parents=True)
        self.process = subprocess.Popen(
            [python, "-m", "drbcbf_ros", "demo", *arguments, "--set", "proof=skip"],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(self._scratch), "ROS_LOG_DIR": str(folder / "log")} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.finish()

    def nodes(self):
        """The process id of each of its nodes that is running, by executable."""
        lines = processes_naming(str(self._scratch))
        return {line.partition("drbcbf_ros.nodes.")[2].partition(" ")[0]: pid for pid, line in lines.items()}

    def wait_for_samples(self, count):
        def enough():
            assert self.process.poll() is None, self.process.communicate()
            return any(trace.read_text().count("\n") >= count for trace in self._scratch.glob("*/trace.jsonl"))

        wait_until(enough, f"{count} samples")

    def finish(self):
        """Wait for the end, and return the exit status."""
        if not self.process.stdout.closed:
            self.stdout, self.stderr = self.process.communicate(timeout=PATIENCE)
            self.stderr = without_progress(self.stderr)
        return self.process.returncode

    def summary(self, status=0):
        """The output of --json, from a run that ends with this status and in silence."""
        assert (self.finish(), self.stderr) == (status, ""), self.stdout
        return json.loads(self.stdout)

    def left_nothing(self):
        return not self.nodes() and not list(self._scratch.glob("drbcbf-*"))
