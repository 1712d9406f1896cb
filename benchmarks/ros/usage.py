"""What a process uses, from Linux's /proc."""

import os
from contextlib import suppress
from pathlib import Path


def descendants(pid):
    found = []
    with suppress(OSError):  # a process may end while it is looked at
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, listing.read_text().split()):
                found += [child, *descendants(child)]
    return found


def memory(pid):
    """The resident set [MB]; 0 once the process has ended."""
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return 0.0


def processor_time(pid):
    """User and system time of all threads so far [s]."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
