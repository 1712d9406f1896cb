"""The closed loop without ROS, through the same runtime and filter as the node."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.core.result import Mode
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.machine import Runtime
from drbcbf_ros.runtime.tick import Tick
from drbcbf_ros.simulation.plant import SimulatedPlant, primary_controller
from drbcbf_ros.simulation.watch import Watch, watch_for

MAX_TICKS = 2_000_000


@dataclass
class Run:
    """A row for each tick. ``safety`` is the smallest h at its state, and ``lowest_safety`` counts the time between."""

    times: Vector
    states: Matrix
    primaries: Matrix
    commands: Matrix
    modes: NDArray[Any]
    safety: Vector
    lowest_safety: float = np.inf

    def summary(self) -> dict[str, Any]:
        lowest = min(self.lowest_safety, float(self.safety.min()))
        return {
            "safe": lowest >= 0,
            "min_h": lowest,
            "min_h_time": float(self.times[self.safety.argmin()]),
            "ticks": len(self.times),
            "unsafe_ticks": int(np.sum(self.safety < 0)),
            "modes": {mode.name: int(np.sum(self.modes == mode)) for mode in Mode},
            "peak_state_norm": float(np.linalg.norm(self.states, axis=1).max()),
            "state_min": self.states.min(axis=0).tolist(),
            "state_max": self.states.max(axis=0).tolist(),
            "final_state": self.states[-1].tolist(),
        }

    def nearest_limit(self, plant: Plant) -> str:
        """The safety function that gave the smallest h, or nothing if that was a simulated post or wall."""
        tick = self.safety.argmin()
        heights = plant.safety(self.states[tick])
        return plant.safety_names[heights.argmin()] if np.isclose(heights.min(), self.safety[tick]) else ""


def describe(run: Run, plant: Plant, fallbacks: Counter[str] | None = None) -> str:
    """A run's summary for the terminal. ``fallbacks`` counts the ticks in BACKUP or STOP by reason."""
    summary, limit = run.summary(), run.nearest_limit(plant)
    verdict = "safe" if summary["safe"] else f"UNSAFE in {summary['unsafe_ticks']} of {summary['ticks']} ticks"
    if summary["safe"] and not summary["modes"]["PASS"] + summary["modes"]["FILTERED"]:
        verdict = "every command was refused; no limit was crossed"
    modes = ", ".join(f"{count} {name}" for name, count in summary["modes"].items() if count)
    return "\n".join(
        [
            f"result       {verdict}",
            f"smallest h   {summary['min_h']:.4g}, near t = {summary['min_h_time']:.2f} s" + (limit and f" ({limit})"),
            f"peak |state| {summary['peak_state_norm']:.4f}",
            f"final state  {', '.join(f'{value:.4f}' for value in summary['final_state'])}",
            f"ticks        {summary['ticks']}: {modes}",
            *(
                f"fallback     {n} tick{'s' * (n > 1)}: {reason}"
                for reason, n in (fallbacks or Counter()).most_common()
            ),
        ]
    )


def tick_count(config: Config) -> int:
    count = max(1, round(config["simulation.duration"] / config["simulation.period"]))
    if count > MAX_TICKS:
        raise ConfigError(f"{config.source}: the run has {count} ticks; the limit is {MAX_TICKS}, so shorten it")
    return count


def broken_premises(config: Config, safety: SafetyFilter) -> list[str]:
    """Each way in which the scenario itself lies outside the guarantee."""
    found, state, watch = [], SimulatedPlant(config, safety.plant).state, watch_for(config, safety)
    start = safety.backup(state)
    if (watch.height(state) if watch else start.safety) < 0:
        found.append("the start is already unsafe; set simulation.start")
    elif watch and not watch.can_start(state):
        found.append("the start is too fast or too near to something, so nothing is guaranteed; set simulation.start")
    elif not watch and not start.in_invariant_set:
        found.append("the start is outside the invariant set, so nothing is guaranteed; see `drbcbf explain`")
    if 0 < config["max_hold"] < config["simulation.period"]:
        found.append("simulation.period is longer than max_hold")
    if config["simulation.disturbance"] != "none" and (config["simulation.disturbance_size"] or 0) > config.norm(
        "disturbance_bound"
    ):
        found.append("the simulated disturbance is larger than disturbance_bound")
    return found


def simulate(
    config: Config,
    on_tick: Callable[[Tick], None] | None = None,
    safety: SafetyFilter | None = None,
    watch: Watch | None = None,
) -> Run:
    """Run the config's scenario with no delay and exact states. Its filter and that one's watch may be given."""
    count, period = tick_count(config), config["simulation.period"]
    safety = safety or build_filter(config)
    plant = safety.plant
    world, planner, runtime = SimulatedPlant(config, plant), primary_controller(config, plant), Runtime(config, safety)
    watch = watch or watch_for(config, safety)
    n, m = len(plant.states), len(plant.inputs)
    states, primaries, commands = (np.zeros((count, size)) for size in (n, m, m))
    run = Run(np.arange(count) * period, states, primaries, commands, np.zeros(count, int), np.zeros(count))
    for index, now in enumerate(run.times.tolist()):
        primary = planner(now, world.state)
        if watch:
            watch.show(now, world.state, world.state)
        runtime.on_state(now, world.state.tolist(), age=0.0)
        runtime.on_command(now, primary.tolist())
        tick = runtime.tick(now)
        if on_tick:
            on_tick(tick)
        run.states[index], run.primaries[index], run.commands[index] = world.state, primary, tick.command
        run.modes[index], run.safety[index] = tick.mode, world.safety()
        if watch:
            run.safety[index] = min(run.safety[index], watch.height(world.state))
        world.advance(tick.command, period)
    run.lowest_safety = world.lowest_safety
    return run
