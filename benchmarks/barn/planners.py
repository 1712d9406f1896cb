"""Three planners that know nothing of obstacles. Each maps the time and the state to a speed and a turn rate."""

import math

import numpy as np

MAX_TURN_RATE = 4.0
_SPACING = 0.05  # [m] between the points of a path
_OFFSET = (0.15, 0.10)  # [m] by which the published paths miss the middle of the free space


class Pursuit:
    """Turns toward a point ahead on a path, and slows as that point moves off its nose."""

    def __init__(self, path, speed, lookahead):
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T))]
        marks = np.arange(0, along[-1], _SPACING)
        self._points = np.column_stack([np.interp(marks, along, axis) for axis in path.T]).tolist()
        self._speed, self._lookahead, self._index = speed, lookahead, 0

    def __call__(self, time, state):
        while self._index + 1 < len(self._points) and math.dist(self._points[self._index], state[:2]) < self._lookahead:
            self._index += 1
        x, y = self._points[self._index]
        return self.law(math.atan2(y - state[1], x - state[0]) - state[2])

    def law(self, error):
        return self._speed * max(0.0, math.cos(error)) ** 4, _turn(error)


def _turn(error):
    return max(-MAX_TURN_RATE, min(3 * math.remainder(error, math.tau), MAX_TURN_RATE))


def careful(world):
    return Pursuit(np.vstack([world.path[0], world.path[1:-1] + _OFFSET, world.path[-1]]), 1.5, 0.35)


def careless(world):
    return Pursuit(world.path, 2.0, 0.9)


def blind(world):
    """Weaves toward the goal at full speed."""

    def command(time, state):
        bearing = math.atan2(world.goal[1] - state[1], world.goal[0] - state[0]) + 0.8 * math.sin(1.3 * time)
        return 2.0, _turn(bearing - state[2])

    return command


PLANNERS = {"careful": careful, "careless": careless, "blind": blind}
