"""The filter in a closed loop with a hostile planner, and the disturbance, delay and error at their bounds."""

import time
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from benchmarks.flow.hostile import Truth, furthest
from drbcbf_ros.api import Mode

PLANNERS = ("greedy", "corner", "switching", "jittering")


@dataclass
class Tally:
    ticks: int = 0
    refused: int = 0  # ticks on which the first command proposed did not go out
    backups: int = 0
    passes: int = 0
    contradictions: int = 0
    least: float = np.inf
    violations: int = 0
    durations: list = field(default_factory=list)


def drive(safety, start, planner, ticks, random, tally, truth=None):
    """One episode. The disturbance, and the greedy planner, push down one safety function's value in 0.2 s."""
    truth = truth or Truth(safety)
    plant, settings, inputs = truth.plant, truth.settings, truth.plant.input_set
    ahead = plant.x
    for _ in range(2):
        ahead = ahead + 0.1 * ca.substitute(plant.f, plant.x, ahead)
    falls = -ca.jacobian(ca.substitute(plant.h, plant.x, ahead), plant.x)
    levers = plant.numeric([falls.T, (falls @ plant.g).T, (falls @ plant.E).T])
    x, hold, least = np.array(start, dtype=float), settings.max_hold, np.inf
    safety._forget()
    acting = safety.backup(x).command
    for tick in range(ticks):
        if tick % {"greedy": 250, "corner": ticks, "switching": 60, "jittering": 5}[planner] == 0:
            target, corner = random.integers(plant.h.numel()), random.random(len(acting)) < 0.5
        levers.inputs[0][:] = x
        levers.run()
        fall, lever, push = (output.reshape(plant.h.numel(), -1)[target] for output in levers.outputs)
        primary = np.where(
            np.where(lever != 0, lever > 0, corner) if planner == "greedy" else corner, inputs.upper, inputs.lower
        )
        push = furthest(truth.disturbance, np.c_[push + 1e-9 * random.normal(size=len(push))])[:, 0]
        sample, refused = x - furthest(truth.error, np.c_[fall + 1e-9])[:, 0], safety._tube.refused
        began = time.thread_time()
        result = safety.step(sample, primary, time=tick * hold)
        tally.durations.append(time.thread_time() - began)
        tally.refused += safety._tube.refused > refused or result.mode is Mode.BACKUP
        tally.backups += result.mode is Mode.BACKUP
        tally.passes += result.mode is Mode.PASS
        tally.contradictions += result._contradiction is not None
        delay = settings.max_delay * (tick // 20 % 3 > 0)
        for command, length in ((acting, delay), (result.command, hold - delay)):
            x = plant.advance(x, command, length, push) if length > 0 else x
            least = min(least, plant.safety(x).min())
        acting = result.command
    tally.ticks, tally.least, tally.violations = (
        tally.ticks + ticks,
        min(tally.least, least),
        tally.violations + (least < 0),
    )


def starts(safety, box, random):
    """Random states of the box that a run can start from."""
    while True:
        if safety._can_start(state := random.uniform(*box)):
            yield state
