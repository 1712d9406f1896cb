"""cbfpy, with the backup rollout inside its barrier function."""

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

from benchmarks.peers.jax_plant import Spacecraft

_TINY = 1e-18  # keeps the norm's derivative finite at 0


class _Config(CBFConfig):
    """cbfpy has no robustness term, so it goes into ``alpha``, which gets the state as an extra argument."""

    def __init__(self, problem, unroll, **options):
        self._problem, self._plant, self._unroll = problem, Spacecraft(problem), unroll
        self._gains = np.append(np.full(problem.steps + 1, problem.alpha), problem.alpha_backup)
        limit = np.full(3, problem.max_torque)
        extra = (np.ones(3),) if problem.disturbance_bound else ()
        super().__init__(n=3, m=3, u_min=-limit, u_max=limit, init_args=extra, **options)

    def f(self, z, *_, **__):
        return self._plant.drift(z)

    def g(self, z, *_, **__):
        return self._plant.actuation()

    def h_1(self, z, *_, **__):
        p, inertia = self._problem, self._plant.inertia
        last, later = jax.lax.scan(lambda x, _: (self._plant.advance(x),) * 2, z, None, p.steps, unroll=self._unroll)
        squares = jnp.sum(jnp.vstack([z, later]) ** 2, axis=1)
        rate, energy = p.max_rate**2 - p.step_margin - squares, p.backup_energy - last**2 @ inertia / 2
        if p.disturbance_bound:
            radii = p.radii
            rate -= radii * jnp.sqrt(4 * squares + _TINY) + radii**2
            energy -= radii[-1] * jnp.sqrt(jnp.sum((inertia * last) ** 2) + _TINY) + max(p.inertia) / 2 * radii[-1] ** 2
        return jnp.append(rate, energy)

    def alpha(self, h, *state, **_):
        allowed = self._gains * h
        if isinstance(state[0] if state else None, jax.core.Tracer):  # cbfpy's set-up checks that alpha(0) is 0
            allowed -= self._problem.disturbance_bound * jnp.linalg.norm(jax.jacfwd(self.h_1)(state[0]), axis=1)
        return allowed


def make(problem, unroll=1, **options):
    """Return ``step(state, primary) -> command``. ``options`` go to CBFConfig."""
    cbf = CBF.from_config(_Config(problem, unroll, **options))
    if problem.disturbance_bound:
        compiled = jax.jit(lambda state, primary: cbf.safety_filter(state, primary, state))
    else:
        compiled = jax.jit(lambda state, primary: cbf.safety_filter(state, primary))
    return lambda state, primary: np.asarray(compiled(state, primary))
