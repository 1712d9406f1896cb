"""Private: the recorder node, which writes the filter's inputs and outputs to a new bag."""

import sys

from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.nodes.signals import Signals


def main() -> int:
    """The entry point of ``ros2 run drbcbf_ros recorder``. It takes the filter's parameters, and ``record``."""
    signals = Signals()  # before the slow imports, so that a signal during them ends it as cleanly as any other
    try:
        from drbcbf_ros.nodes.recorder.node import record

        record(sys.argv[1:], signals)
    except DrbcbfError as error:
        print(f"drbcbf: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"drbcbf: the recording ended early, and keeps what it had: {error}", file=sys.stderr)
        return 2
    finally:
        signals.ignore()
    return 0
