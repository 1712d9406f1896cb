"""The per-user cache of compiled kernels, derived constants and verdicts. Losing it costs only time."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any


def cache_folder() -> Path | None:
    """The cache, or None where it cannot be made or another user could write to it: we load code from there."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("DRBCBF_CACHE") or Path(base, "drbcbf_ros")).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    ours = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if ours else None


def digest(*parts: object) -> str:
    """A file name that stands for all of ``parts``."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def read(name: str) -> bytes | None:
    """What ``write`` stored, or None if it is missing or damaged."""
    folder = cache_folder()
    try:
        stored = (folder / name).read_bytes() if folder else b""
    except OSError:
        return None
    data, checksum = stored[:-32], stored[-32:]
    return data if hashlib.sha256(data).digest() == checksum else None


def write(name: str, data: bytes) -> None:
    """Store ``data`` and its checksum in one atomic step, if the cache can be written."""
    folder = cache_folder()
    if folder is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, name)
        draft.write_bytes(data + hashlib.sha256(data).digest())
        draft.replace(folder / name)


def read_json(name: str) -> Any:
    data = read(name)
    return None if data is None else json.loads(data)


def write_json(name: str, value: Any) -> None:
    write(name, json.dumps(value).encode())
