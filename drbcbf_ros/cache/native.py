"""Compiling a kernel's C source, and loading it from the cache."""

from __future__ import annotations

import ctypes
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from drbcbf_ros.cache import store
from drbcbf_ros.core.progress import working

# No fused multiply-add and no fast-math: the compiled kernel must round as the interpreted one does.
# Hidden symbols let CasADi's one-line helpers be inlined, not called through the linker's table.
_FLAGS = ("-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-finline-functions")
_LARGE_SOURCE = 150_000  # characters; past this -O2 takes many times longer than -O1 and gains little
_TIME_LIMIT = 300.0
_log = logging.getLogger("drbcbf_ros")


def load_library(source: str) -> ctypes.PyDLL | None:
    """The shared library built from ``source``, or None where there is no working compiler.

    It is a PyDLL since a call takes microseconds, less than releasing the interpreter lock may cost.
    """
    compiler = _compiler()
    if compiler is None:
        return None
    # Our own code picks its vector instructions as it loads. An option in CC such as -march=native would fix them.
    tuned = (platform.node(), *compiler) if any(word.startswith("-m") for word in compiler) else ()
    name = f"kernel-{store.digest(source, _FLAGS, platform.machine(), platform.libc_ver(), *tuned)}.so"
    try:
        binary = store.read(name)
        if binary is None:
            binary = _compile(compiler, source)
            store.write(name, binary)
        folder = store.cache_folder()
        if folder is not None and store.read(name) == binary:
            return ctypes.PyDLL(str(folder / name))
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, name).write_bytes(binary)
            return ctypes.PyDLL(str(Path(scratch, name)))
    except (OSError, subprocess.SubprocessError) as error:
        _log.warning("the kernel could not be compiled, so it is interpreted, with the same results: %s", error)
        return None


def _compiler() -> list[str] | None:
    chosen = os.environ.get("CC")
    commands = [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in commands if command and shutil.which(command[0])), None)


@working("compiling the kernel, once")
def _compile(compiler: list[str], source: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "kernel.c").write_text(source)
        level = "-O1" if len(source) > _LARGE_SOURCE else "-O2"
        command = [*compiler, level, *_FLAGS, "kernel.c", "-o", "kernel.so", "-lm"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=_TIME_LIMIT)
        return Path(scratch, "kernel.so").read_bytes()
