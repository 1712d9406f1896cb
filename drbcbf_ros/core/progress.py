"""Saying what long work is doing. Silent unless a caller, such as the command line, asks to be shown."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

_QUIET = 1.5  # [s] before the first word
_REDRAW, _NEW_LINE = 0.25, 5.0  # [s] between words on a terminal, and in a log


class _Display:
    def __init__(self, stream: TextIO, quiet: float) -> None:
        self.labels: list[str] = []
        self._stream, self._quiet = stream, quiet

    def show_until(self, done: threading.Event) -> None:
        began, pause, drawn = time.monotonic(), self._quiet, False
        terminal = self._stream.isatty()
        while not done.wait(pause):
            line = f"{': '.join(self.labels[-2:]):.70} ({time.monotonic() - began:.0f} s)"
            print(f"\r\x1b[K{line}" if terminal else f"{line}\n", end="", file=self._stream, flush=True)
            pause, drawn = _REDRAW if terminal else _NEW_LINE, terminal
        if drawn:
            print("\r\x1b[K", end="", file=self._stream, flush=True)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_on(stream: TextIO, quiet: float = _QUIET) -> Iterator[None]:
    """Within this, work that lasts longer than ``quiet`` seconds is shown on ``stream``."""
    token = _display.set(_Display(stream, quiet))
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Name the work done within. The outermost keeps the time, so many short parts count as one long one."""
    display = _display.get()
    if display is None:
        yield
        return
    done = threading.Event()
    watcher = None if display.labels else threading.Thread(target=display.show_until, args=(done,), daemon=True)
    display.labels.append(label)
    if watcher:
        watcher.start()
    try:
        yield
    finally:
        if watcher:
            done.set()
            watcher.join()
        display.labels.pop()
