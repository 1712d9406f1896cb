"""What one tick decided, and why."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.result import Mode

if TYPE_CHECKING:
    from drbcbf_ros.core.result import Result

NO_STATE = "no state yet"
CLOCK_JUMPED = "no state since the clock jumped back"
STATE_EXPIRED = "the state sample has outlived the timing bounds"
STARTING_OVER = "no new state since the filter last had control"
STATE_LATE = "state timeout: backup law on the predicted state"
STATE_LOST = "state timeout: no state to predict from any longer"
NO_COMMAND = "no primary command yet"
COMMAND_LATE = "primary command timeout"
IDLE = "idle: parked with no primary command, so silent until one comes"
TICK_FAILED = "exception inside the tick"


@dataclass(slots=True)
class Tick:
    """One output. ``msg/FilterStatus.msg`` describes the fields that it shares with this."""

    command: Vector
    mode: Mode
    reason: str
    state: Vector | None = None
    primary: Vector | None = None
    result: "Result | None" = None
    error: str = ""  # the exception, where the reason is TICK_FAILED
    silent: bool = False  # the filter is idle, and nothing goes out
    predicted: bool = False
    state_age: float = math.inf
    command_age: float = math.inf
    time: float = 0.0
    new_state: bool = False
    sample_time: float = -math.inf  # when the oldest part of the state was measured
    sample_blur: float = 0.0  # by how much any part may have been measured at another time
    hold: float = 0.0
    delay: float = 0.0
    hold_exceeded: bool = False
    delay_exceeded: bool = False
