"""Measure `tube: flow`: its share, its proofs, its soundness and its closed loop. Exits with 1 if a run is unsafe."""

import argparse
import itertools
import sys
import time

import numpy as np

from benchmarks.flow import BOXES, DRONE_BOX, filter_of, spacecraft
from benchmarks.flow.hostile import Truth, attack
from benchmarks.flow.loop import PLANNERS, Tally, drive, starts
from benchmarks.flow.share import share
from drbcbf_ros.proof.flow import report_on

ALL = BOXES | {"drone": DRONE_BOX}


def shares(size):
    for name, box in BOXES.items():
        part, count, durations = share(filter_of(name), box, 200 * size, seed=1)
        median, worst = 1e3 * np.median(durations), 1e3 * durations.max()
        print(f"{name}: {part:.1%} of {count} states; a tube takes {median:.2f} ms, at worst {worst:.2f}")


def proofs(_):
    for name in ALL:
        safety, began = filter_of(name), time.process_time()
        print(f"{name}: {report_on(safety, 1.0).standing} in {time.process_time() - began:.1f} s")


def soundness(size):
    """Each state is attacked as the config has it, with errors and commands besides, and with too small a bound."""
    escapes = 0
    for name, box in ALL.items():
        plain, random = filter_of(name), np.random.default_rng(2)
        settings, inputs = plain._settings, plain.plant.input_set
        noisy = filter_of(name, state_error=(0.001 * np.subtract(box[1], box[0])).tolist())
        misled, found = filter_of(name, disturbance_bound=0.8 * settings.disturbance_bound), []
        for state in itertools.islice(starts(plain, box, random), size // 4):
            command = random.uniform(inputs.lower, inputs.upper)
            phases = [(settings.max_delay, inputs.lower, inputs.upper), (settings.age, command, command)]
            found += [attack(plain, state, random=random), attack(noisy, state, phases, random=random)]
            found.append(attack(misled, state, truth=Truth(plain), random=random))
        (runs, left, _), (tried, caught, _) = (np.sum(part, axis=0) for part in (found[::3] + found[1::3], found[2::3]))
        fill, escapes = np.median([outcome.fill for outcome in found[::3]]), escapes + left
        print(f"{name}: {left:.0f} of {runs:.0f} runs left the tube, and filled {fill:.0%} of it; ", end="")
        print(f"told 0.8 of the disturbance, {caught:.0f} of {tried:.0f}")
    return escapes


def loops(size):
    violations = 0
    for name, box in ALL.items():
        safety, tally, random = filter_of(name), Tally(), np.random.default_rng(3)
        for _, start, planner in zip(range(size), starts(safety, box, random), itertools.cycle(PLANNERS)):
            drive(safety, start, planner, 1000, random, tally)
        median, tail = 1e3 * np.percentile(tally.durations, [50, 99])
        print(
            f"{name}: {tally.violations} violations in {tally.ticks} ticks, least h {tally.least:.4f}; "
            f"{tally.refused / tally.ticks:.1%} refused, {tally.backups / tally.ticks:.1%} backup, "
            f"{tally.passes / tally.ticks:.1%} passed, {tally.contradictions} contradictions; a tick takes "
            f"{median:.2f} ms, 99% under {tail:.2f}, of a period of {1e3 * safety._settings.max_hold:g}"
        )
        violations += tally.violations
    return violations


def spacecrafts(_):
    for tube in ("contraction", "flow"):
        print(f"{tube}: " + ", ".join(f"{name} {value:.3f}" for name, value in spacecraft.compare(tube).items()))


SECTIONS = {"shares": shares, "proofs": proofs, "soundness": soundness, "loops": loops, "spacecraft": spacecrafts}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.flow", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="half of the states and runs")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    unsafe = False
    for name in args.sections or SECTIONS:
        print(f"\n{name}", flush=True)
        unsafe |= bool(SECTIONS[name](4 if args.quick else 8))
    return int(unsafe)


if __name__ == "__main__":
    sys.exit(main())
