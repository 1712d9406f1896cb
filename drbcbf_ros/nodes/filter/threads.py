"""Keeping the middleware's housekeeping from interrupting a tick."""

import os
from contextlib import suppress
from pathlib import Path


def defer_timer_thread() -> None:
    """Let Fast DDS's timer thread wait its turn for a core. Its share of the processor stays the same.

    Each reliable message wakes it. By default it then displaces the publisher, only to block on a lock that this holds.
    A policy that the user has set is kept, and so is that of any middleware without a thread of this name.
    """
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):
            thread = int(name.parent.name)
            if name.read_bytes().startswith(b"dds.ev.") and os.sched_getscheduler(thread) == os.SCHED_OTHER:
                os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
