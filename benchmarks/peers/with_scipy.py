"""The filter in plain NumPy and SciPy: solve_ivp at 1e-6 for the flow and its sensitivity, then a dense QP.

It is written to be quick: the Jacobian is by hand, the rows are vectorised, and DAQP is called only when needed.
"""

import daqp
import numpy as np
from scipy.integrate import solve_ivp

_TINY = 1e-18  # keeps the norm's derivative finite at 0


def make(problem):
    """Return ``step(state, primary) -> command``."""
    p, inertia, (a, b, c) = problem, np.array(problem.inertia), problem.gyroscopic
    identity, g, limit = np.eye(3), np.diag(1 / inertia), np.full(3, p.max_torque)
    jacobian = -p.backup_gain * identity  # of the closed loop
    taus, radii = p.taus, p.radii
    # Both kinds of constraint are level - x . (weight x): a row for each tau, then the backup set's at the last.
    at = [*range(p.steps + 1), p.steps]
    weights = np.vstack([np.ones((p.steps + 1, 3)), inertia / 2])
    levels = np.append(np.full(p.steps + 1, p.max_rate**2 - p.step_margin), p.backup_energy)
    levels -= weights.max(axis=1) * radii[at] ** 2
    gains = np.append(np.full(p.steps + 1, p.alpha), p.alpha_backup)
    reach = radii[at]

    def drift(x):
        return np.array([a * x[1] * x[2], b * x[2] * x[0], c * x[0] * x[1]])

    def backup(x, f):
        return -inertia * (p.backup_gain * x + f)

    def slope(_, y):
        x = y[:3]
        f = drift(x)
        return np.concatenate([f + g @ backup(x, f), (jacobian @ y[3:].reshape(3, 3)).ravel()])

    def step(state, primary):
        start = np.concatenate([state, identity.ravel()])
        path = solve_ivp(slope, (0.0, p.horizon), start, t_eval=taus, rtol=1e-6, atol=1e-6).y.T[at]
        flow, sensitivity = path[:, :3], path[:, 3:].reshape(-1, 3, 3)
        gradient = -2 * weights * flow
        norm = np.sqrt((gradient**2).sum(axis=1) + _TINY)
        barrier = levels + (gradient * flow).sum(axis=1) / 2 - reach * norm
        rates = np.einsum("ki,kij->kj", gradient * (1 + 2 * weights * (reach / norm)[:, None]), sensitivity)
        f = drift(state)
        normals = rates @ g
        room = rates @ f - p.disturbance_bound * np.linalg.norm(rates, axis=1) + gains * barrier
        if (normals @ primary + room).min() >= 0 and np.abs(primary).max() <= p.max_torque:
            return primary
        upper, lower = np.concatenate([limit, room]), np.concatenate([-limit, np.full(len(room), -1e30)])
        command, _, flag, _ = daqp.solve(identity, -primary, -normals, upper, lower, primal_tol=1e-9)
        return command if flag == 1 else np.clip(backup(state, f), -limit, limit)

    return step
