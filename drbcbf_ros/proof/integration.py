"""The error of the integrated backup flow: bounded where that can be afforded, and else estimated."""

from __future__ import annotations

import itertools
import math

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.constants import Key, Kind
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.symbolic import runge_kutta
from drbcbf_ros.proof.graph import first_break
from drbcbf_ros.proof.invariant_set import edge_state, states_inside
from drbcbf_ros.proof.ledger import Ledger
from drbcbf_ros.proof.objectives import Norm
from drbcbf_ros.proof.quantities import over_domain
from drbcbf_ros.proof.report import ESTIMATED, PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.proof.search import BUDGET, maximise

_LARGEST_DERIVATIVE = 30_000  # operations
_SAMPLES = 50  # each from inside C_I, from its edge, and from anywhere in the safe set
_MOST_CALLS = 300_000


def integration_error(safety: GatedFilter, ledger: Ledger) -> Verdict:
    tolerance = safety._margins.settings.flow_tolerance
    name, claim = "integration", f"the flow's integration error is at most {tolerance:g}"
    bound = _bound(safety._margins, ledger)
    if bound <= tolerance:
        return Verdict(name, claim, PROVED, f"it is at most {bound:.2g}")
    errors = _sampled_errors(safety)
    error, state = max(errors, default=(0.0, None))
    if error > tolerance:
        return Verdict(name, claim, REFUTED, f"it is {error:.2g}; lower 'flow_step' or raise 'flow_tolerance'", state)
    if len(errors) < _SAMPLES // 2:
        return Verdict(name, claim, UNKNOWN, f"not bounded, and only {len(errors)} flows could be sampled")
    return Verdict(name, claim, ESTIMATED, f"not bounded; the largest in {len(errors)} sampled flows is {error:.2g}")


def _bound(margins: Margins, ledger: Ledger) -> float:
    """A Runge-Kutta step and the true flow agree to fourth order in the step, so one step errs by at most
    step^5 / 120 times the sum of their fifth derivatives. Each such error then grows at most at the log norm.
    """
    plant, settings = margins.plant, margins.settings
    if first_break(plant.f_cl, plant.x, plant.p, smooth=True):
        return math.inf
    part = ca.SX.sym("part")
    step = runge_kutta(lambda x: ca.substitute(plant.f_cl, plant.x, x), plant.x, part)
    true, method = plant.f_cl, step
    for order in range(5):
        true = ca.cse(ca.jtimes(true, plant.x, plant.f_cl)) if order else true
        method = ca.cse(ca.jacobian(method, part))
        if ca.n_nodes(ca.vertcat(true, method)) > _LARGEST_DERIVATIVE:
            return math.inf
    rate = ledger.derived(Key(Kind.LOG_NORM))
    if rate.origin != "derived":
        return math.inf
    growth = math.exp(min(max(rate.value, 0.0) * settings.horizon, 700.0))
    factor = settings.steps * growth * settings.step**5 / 120 * (1 + 1e-9)
    problems = (
        over_domain(plant, Norm(true), source=plant.f_cl, use_slopes=False),
        over_domain(plant, Norm(method), source=step, use_slopes=False, extra=(part, 0.0, settings.step)),
    )
    goal = settings.flow_tolerance / factor / 2
    return factor * sum(maximise(problem, goal, BUDGET // 3).upper for problem in problems)


def _sampled_errors(safety: GatedFilter) -> list[tuple[float, list[float]]]:
    """For sampled starts, the largest difference from SciPy's adaptive integrator, and the start.

    A flow counts if either integrator keeps it safe: ours may wrongly put a state in C_I, or wrongly leave it out.
    """
    from scipy.integrate import solve_ivp

    plant, random = safety.plant, np.random.default_rng(0)
    slope, domain, calls = plant.numeric([plant.f_cl]), plant.domain, itertools.count()

    def velocity(_: float, state: Vector) -> Vector:
        if next(calls) > _MOST_CALLS:  # a law that switches can chatter for ever
            raise TimeoutError
        slope.inputs[0][:] = state
        slope.run()
        return slope.outputs[0].copy()

    def usable(state: Vector) -> bool:
        inside = (domain.lower <= state) & (state <= domain.upper)
        return bool(np.delete(inside, plant.angles).all() and plant.safety(state).min() >= 0)

    inside = list(itertools.islice(states_inside(safety, random), _SAMPLES))
    starts = [(state, True) for one in inside for state in (one, edge_state(safety, one, random))]
    anywhere = filter(usable, random.uniform(domain.lower, domain.upper, (100 * _SAMPLES, len(plant.states))))
    errors = []
    for start, trusted in [*starts, *((state, False) for state in itertools.islice(anywhere, _SAMPLES))]:
        times, flow, _ = safety.tube_at(start)
        with np.errstate(all="ignore"):
            try:
                exact = solve_ivp(velocity, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12)
            except (TimeoutError, ValueError):
                break
            if trusted or (exact.success and all(map(usable, exact.y.T))):
                error = np.linalg.norm(exact.y.T - flow, axis=1).max() if exact.success else math.inf
                errors.append((float(np.nan_to_num(error, nan=math.inf)), start.tolist()))
    return errors
