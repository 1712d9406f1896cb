"""Ending a node or a command in good order on a signal. This is imported first, so it imports nothing slow."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130  # the exit status after Ctrl-C
_ENDING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Signals:
    """Takes over the ending signals, so that the ROS context lives until the last message is out.

    Give ``rclpy.init`` ``SignalHandlerOptions.NO``, and look at ``received`` between short waits.
    """

    def __init__(self) -> None:
        self.received = False
        for number in _ENDING:
            if number in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._note)

    def ignore(self) -> None:
        """Ignore further signals. Python drops its handlers as it exits, and a second Ctrl-C would then kill it."""
        for number in _ENDING:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = True


@contextmanager
def importing() -> Iterator[None]:
    """Ctrl-C ends the process at once and in silence. An import might swallow it, and leaves nothing to tidy up."""
    with _on_ctrl_c(lambda: os._exit(INTERRUPTED)):
        yield


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever is raised after Ctrl-C comes out as KeyboardInterrupt: C extensions turn that into other errors."""
    interrupted = False

    def interrupt() -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    try:
        with _on_ctrl_c(interrupt):
            yield
    except Exception:
        if interrupted:
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _on_ctrl_c(action: Callable[[], None]) -> Iterator[None]:
    """Stand in for Python's own handler. One that the caller or ``Signals`` has set stays."""

    def handler(number: int, frame: FrameType | None) -> None:
        action()

    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
