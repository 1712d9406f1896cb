"""The error of the integrated backup flow: bounded where that can be afforded, and else estimated."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from drbcbf_ros.assurance.graph import first_break
from drbcbf_ros.assurance.ledger import Ledger
from drbcbf_ros.assurance.objectives import Norm
from drbcbf_ros.assurance.quantities import over_domain
from drbcbf_ros.assurance.search import BUDGET, maximise
from drbcbf_ros.assurance.verdict import ESTIMATED, PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.core.constants import Key, Kind
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.margins import Margins
from drbcbf_ros.core.symbolic import runge_kutta

_LARGEST_DERIVATIVE = 30_000  # operations
_SAMPLES = 60


def integration_error(safety: SafetyFilter, ledger: Ledger) -> Verdict:
    tolerance = safety._margins.settings.flow_tolerance
    name, claim = "integration", f"the flow's integration error is at most {tolerance:g}"
    bound = _bound(safety._margins, ledger)
    if bound <= tolerance:
        return Verdict(name, claim, PROVED, f"it is at most {bound:.2g}")
    error, state = _estimate(safety)
    if state is None:
        return Verdict(name, claim, UNKNOWN, "no sampled state has a backup flow that stays safe and in the domain")
    if not error <= tolerance:
        return Verdict(name, claim, REFUTED, f"it is {error:.2g}; lower 'flow_step' or raise 'flow_tolerance'", state)
    return Verdict(name, claim, ESTIMATED, f"not bounded; the largest sampled is {error:.2g}")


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


def _estimate(safety: SafetyFilter) -> tuple[float, list[float] | None]:
    """The largest difference from SciPy's adaptive integrator over sampled flows that stay safe, and its start."""
    from scipy.integrate import solve_ivp

    plant = safety.plant
    slope, domain = plant.numeric([plant.f_cl]), plant.domain
    bounded = [axis for axis in range(len(plant.states)) if axis not in plant.angles]
    calls = 0

    def velocity(_: float, state: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        if calls > 100_000:  # a law that switches can chatter for ever
            raise TimeoutError
        slope.inputs[0][:] = state
        slope.run()
        return slope.outputs[0].copy()

    def leaves(_: float, state: np.ndarray) -> float:
        room = np.minimum(state - domain.lower, domain.upper - state)[bounded]
        return float(min(plant.safety(state).min(), room.min(initial=math.inf)))

    leaves.terminal = True  # type: ignore[attr-defined]
    starts = np.random.default_rng(0).uniform(domain.lower, domain.upper, (100 * _SAMPLES, len(plant.states)))
    found: list[tuple[float, list[float]]] = []
    for start in (start for start in starts if leaves(0.0, start) > 0):
        times, flow, _ = safety.tube_at(start)
        try:
            exact = solve_ivp(velocity, (0, times[-1]), start, "DOP853", times, events=leaves, rtol=1e-10, atol=1e-12)
        except (TimeoutError, ValueError):
            break
        if exact.status == 0:
            with np.errstate(all="ignore"):
                error = np.linalg.norm(exact.y.T - flow, axis=1).max()
            found.append((float(np.nan_to_num(error, nan=math.inf)), start.tolist()))
        if len(found) == _SAMPLES:
            break
    return max(found) if found else (math.inf, None)
