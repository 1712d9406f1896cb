"""Child processes that answer in lines of JSON, and never outlive the benchmark."""

import json
import select
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


class BenchmarkError(Exception):
    """Something could not be measured. The text says why."""


class Child:
    """A context manager. What the child writes to stderr is shown only if it fails."""

    def __init__(self, name, command, environment=None):
        self.name = name
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 - closed on exit
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            command, cwd=ROOT, env=environment, stdin=pipe, stdout=pipe, stderr=self._log, text=True
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()
        self._log.close()

    def ask(self, request, timeout=300.0):
        """Send one line, and return the child's one line of reply."""
        try:
            print(json.dumps(request), file=self.process.stdin, flush=True)
        except BrokenPipeError:
            raise self.failure("ended") from None
        if not select.select([self.process.stdout], [], [], timeout)[0]:
            raise self.failure(f"did not answer in {timeout:g} s")
        reply = self.process.stdout.readline()
        if not reply:
            raise self.failure("ended")
        return json.loads(reply)

    def failure(self, what):
        """An error with the child's last exception or, failing that, its last words."""
        self._log.seek(0)
        lines = [line.strip() for line in self._log if line.strip()]
        telling = [line for line in lines if "Error" in line.partition(":")[0]] or lines or ["it said nothing"]
        return BenchmarkError(f"{self.name} {what}: {telling[-1][:300]}")
