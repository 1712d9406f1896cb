"""How far a flight departs from the model: the least push that a flight of the model needs to stay beside it."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.processes import BenchmarkError
from benchmarks.quadrotor.vehicle import PERIOD

_EVERY = 4  # ticks for which the push is held


def least_push(states, thrusts, winds, drag, lag, room, gain=0.0):
    """Along one axis [m/s^2]. ``states`` has columns for position, speed and, with a ``lag``, thrust.

    The model's flight gets the same ``thrusts`` and ``winds``, less the autopilot's ``gain`` times its extra speed. It
    keeps within ``room`` of the position and of the speed, and starts within it of the thrust.
    """
    kept, speeds = np.exp(-PERIOD / lag) if lag else 0.0, states[:, 1]
    unexplained, thrust = [0.0], states[0, 2] if lag else 0.0
    for wanted, wind, before, after in zip(thrusts, winds, speeds, speeds[1:], strict=False):
        gained = wanted * PERIOD + (thrust - wanted) * (1 - kept) * lag - drag * ((before + after) / 2 - wind) * PERIOD
        unexplained.append(unexplained[-1] + after - before - gained)
        thrust = wanted + (thrust - wanted) * kept
    step = _EVERY * PERIOD
    pushes = np.diff(unexplained[::_EVERY]) / step
    count = len(pushes) + 1
    now, later = sparse.eye(count - 1, count), sparse.eye(count - 1, count, 1)
    rate, mean, ones = (later - now) / step, (later + now) / 2, np.ones((count - 1, 1))
    # The unknowns are the model's position, speed and thrust, less the vehicle's, at each step; and then the push.
    needed = sparse.hstack([0 * rate, rate + drag * mean, -mean])
    follows = sparse.bmat([[rate, -mean, None, 0 * ones], [None, gain * mean, lag * rate + mean, None]])
    sizes = np.concatenate([np.repeat(room[:2], count), room[2:], np.full(count - 1, 1e3)])
    found = linprog(
        np.append(np.zeros(3 * count), 1.0),
        sparse.bmat([[needed, -ones], [-needed, -ones]]),
        np.append(-pushes, pushes),
        follows,
        np.zeros(follows.shape[0]),
        [*zip(-sizes, sizes, strict=True), (0, None)],
        method="highs-ipm",
        options={"presolve": False},
    )
    if not found.success:
        raise BenchmarkError(f"a flight's departure could not be worked out: {found.message}")
    return found.fun


def departure(safety, flight, since):
    """Horizontal and vertical, from a tick on. The room is the config's ``state_error`` less the sensors' own."""
    values, errors, found = safety.plant.values, np.append(safety._settings.state_errors, 0.0), []
    gains = getattr(values, "velocity_gain", (0.0, 0.0))
    for axis, side in enumerate((0, 0, 1)):
        room = errors[axis::3] - (0.01, 0.02, 0.0)
        room[0] = min(room[0], values.padding[side])
        parts = flight.states[since:, axis::3], flight.thrusts[since:, axis], flight.winds[since:, axis]
        found.append(least_push(*parts, values.drag[side], 0.0 if side else np.mean(values.lag), room, gains[side]))
    return max(found[:2]), found[2]
