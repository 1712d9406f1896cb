"""Running one stress scenario against the filter, through the same runtime as the node."""

from __future__ import annotations

import math
from collections import deque

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.symbolic import Expression, runge_kutta
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.simulation.plant import primary_controller, steepest_descent
from drbcbf_ros.simulation.run import Run
from drbcbf_ros.simulation.scenario import CORNER, DEMO, HOSTILE, LOST, SILENT, Scenario
from drbcbf_ros.simulation.watch import watch_for

_LONGEST_STEP = 0.005  # [s] between looks at h
_PARTS = 5  # such steps in one call
_PATIENCE = 60.0  # [s] of `command_timeout`, so that a command lasts as long as its sample


def _directed(row: Expression, direction: Expression) -> Expression:
    """A scenario's vector, turned to ``direction`` if its last entry asks for that and there is one."""
    vector, length = row[:-1], ca.norm_2(direction)
    turned = ca.if_else(ca.logic_and(row[-1], length > 1e-100), direction * (ca.norm_2(vector) / length), vector)
    return ca.if_else(row[-1] == CORNER, ca.if_else(direction, ca.sign(direction) * ca.fabs(vector), vector), turned)


class Episodes:
    def __init__(self, config: Config, safety: SafetyFilter, truth: Plant | None = None) -> None:
        """``truth`` is the plant that is simulated, if it is not the filter's own."""
        self._runtime = Runtime(config.updated({"command_timeout": _PATIENCE, "idle_after": 0.0}), safety)
        plant = truth or safety.plant
        self._uncertain = [index for index, _, _ in plant.ranges.values()]
        self._ends = np.reshape([ends for _, *ends in plant.ranges.values()], (-1, 2)).T
        self._demo = primary_controller(config, plant)
        x, u, dt = plant.x, ca.SX.sym("u", len(plant.inputs)), ca.SX.sym("dt")
        row, d = ca.SX.sym("row", plant.E.size2() + 1), ca.SX.sym("d", plant.E.size2())
        self._watch = watch_for(config, safety)
        plane = ca.SX.sym("plane", len(plant.states) + 1 if self._watch else 0)  # stands for what only sensors know
        h = ca.vertcat(plant.h, ca.dot(plane[:-1], x) + plane[-1]) if self._watch else plant.h
        slope = plant.slope(u, d)
        step = runge_kutta(lambda y: ca.substitute(slope, x, y), x, dt / _PARTS)
        step = ca.substitute(step, d, _directed(row, steepest_descent(plant, h, plant.E)))
        state, heights = x, []
        for _ in range(_PARTS):
            state = ca.substitute(step, x, state)
            heights.append(ca.substitute(plant.h, x, state))
        self._world = plant.numeric([state, ca.mmin(ca.vertcat(*heights))], u, row, dt, plane)

        error, fixed = ca.SX.sym("error", len(plant.states) + 1), ca.SX.sym("fixed", len(plant.inputs))
        harm, faces = steepest_descent(plant, h, plant.g), plant.input_set
        hostile = ca.if_else(harm > 0, faces.upper, ca.if_else(harm < 0, faces.lower, fixed))
        seen = x + _directed(error, ca.gradient(ca.mmin(h), x))
        self._senses = plant.numeric([seen, hostile, ca.mmin(h)], error, fixed, plane)

    def run(self, scenario: Scenario) -> Run:
        runtime, plant, senses = self._runtime, self._runtime.safety.plant, self._senses
        count, (state, applied, disturbance, _, plane, values) = len(scenario.gaps), self._world.inputs
        times = np.cumsum(scenario.gaps) - scenario.gaps
        states, primaries, commands = np.zeros((count, len(state))), *np.full((2, count, len(applied)), np.nan)
        modes, heights = np.zeros(count, int), np.zeros(count)
        seen, hostile, height = senses.outputs
        truths = self._ends[0] + np.clip(scenario.shares, 0, 1) * (self._ends[1] - self._ends[0])
        runtime.reset()
        if watch := self._watch:
            watch.begin()

        def sense(tick: int) -> None:
            senses.inputs[0][:], senses.inputs[1][:] = state, scenario.errors[tick]
            senses.inputs[2][:] = scenario.commands[tick]
            if watch:
                plane[:] = senses.inputs[3][:] = watch.tangent(state)
            senses.run()

        # The first sample is the start. The truth is off by the error, and the worst command is already in force.
        state[:] = scenario.start
        sense(0)
        state[:], applied[:] = 2 * scenario.start - seen, plant.input_set.project(hostile)
        under_way: deque[tuple[float, Vector]] = deque()
        lowest, ticks = math.inf, zip(times.tolist(), scenario.gaps.tolist(), scenario.planner.tolist(), strict=True)
        for tick, (now, gap, planner) in enumerate(ticks):
            sense(tick)
            sample, end = (seen if tick else scenario.start), now + gap
            if watch:
                watch.show(now, state, sample, is_worst=bool(scenario.errors[tick, -1]))
            if planner != LOST:
                runtime.on_state(now, sample.tolist(), age=0.0)
            if planner not in (SILENT, LOST):
                fixed = hostile if planner == HOSTILE else scenario.commands[tick]
                primaries[tick] = self._demo(now, sample) if planner == DEMO else fixed
                runtime.on_command(now, primaries[tick].tolist())
            elif planner == SILENT:  # for one tick is enough to get the backup
                runtime.on_command(now, scenario.commands[tick].tolist(), age=2 * _PATIENCE)
            if planner != LOST or not tick:
                out = runtime.tick(now)
                under_way.append((now + scenario.delays[tick], out.command))
            if runtime.expiry < end - 1e-9:  # the node wakes to send the backup
                woken = runtime.expiry
                out = runtime.tick(woken)
                under_way.append((woken + scenario.delays[tick], out.command))
            states[tick], commands[tick], modes[tick], heights[tick] = state, out.command, out.mode, height[0]
            disturbance[:], values[self._uncertain] = scenario.disturbances[tick], truths[tick]
            while under_way and under_way[0][0] < end:  # commands arrive in order
                arrival, command = under_way.popleft()
                lowest = min(lowest, self._advance(arrival - now))
                now, applied[:] = max(now, arrival), command
            lowest = min(lowest, self._advance(end - now))
            if not abs(state.dot(state)) < 1e100:
                count, lowest = tick + 1, -math.inf
                break
        ran = slice(count)
        return Run(times[ran], states[ran], primaries[ran], commands[ran], modes[ran], heights[ran], lowest)

    def _advance(self, dt: float) -> float:
        """Move the world on, and return the smallest h on the way."""
        world, lowest = self._world, math.inf
        calls = min(math.ceil(dt / ((1 if self._watch else _PARTS) * _LONGEST_STEP) - 1e-9), 1000)
        for _ in range(calls):
            world.inputs[3][0] = dt / calls
            world.run()
            world.inputs[0][:] = world.outputs[0]
            height = float(world.outputs[1][0])
            if self._watch and height == height:
                height = min(height, self._watch.height(world.inputs[0]))
            lowest = min(lowest, height if height == height else -math.inf)  # an undefined h is not safe
        return lowest
