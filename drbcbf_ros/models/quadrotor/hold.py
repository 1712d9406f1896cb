"""The set in which a position hold keeps one axis, whatever the wind does."""

import numpy as np
from numpy.typing import NDArray

_USED = 0.98  # of the acceleration limit
_TRIALS = 40


def _response(system: NDArray[np.float64], push: NDArray[np.float64]) -> NDArray[np.float64]:
    """Q with A Q + Q A' + b b' = 0. Importing SciPy's solver would take longer than all else in a node's start."""
    identity = np.eye(len(push))
    operator = np.kron(system, identity) + np.kron(identity, system)
    return np.asarray(np.linalg.solve(operator, -np.outer(push, push).ravel()), np.float64).reshape(system.shape)


def ellipsoid(
    gains: tuple[float, float], drag: float, lag: float, push: float, error: float, limit: float
) -> NDArray[np.float64] | None:
    """W, so that |W x| <= 1 is invariant under u = -gains . (position, speed), with |u| within ``limit`` all over it.

    x is the position from the anchor, the speed and, with a ``lag``, the thrust. The set stands a ``push`` on the speed
    and an ``error`` in u [m/s^2]. It is the shortest in position of those tried, or None if none keeps the limit.

    Where (A + s/2) Q + Q (A + s/2)' + sum of b b' / r = 0, with rates r that add up to s, the ellipsoid with the shape
    Q is invariant under dx/dt = A x + sum of b d, for every |d| <= 1. The rates are split so that u is least.
    """
    size = 3 if lag else 2
    law, drive = np.array([*gains, 0.0])[:size], np.eye(size)[-1] / (lag or 1.0)
    system = np.array([[0, 1, 0], [0, -drag, 1], [0, 0, -drive[-1]]])[:size, :size] - np.outer(drive, law)
    slowest, shapes = -np.linalg.eigvals(system).real.max(), []
    for rate in np.linspace(0, 2 * slowest, _TRIALS)[1:-1] if slowest > 0 else ():
        shifted = system + rate / 2 * np.eye(size)
        pushed, erred = (_response(shifted, b) for b in (np.eye(size)[1], drive))
        per_push, per_error = (np.sqrt(law @ shape @ law / rate) for shape in (pushed, erred))
        most = push * per_push + error * per_error
        if most <= _USED * limit:
            shapes.append(most / rate * (pushed * push / per_push + erred * error / per_error))
    return np.linalg.inv(np.linalg.cholesky(min(shapes, key=lambda shape: shape[0, 0]))) if shapes else None
