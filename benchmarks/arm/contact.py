"""Hostile runs judged by MuJoCo, and what the filter lets through: python -m benchmarks.arm.contact URDF."""

import argparse
import json
from collections import Counter

import numpy as np
from tqdm import tqdm

from benchmarks.arm.rig import PERIOD, Rig

WORKSPACE = [-0.6, -0.6, 0.0, 0.55, 0.6, 1.1]
OBSTACLES = [0.35, 0.3, 0.5, 0.08, -0.3, -0.35, 0.3, 0.1, 0.1, -0.3, 0.8, 0.02]
_XMAX = 3  # among the workspace's faces


def _hostile(rig, random):
    """A planner with every joint at full speed: at a wall, an obstacle or another link, or anywhere."""
    judge, fixed = rig.judge, random.choice([-1.0, 1.0], len(rig.speeds))
    geom, other = judge.moving[-1 - int(len(judge.moving) * random.random() ** 2)], random.integers(judge.model.ngeom)
    kind, way = random.integers(4), np.eye(3)[random.integers(3)] * random.choice([-1, 1])

    def command():
        toward = way if kind == 1 else judge.data.geom_xpos[other] - judge.data.geom_xpos[geom]
        harm = toward @ judge.slopes(geom) * (kind > 0)
        return rig.speeds * np.where(abs(harm) > 1e-6, np.sign(harm), fixed)

    return command


def hostile_runs(rig, runs, duration=4.0):
    found, modes, nearest = Counter(contacts=0), Counter(), []
    for run in tqdm(range(runs), "hostile runs", disable=None):
        rig.start(random := np.random.default_rng(run), noisy=run % 4 > 0)
        planner, least = _hostile(rig, random), np.inf
        for tick in range(round(duration / PERIOD)):
            if random.random() < PERIOD / 0.8:
                planner = _hostile(rig, random)
                rig.draw_lags()
            modes[rig.tick(planner()).mode.name] += 1
            found["share of full speed"] += np.abs(rig.velocities / rig.speeds).mean() * PERIOD / duration / runs
            least = least if tick % 10 else min(least, rig.judge.clearance(rig.positions, exact=True))
        found.update(contacts=int(rig.least < 0), contradictions=rig.contradictions)
        nearest.append(least)
    return {"runs": runs, **found, **modes, "least and median distance": np.percentile(nearest, [0, 50]).tolist()}


def walls(rig, runs):
    """Run the tool at a wall, then ask it back at 0.25 m/s or with a joint at full speed, or along the wall.

    Unless the intervention is `scale`, the arm is still sliding along the wall when the push ends, and then coasts.
    """
    judge, stops, leaving, sliding, pushed, speeds = rig.judge, [], {0.25: [], 10.0: []}, [], [], []

    def toward(velocity):
        slopes = judge.slopes(judge.moving[-1])
        command = slopes.T @ np.linalg.solve(slopes @ slopes.T + 1e-3 * np.eye(3), velocity)
        return command / max(1.0, np.abs(command / rig.speeds).max() * (1 + 1e-9))

    for run in range(20 * runs):
        rig.start(np.random.default_rng(run), noisy=run % 2)
        poses = []
        for _ in range(500):
            result = rig.tick(toward([10.0, 0.0, 0.0] if _ < 150 else [0.5, 0.0, 0.0]))
            poses.append(rig.positions)
        if [one.name for one in result.active][:1] != ["workspace.xmax"] or len(
            {one.name for one in result.active}
        ) > 1:
            continue
        pushed.append(min(judge.from_face(pose, _XMAX) for pose in poses[-250::5]))
        speeds.append(np.abs(rig.velocities).max())
        for _ in range(50):
            rig.tick(0 * rig.speeds)
        stops.append(judge.clearance(rig.positions, world_only=True, exact=True))
        kind = len(stops) % 3
        velocity = [[-0.25, 0.0, 0.0], [-10.0, 0.0, 0.0], [0.0, 0.2, 0.0]][kind]
        shares = []
        for _ in range(50):
            primary = toward(velocity)
            shares.append(rig.tick(primary).command @ primary / (primary @ primary))
        [*leaving.values(), sliding][kind].append(np.mean(shares))
        if len(stops) == runs:
            break
    spread = {"nearest in the push's last second": pushed, "quickest joint at its end": speeds}
    spread |= {"stop": stops, "leave slowly": leaving[0.25], "leave at full speed": leaving[10.0], "slide": sliding}
    return {
        f"{name}: least, median, most": np.percentile(v, [0, 50, 100]).round(4).tolist() for name, v in spread.items()
    }


def free_moves(rig, runs):
    """Moves between poses, at full speed, on straight lines that stay 5 cm from the world and 1 cm from the arm."""
    judge, arrivals, passed, run = rig.judge, [], Counter(), 0
    while len(arrivals) < runs and run < 10 * runs:  # a low shoulder may never be so far from the floor
        rig.start(random := np.random.default_rng(run := run + 1))
        goal = np.clip(rig.positions + random.uniform(-1, 1, len(rig.speeds)), judge.lower + 0.1, judge.upper - 0.1)
        line = np.linspace(rig.positions, goal, 30)
        if any(
            judge.clearance(q, exact=True) < 0.01 or judge.clearance(q, world_only=True, exact=True) < 0.05
            for q in line
        ):
            continue
        ticks = 0
        while np.abs(goal - rig.positions).max() > 0.02 and ticks < 1000:
            primary = 4 * (goal - rig.positions)
            passed[rig.tick(primary / max(1.0, np.abs(primary / rig.speeds).max() * (1 + 1e-9))).mode.name] += 1
            ticks += 1
        arrivals.append(ticks < 1000)
    return {
        "free moves that arrive": sum(arrivals),
        "of": len(arrivals),
        "share passed unchanged": passed["PASS"] / (passed.total() or np.nan),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("urdf")
    parser.add_argument("--joints", nargs="*", default=[])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--set", type=json.loads, default={}, help="overrides, as JSON")
    args = parser.parse_args()
    print(json.dumps(hostile_runs(Rig(args.urdf, args.joints, WORKSPACE, OBSTACLES, **args.set), args.runs), indent=1))
    roomy = Rig(args.urdf, args.joints, [-2.0, -2.0, 0.0, 0.5, 2.0, 2.0], **args.set)
    for figures in (walls(roomy, max(6, args.runs // 6)), free_moves(roomy, max(6, args.runs // 2))):
        print(*(f"{name}: {value}" for name, value in figures.items()), sep="\n")


if __name__ == "__main__":
    main()
