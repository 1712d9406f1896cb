"""Three planners that know nothing of obstacles. Each maps the time and the state to a speed and a turn rate."""

import math

import numpy as np

MAX_TURN_RATE = 4.0
_SPACING = 0.05  # [m] between the points of a path
_OFFSET = (0.15, 0.10)  # [m] by which the published paths miss the middle of the free space


class Pursuit:
    """Turns toward a point ahead on a path, and slows as that point moves off its nose."""

    def __init__(self, path, speed, lookahead, gain=2.5, power=2):
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T))]
        marks = np.arange(0, along[-1], _SPACING)
        self._points = np.column_stack([np.interp(marks, along, axis) for axis in path.T]).tolist()
        self._speed, self._lookahead, self._index, self._gain, self._power = speed, lookahead, 0, gain, power

    def __call__(self, time, state):
        while self._index + 1 < len(self._points) and math.dist(self._points[self._index], state[:2]) < self._lookahead:
            self._index += 1
        x, y = self._points[self._index]
        error = math.remainder(math.atan2(y - state[1], x - state[0]) - state[2], math.tau)
        speed = self._speed * max(0.0, math.cos(error)) ** self._power
        turn = self._gain * error if self._gain else 2 * max(speed, 0.5) * math.sin(error) / self._lookahead
        return speed, max(-MAX_TURN_RATE, min(turn, MAX_TURN_RATE))


def careful(world, **law):
    return Pursuit(np.vstack([world.path[0], world.path[1:-1] + _OFFSET, world.path[-1]]), 1.5, 0.35, **law)


def careless(world, **law):
    return Pursuit(world.path, 2.0, 0.9, **law)


def blind(world):
    """Weaves toward the goal at full speed."""

    def command(time, state):
        bearing = math.atan2(world.goal[1] - state[1], world.goal[0] - state[0]) + 0.8 * math.sin(1.3 * time)
        return 2.0, max(-MAX_TURN_RATE, min(2.5 * math.remainder(bearing - state[2], math.tau), MAX_TURN_RATE))

    return command


PLANNERS = {"careful": careful, "careless": careless, "blind": blind}
