"""When a simulated plant moves: in real time, except that it waits for a machine that cannot keep up."""

from typing import Protocol

from drbcbf_ros.core.arrays import Vector

SLACK = 0.25  # the share of a period by which a sample may be late before the plant counts as having waited
_LONGEST_COAST = 5.0  # [s]


class Movable(Protocol):
    """What is paced."""

    def advance(self, command: Vector, dt: float) -> object:
        """Hold ``command`` for ``dt`` seconds."""


class Pacer:
    """Moves a plant along a steady clock, so that each command takes effect when it really arrives.

    The plant never moves past the next sample until some command has followed the last one. Without that, a process
    that the scheduler holds back would decide a run's verdict. ``waited`` is the time that the plant has stood still.
    The first sample is taken at ``now``, with ``command`` in force.

    A filter with a memory would find a plant that stood still at speed in contradiction. It allows for its backup law
    at any time, so if that is a constant, give it as ``backup``: the plant then spends its waits under that.
    """

    def __init__(
        self, plant: Movable, period: float, now: float, command: Vector, backup: Vector | None = None
    ) -> None:
        self.command = command
        self.sampled = now  # when the plant was in the state of the last sample
        self.waited = 0.0
        self._plant, self._period, self._backup = plant, period, backup
        self._moved = 0.0  # since the last sample
        self._answered = False

    def on_command(self, now: float, command: Vector) -> None:
        """Hold another command from ``now`` on."""
        self._move_to(min(now - self.sampled, self._period))
        self.command, self._answered = command, True

    def time_to_sample(self, now: float) -> float | None:
        """How long until the next sample is due [s], or None while that waits for a command."""
        return max(0.0, self.sampled + self._period - now) if self._answered else None

    def sample(self, now: float) -> None:
        """Move the plant to the sample that is due."""
        self._move_to(self._period)
        self._moved, self._answered = 0.0, False
        self.sampled += self._period
        if now - self.sampled > SLACK * self._period:
            self.waited += now - self.sampled
            if self._backup is not None:
                self._plant.advance(self._backup, min(now - self.sampled, _LONGEST_COAST))
            self.sampled = now

    def _move_to(self, elapsed: float) -> None:
        if elapsed > self._moved:
            self._plant.advance(self.command, elapsed - self._moved)
            self._moved = elapsed
