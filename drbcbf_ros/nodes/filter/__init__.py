"""The filter node. ``node.py`` is its lifecycle, ``loop.py`` the way from a message to a command."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from drbcbf_ros.core.errors import DrbcbfError
from drbcbf_ros.nodes.signals import Signals


def run(ros_args: Sequence[str], source: str | None = None, overrides: Mapping[str, Any] | None = None) -> int:
    """Run the node until a signal or a lifecycle shutdown ends it. Bad input raises DrbcbfError."""
    signals = Signals()  # before the slow imports, so that a signal during them ends it as cleanly as any other
    try:
        try:
            from drbcbf_ros.nodes.filter.node import serve
        except ModuleNotFoundError as error:
            raise DrbcbfError(
                f"the filter node needs ROS 2 ({error}); source one, or install the 'ros' extra"
            ) from None
        serve(ros_args, source, overrides or {}, signals)
    except DrbcbfError:
        if not signals.received:  # a Ctrl-C reaches the compiler too
            raise
    finally:
        signals.ignore()
    return 0


def main() -> int:
    """The entry point of ``ros2 run drbcbf_ros filter``."""
    try:
        return run(sys.argv[1:])
    except DrbcbfError as error:
        print(f"drbcbf: {error}", file=sys.stderr)
        return 2
