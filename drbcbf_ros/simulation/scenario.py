"""A stress scenario: all that the world does to the filter in one episode, drawn from a seed or read from a file."""

from __future__ import annotations

import json
import math
import operator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix, Vector
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.core.plant import Plant
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.proof.invariant_set import edge_state, states_inside
from drbcbf_ros.simulation.watch import watch_for

FORMAT = 2  # format 1 has no `shares`, no LOST and no CORNER
MAX_TICKS = 100_000
MAX_BYTES = 100 * 2**20
FIXED, HOSTILE, DEMO, SILENT, LOST = range(5)  # what the planner does in a tick
AS_GIVEN, TURNED, CORNER = range(3)  # what becomes of a disturbance or an error


@dataclass
class Scenario:
    """``start`` is the first state sample. The other arrays have a row for each tick.

    gaps, delays: the time to the next sample, and until this sample's command takes effect [s].
    planner, commands: FIXED sends the row of ``commands``; HOSTILE the corner of the input set that lowers h fastest,
        and that row where an input has no effect on it; DEMO the demo command; SILENT nothing. With LOST the filter
        gets no sample either.
    disturbances, errors: a vector, then a last entry. TURNED keeps the vector's norm, and CORNER each entry's size; the
        direction is then the one that lowers h fastest or makes h look largest.
    shares: where in its range each of the plant's uncertain values lies, from 0 to 1.
    """

    start: Vector
    gaps: Vector
    delays: Vector
    planner: Vector
    commands: Matrix
    disturbances: Matrix
    errors: Matrix
    shares: Matrix


def tick_limit(config: Config, duration: float) -> int:
    """The most ticks that an episode of this length can have."""
    count = math.ceil(duration / (config["max_hold"] / 2 or config["simulation.period"]))
    if count > MAX_TICKS:
        raise ConfigError(
            f"{config.source}: an episode has up to {count} ticks; the limit is {MAX_TICKS}, so shorten it"
        )
    return count


def draw(config: Config, safety: SafetyFilter, seed: int, episode: int, duration: float) -> Scenario:
    random, plant, settings = np.random.default_rng([seed, episode]), safety.plant, safety._settings
    most = tick_limit(config, duration)
    gaps = np.full(most, config["max_hold"] or config["simulation.period"])
    if config["max_hold"] and random.random() < 0.5:
        gaps *= random.uniform(0.5, 1.0, most)
    count = min(most, int(np.searchsorted(np.cumsum(gaps), duration - 1e-9)) + 1)

    def spells() -> Any:
        """For each tick, the first tick of its spell: one spell in all, some long ones, or a new one every tick."""
        changes = random.random(count) < random.choice([0.0, 0.01, 0.1, 1.0])
        return np.maximum.accumulate(np.where(changes, np.arange(count), 0))

    def at_the_bound(size: int, norm: float, each: tuple[float, ...] | None) -> Matrix:
        vectors = random.normal(size=(count, size))
        vectors = np.sign(vectors) * each if each else vectors * norm / np.linalg.norm(vectors, axis=1, keepdims=True)
        worst = random.random(count) < random.choice([1.0, 1.0, 0.8, 0.0])
        return np.column_stack([vectors, worst * (CORNER if each else TURNED)])[spells()]

    delays = [np.ones(count), random.random(count), np.round(random.random(count)), np.zeros(count)]
    mixes: list[list[float]] = [[0, 1, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0.3, 0.4, 0.2, 0.1]]
    middle, span = (plant.input_set.upper + plant.input_set.lower) / 2, plant.input_set.upper - plant.input_set.lower
    scenario = Scenario(
        start=_start(config, safety, random),
        gaps=gaps[:count],
        delays=config["max_delay"] * delays[random.choice(4, p=[0.4, 0.25, 0.25, 0.1])],
        planner=random.choice(4, count, p=mixes[random.integers(len(mixes))])[spells()].astype(float),
        commands=(middle + span * random.uniform(-1, 1, (count, len(span))))[spells()],
        disturbances=at_the_bound(plant.E.size2(), settings.disturbance_bound, settings.disturbance_bounds),
        errors=at_the_bound(len(plant.states), settings.state_error, settings.state_errors),
        shares=np.clip(random.uniform(-1, 2, (count, len(plant.ranges))), 0, 1)[spells()],
    )
    if settings.verified and not ca.depends_on(plant.u_b, plant.x):  # the gate and a feedback law need their samples
        lost = (random.random(count) < random.choice([0.0, 0.05, 0.3]))[spells()]
        scenario.planner[1:][lost[1:] & (not lost.all())] = LOST
    return scenario


def _start(config: Config, safety: SafetyFilter, random: np.random.Generator) -> Vector:
    """A state of C_I: four times in five, on its edge."""
    if watch := watch_for(config, safety):
        return watch.start(random)
    inside = next(states_inside(safety, random), None)
    if inside is None:
        raise ConfigError(f"{config.source}: no state of the invariant set was found to start from; see `drbcbf check`")
    return edge_state(safety, inside, random) if random.random() < 0.8 else inside


def to_json(scenario: Scenario, config: Config) -> str:
    """The config is kept for the reader. Running the file again never loads it."""
    arrays = {field.name: getattr(scenario, field.name).tolist() for field in fields(scenario)}
    return json.dumps({"drbcbf_stress_format": FORMAT, "config": config.to_yaml(), **arrays})


def load(path: Path, plant: Plant) -> Scenario:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB for a saved run")
        stored = json.loads(path.read_bytes())
        if operator.index(stored["drbcbf_stress_format"]) not in (1, FORMAT):
            raise InputError(f"{path}: has a format that this release does not know; upgrade")
        if stored["drbcbf_stress_format"] == 1:
            stored["shares"] = np.full((np.size(stored["gaps"]), len(plant.ranges)), 0.5)
        arrays = {field.name: np.array(stored[field.name], dtype=np.float64) for field in fields(Scenario)}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a run saved by `drbcbf stress` ({type(error).__name__}: {error})") from None
    scenario = Scenario(**arrays)
    count, n = scenario.gaps.size, len(plant.states)
    shapes = {"start": (n,), "commands": (count, len(plant.inputs)), "errors": (count, n + 1)}
    shapes |= {"disturbances": (count, plant.E.size2() + 1), "shares": (count, len(plant.ranges))}
    for name, array in arrays.items():
        if array.shape != shapes.get(name, (count,)) or not np.isfinite(array).all():
            raise InputError(f"{path}: its {name!r} are damaged, or do not fit {plant.name}")
    if not 0 < count <= MAX_TICKS or scenario.gaps.min() <= 0 or scenario.delays.min() < 0:
        raise InputError(f"{path}: needs 1 to {MAX_TICKS} ticks, with positive gaps and no negative delay")
    return scenario
