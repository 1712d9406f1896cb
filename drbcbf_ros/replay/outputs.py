"""Output files that never replace a bag, and replace nothing else until they are whole."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from drbcbf_ros.bags.files import is_storage
from drbcbf_ros.core.errors import InputError


@contextmanager
def output_file(name: str) -> Iterator[TextIO]:
    """Open a file for text. It is opened at once, so that a bad path is refused before the work."""
    path = Path(name)
    try:
        if path.exists() and not path.is_file():  # a device or a pipe; or a folder, which fails to open
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        path = path.resolve()
        if is_storage(path) or (path.name == "metadata.yaml" and path.exists()):
            raise InputError(f"{name}: is part of a bag, which replay never overwrites; choose another name")
        draft = path.with_name(f".drbcbf-{os.urandom(4).hex()}.part")
        try:
            with draft.open("x", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{name}: cannot be written: {error.strerror or error}") from error
