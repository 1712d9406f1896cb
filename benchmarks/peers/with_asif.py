"""run-time-assurance's implicit ASIF: the standard backup CBF, with no disturbance."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from run_time_assurance.constraint import ConstraintModule, PolynomialConstraintStrengthener
from run_time_assurance.controller import RTABackupController
from run_time_assurance.rta import ImplicitASIFModule

from benchmarks.peers.jax_plant import Spacecraft


class _Ellipsoid(ConstraintModule):
    def __init__(self, level, weights, gain, **options):
        self._level, self._weights = level, weights
        super().__init__(alpha=PolynomialConstraintStrengthener([0, gain]), **options)

    def _compute(self, state, params):
        return self._level - state**2 @ self._weights


class _Backup(RTABackupController):
    def __init__(self, plant):
        self._plant = plant
        super().__init__()

    def _generate_control(self, state, step_size, controller_state=None):
        return self._plant.backup(state), None


class _Asif(ImplicitASIFModule):
    """With the library's own rollout, which holds and clips the backup law and takes Euler steps of the sensitivity."""

    def __init__(self, problem):
        self._problem, self._plant = problem, Spacecraft(problem)
        super().__init__(
            control_dim=3,
            control_bounds_low=-problem.max_torque,
            control_bounds_high=problem.max_torque,
            backup_window=problem.horizon + problem.step / 2,  # it rounds the number of steps down
            backup_controller=_Backup(self._plant),
            jit_compile_dict={"generate_barrier_constraint_mats": True},
        )

    def _setup_constraints(self):
        p, last_only = self._problem, {"subsample_constraints_num_least": 0, "keep_last": True}
        return OrderedDict(
            rate=_Ellipsoid(p.max_rate**2 - p.step_margin, jnp.ones(3), p.alpha),
            energy=_Ellipsoid(p.backup_energy, self._plant.inertia / 2, p.alpha_backup, **last_only),
        )

    def state_transition_system(self, state):
        return self._plant.drift(state)

    def state_transition_input(self, state):
        return self._plant.actuation()

    def _pred_state(self, state, step_size, control):
        """An Euler step. The inherited one hands JAX's tracers to NumPy, and raises TracerArrayConversionError."""
        return state + step_size * (self._plant.drift(state) + control / self._plant.inertia)


class _RungeKuttaAsif(_Asif):
    """With the rollout that the other filters use, so that the problem is the same."""

    def integrate(self, state, step_size, Nsteps):
        def flow(start):
            _, later = jax.lax.scan(lambda x, _: (self._plant.advance(x),) * 2, start, None, Nsteps - 1)
            return (jnp.vstack([start, later]),) * 2

        sensitivities, states = jax.jacfwd(flow, has_aux=True)(state)
        return states, sensitivities


def make(problem, own_rollout):
    """Return ``step(state, primary) -> command``."""
    asif = (_Asif if own_rollout else _RungeKuttaAsif)(problem)
    return lambda state, primary: asif.filter_control(state, problem.step, primary)
