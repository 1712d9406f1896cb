"""Ending a node in good order on a signal."""

import signal
from types import FrameType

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
