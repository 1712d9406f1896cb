"""The spacecraft in JAX, for the peers that are built on it."""

import jax.numpy as jnp


class Spacecraft:
    def __init__(self, problem):
        self._problem, self.inertia = problem, jnp.array(problem.inertia)

    def drift(self, x):
        a, b, c = self._problem.gyroscopic
        return jnp.array([a * x[1] * x[2], b * x[2] * x[0], c * x[0] * x[1]])

    def actuation(self):
        return jnp.diag(1 / self.inertia)

    def backup(self, x):
        return -self.inertia * (self._problem.backup_gain * x + self.drift(x))

    def closed_loop(self, x):
        return self.drift(x) + self.backup(x) / self.inertia

    def advance(self, x):
        """One classical Runge-Kutta step of the backup flow."""
        step = self._problem.step
        k1 = self.closed_loop(x)
        k2 = self.closed_loop(x + step / 2 * k1)
        k3 = self.closed_loop(x + step / 2 * k2)
        k4 = self.closed_loop(x + step * k3)
        return x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
