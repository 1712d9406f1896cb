"""The peers' own virtual environments, made on first use from the pinned requirements."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.processes import ROOT, BenchmarkError

_REQUIREMENTS = Path(__file__).parent / "requirements"
_OLDEST_PYTHON = {"rotorpy": (3, 10), "new_jax": (3, 11), "old_jax": (3, 10), "reachability": (3, 11)}
# What cbfpy's README advises for speed and accuracy on a CPU.
_TUNING = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}


def variables():
    """The environment variables of a peer's process, which must not see the project's packages."""
    hidden = ("PYTHONPATH", "LD_LIBRARY_PATH", "VIRTUAL_ENV")
    return {name: value for name, value in os.environ.items() if name not in hidden} | _TUNING


def python_of(name):
    """The interpreter of an environment. Raises BenchmarkError if it cannot be made."""
    if sys.version_info < _OLDEST_PYTHON[name]:
        raise BenchmarkError("this peer needs Python {}.{} or later".format(*_OLDEST_PYTHON[name]))
    pins, folder = _REQUIREMENTS / f"{name}.txt", ROOT / ".venv" / "peers" / name
    python = folder / "bin" / "python"
    digest = hashlib.sha256(pins.read_bytes() + f"{folder} {sys.version}".encode()).hexdigest()
    mark = folder / f"complete-{digest[:16]}"
    if not (mark.exists() and python.exists()):
        print(f"  installing the peers' packages into {folder} (a minute, once)", file=sys.stderr)
        install = [python, "-m", "pip", "install", "--no-input", "--require-hashes", "--no-deps", "-r", pins]
        for command in ([sys.executable, "-m", "venv", "--clear", folder], install):
            done = subprocess.run(command, env=variables(), capture_output=True, text=True, check=False)
            if done.returncode:
                raise BenchmarkError(f"{pins.name} could not be installed: {done.stderr.strip()[-300:]}")
        mark.touch()
    return python


def packages_of(name):
    """Where an environment's packages are, for one that is imported beside the project's."""
    return next(python_of(name).parents[1].glob("lib/python*/site-packages"))
