"""The filter for `plants.Swing`, again from the paper with SciPy: no CasADi, no sensitivity equation, no OSQP."""

import itertools

import numpy as np
from plants import Swing
from scipy.integrate import solve_ivp


def nearest_point(normals, least, target):
    """Solve the QP by trying every active set. None if it is infeasible."""
    best = None
    for size in range(len(target) + 1):
        for subset in map(list, itertools.combinations(range(len(least)), size)):
            point = (
                target + np.linalg.pinv(normals[subset]) @ (least[subset] - normals[subset] @ target)
                if size
                else target
            )
            nearer = best is None or np.linalg.norm(point - target) < np.linalg.norm(best - target)
            if nearer and (normals @ point >= least - 1e-9).all():
                best = point
    return best


def drift(x):
    return np.array([x[1], np.sin(x[0]) - 0.2 * x[1] ** 3])


def actuation(x):
    return np.array([[0.3, 0], [0.1 * x[0], 1 + 0.2 * np.cos(x[0])]])


def backup(x):
    return np.array([-0.2 * np.tanh(x[0]), -1.2 * np.tanh(2 * x[0] + 1.5 * x[1])])


def barriers(x, margin, xi, horizon, steps):
    taus = np.linspace(0, horizon, steps + 1)
    flow = solve_ivp(
        lambda _, y: drift(y) + actuation(y) @ backup(y), (0, horizon), x, "DOP853", taus, rtol=1e-12, atol=1e-13
    )
    (a, r), delta = flow.y, xi / 1.5 * np.expm1(1.5 * taus)
    between = horizon / steps / 2 * (3.0 + xi)
    home = 0.8 - a[-1] ** 2 - (a[-1] + r[-1]) ** 2 / 2
    if margin == "local":
        angle = 1 - a**2 - 2 * np.abs(a) * delta - delta**2
        home -= np.hypot(3 * a[-1] + r[-1], a[-1] + r[-1]) * delta[-1] + 3.5 * delta[-1] ** 2 / 2
    else:
        angle, home = 1 - a**2 - 2 * delta, home - 5 * delta[-1]
    return np.concatenate([angle - 2 * between, 1.5 - r - 0.1 * a - 1.01**0.5 * (delta + between), [home]])


def step(x, primary, margin, xi, horizon, steps):
    """The mode, the command and the smallest margin, with alpha(b) = 2 b + b^3 and alpha_b(b) = 10 b."""
    values = barriers(x, margin, xi, horizon, steps)
    ends = [[barriers(x + side * 1e-5 * axis, margin, xi, horizon, steps) for side in (1, -1)] for axis in np.eye(2)]
    gradients = np.column_stack([(high - low) / 2e-5 for high, low in ends])
    allowed = np.append(2 * values[:-1] + values[:-1] ** 3, 10 * values[-1])
    robustness = xi * np.linalg.norm(gradients * [0.2, np.cos(x[0])], axis=1)
    normals = np.vstack([gradients @ actuation(x), -np.array(Swing.NORMALS)])
    least = np.concatenate([robustness - allowed - gradients @ drift(x), -np.array(Swing.LIMITS)])
    if (normals @ primary >= least).all():
        return "PASS", primary, values.min()
    command = nearest_point(normals, least, primary)
    if command is None:
        return "BACKUP", nearest_point(normals[-5:], least[-5:], backup(x)), values.min()
    return "FILTERED", command, values.min()
