"""The step's time against cbfpy with 400 constraints, in turns within one run: python -m benchmarks.arm.speed URDF."""

import argparse
import contextlib
import itertools
import math
from functools import partial

import numpy as np

from benchmarks.peers.environments import python_of, variables
from benchmarks.processes import Child
from benchmarks.timing import in_turns, spread, time_ticks
from drbcbf_ros.api import load_filter
from drbcbf_ros.tubes.velocity.arm.linkage import cross_matrix, gaps

CONSTRAINTS, TICKS, PERIOD = 400, 1500, 0.004
SAME = "ours, the same spheres"
SOLVERS = {"cbfpy, qpax": {}, "cbfpy, ElastiQP": {"backend": "elastiqp", "solver_tol": 1e-5}}


def _obstacles(safety, count, random):
    """Within the arm's reach, and clear of its start."""
    linkage, found = safety.plant.linkage, []
    centres = np.vstack(linkage.centres(safety.plant.implied("simulation.start")[: len(linkage.joints)]))
    radii = np.concatenate([part.spheres[:, 3] for part in linkage.parts])
    while len(found) < count:
        centre = random.uniform([-0.8, -0.8, 0.1], [0.8, 0.8, 1.1])
        found += [[*centre.tolist(), 0.06]] * bool(gaps(centres, radii, centre[None], np.array([0.06])) > 0.05)
    return found


def _run(safety, random, ticks):
    """States and commands of a planner that sets every joint to full speed, and changes its mind twice a second."""
    plant, states, primaries = safety.plant, [safety.plant.implied("simulation.start")], []
    for tick in range(ticks):
        signs = random.choice([-1.0, 1.0], len(plant.inputs))
        primaries.append(primaries[-1] if tick % 125 else signs * plant.input_set.upper)
        command = safety.step(states[-1], primaries[-1], time=tick * PERIOD).command
        states.append(plant.advance(states[-1], command, PERIOD))
    return np.array(states[:-1]), np.array(primaries)


def _ours(safety, states, primaries):
    times = itertools.count(0.0, PERIOD)
    durations, results = time_ticks(lambda x, u: safety.step(x, u, next(times)), states, primaries)
    return durations, np.mean([result.mode != 0 for result in results])


def _job(linkage, obstacles, states, primaries):
    bodies = []
    for index, body in list(enumerate(linkage.bodies))[1:]:
        spheres = [row for part in linkage.parts if part.body == index for row in part.spheres.tolist()]
        twist = np.pad(cross_matrix(body.axis), (0, 1))
        bodies.append([body.parent, body.origin.tolist(), twist.tolist(), body.joint, spheres])
    limits = {name: getattr(linkage, name).tolist() for name in ("lower", "upper", "speeds")}
    run = {"positions": states[:, : len(linkage.joints)].tolist(), "primaries": primaries.tolist()}
    return {"bodies": bodies, "obstacles": obstacles, **limits, **run}


def compare(plant, rounds=3, ticks=TICKS):
    """A sentence on the constraints, and each filter's times and share of changed commands. ``plant`` names the arm."""
    plant, coarse, random = plant | {"workspace": []}, {"spheres_per_shape": 3}, np.random.default_rng(0)
    bare = load_filter("arm", plant=plant | coarse)
    linkage = bare.plant.linkage
    moving = sum(len(part.spheres) for part in linkage.parts if part.body)
    plant["obstacles"] = _obstacles(bare, math.ceil((CONSTRAINTS - 2 * len(linkage.joints)) / moving), random)
    filters = {SAME: load_filter("arm", plant=plant | coarse)}
    filters["ours, the default spheres"] = load_filter("arm", plant=plant)
    runs = {name: _run(safety, np.random.default_rng(1), ticks) for name, safety in filters.items()}
    turns = {name: partial(_ours, filters[name], *runs[name]) for name in filters}
    job = _job(linkage, plant["obstacles"], *runs[SAME])
    with contextlib.ExitStack() as stack:
        for name, options in SOLVERS.items():
            command = [python_of("new_jax"), "-m", "benchmarks.peers.arm_with_cbfpy"]
            peer = stack.enter_context(Child(name, command, variables()))
            rows, turns[name] = peer.ask(job | {"options": options}), partial(peer.ask, "run")
        found = {name: [] for name in turns}
        for name in in_turns(turns, rounds):
            found[name].append(turns[name]())
    text = f"{rows} constraints: {moving} spheres, {len(plant['obstacles'])} obstacles and the joints' limits"
    return text, {name: spread([one[0] for one in each]) | {"changed": each[0][1]} for name, each in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("urdf", help="of an arm whose commanded joints are all revolute")
    parser.add_argument("--joints", nargs="*", default=[])
    args = parser.parse_args()
    text, found = compare({"urdf": args.urdf, "joints": args.joints})
    print(text)
    for name, row in found.items():
        print(f"{name:28}median {row['median']:7.1f} us, p99 {row['p99']:7.0f} us, changed {row['changed']:.0%}")


if __name__ == "__main__":
    main()
