"""Reaching a verdict on a claim that a quantity never exceeds a limit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from drbcbf_ros.core.progress import working
from drbcbf_ros.proof.report import PROVED, REFUTED, UNKNOWN, Verdict
from drbcbf_ros.proof.search import BUDGET, Problem, exceeds, maximise


@dataclass
class Limit:
    """The claim that ``problem``'s objective, called ``quantity``, is at most ``goal``."""

    quantity: str
    problem: Problem
    goal: float = 0.0
    negated: bool = False  # the objective is minus that quantity, which must be at least minus the goal


class Budget:
    """The work that a claim may take. It shrinks with each that is not proved, so many cannot stall a check."""

    def __init__(self, effort: float) -> None:
        self._each = int(BUDGET * effort)
        self._stalls = 0

    def decide(self, assumption: str, claim: str, limits: Iterable[Limit]) -> Verdict:
        """Proved if every limit is, and refuted by the first that is."""
        verdict = Verdict(assumption, claim, PROVED)
        for limit in limits:
            with working(f"proving that {claim}"):
                outcome = maximise(limit.problem, limit.goal, self._each // (1 + self._stalls))
            if outcome.upper <= limit.goal:
                continue
            sign, past, within = (-1, "below", "at least") if limit.negated else (1, "above", "at most")
            goal = f"{sign * limit.goal:.6g}" if abs(limit.goal) > 1e-200 else "0"
            if outcome.point is not None and exceeds(outcome.value, limit.goal):
                state = outcome.point[: len(limit.problem.plant.states)].tolist()
                detail = f"{limit.quantity} is {sign * outcome.value:.6g}, {past} {goal}"
                self._stalls += 3  # the standing is settled, so the other claims matter less
                return Verdict(assumption, claim, REFUTED, detail, state)
            self._stalls += 1
            detail = f"{limit.quantity} must be {within} {goal}; {outcome.obstacle}"
            if outcome.upper < float("inf"):
                detail += f", having shown {within} {sign * outcome.upper:.6g}; try a higher --effort"
            verdict = Verdict(assumption, claim, UNKNOWN, detail)
        return verdict
