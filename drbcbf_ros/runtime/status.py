"""A tick as the fields of ``FilterStatus``."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.tick import Tick


def config_id(text: str) -> int:
    """The number by which a status names the text on ``filter_config``."""
    return zlib.crc32(text.encode())


def contradiction_text(state: str, size: float) -> str:
    """What is said of a sample that the filter's memory excludes."""
    return (
        f"a sample contradicts the model: {state} is {size:.3g} beyond what the earlier samples, the commands and the "
        "bounds allow. The filter starts over from it. Unless the state estimate jumped, a bound is too small; "
        "`drbcbf replay` suggests values"
    )


def status_fields(
    tick: Tick,
    *,
    number: int,
    config_id: int,
    margin_names: Sequence[str],
    compute_time: float,
    estimator: DisturbanceEstimator,
) -> dict[str, Any]:
    """Every field but the header, in the message's order, as plain Python numbers, strings and lists."""
    result = tick.result
    active, margins = ((), []) if result is None else (result.active, result.margins)
    return {
        "tick": number,
        "time": float(tick.time),
        "config_id": config_id,
        "mode": int(tick.mode),
        "reason": tick.reason,
        "command": tick.command.tolist(),
        "primary": [] if tick.primary is None else tick.primary.tolist(),
        "state": [] if tick.state is None else tick.state.tolist(),
        "predicted": bool(tick.predicted),
        "new_state": bool(tick.new_state),
        "clipped": result is not None and bool(result.clipped),
        "active_names": [constraint.name for constraint in active] if active else [],
        "active_taus": [float(constraint.tau) for constraint in active] if active else [],
        "margin_names": [] if result is None else list(margin_names),
        "margins": margins,
        "margin": math.nan if result is None else min(margins),
        "safety": math.nan if result is None else result.safety,
        "in_invariant_set": result is not None and bool(result.in_invariant_set),
        "state_age": float(tick.state_age),
        "command_age": float(tick.command_age),
        "hold": float(tick.hold),
        "delay": float(tick.delay),
        "hold_exceeded": bool(tick.hold_exceeded),
        "delay_exceeded": bool(tick.delay_exceeded),
        "compute_time": float(compute_time),
        "disturbance": estimator.estimate,
        "disturbance_exceeded": bool(estimator.exceeded),
    }
