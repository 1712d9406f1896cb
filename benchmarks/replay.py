"""Speed and memory of `drbcbf replay` on an hour at 100 Hz, and on a tenth of that.

    scripts/env python -m benchmarks.replay [--config NAME] [--seconds 3600] [--keep FOLDER]

The bag is what the node's recorder would write: a state and a primary command each period, and a safe command and a
status after each of them. Every replay is the whole command in a process of its own, start-up included.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PERIOD = 0.01
INPUTS_ONLY = ["--topic", "filter_status=", "--topic", "cmd_safe="]


def record(name: str, seconds: float, path: Path) -> None:
    """Write the bag. The imports are here since a child's peak memory starts from its parent's."""
    from tqdm import trange

    from drbcbf_ros.assembly.build import build_filter
    from drbcbf_ros.bags.offline import record_run
    from drbcbf_ros.parameters.config import load_config
    from drbcbf_ros.runtime.machine import Runtime
    from drbcbf_ros.simulation.plant import SimulatedPlant, primary_controller

    config = load_config(name, {"simulation.period": PERIOD})
    safety = build_filter(config)
    world, planner = SimulatedPlant(config, safety.plant), primary_controller(config, safety.plant)
    runtime, draft = Runtime(config, safety), path.with_name(f"{path.name}.{os.getpid()}") / path.name
    with record_run(draft, config, safety) as on_tick:
        for index in trange(round(seconds / PERIOD), desc="recording", leave=False, disable=None):
            now = index * PERIOD
            runtime.on_state(now, world.state.tolist(), age=0.0)
            on_tick(runtime.tick(now))
            runtime.on_command(now + 1e-4, planner(now, world.state).tolist())
            on_tick(tick := runtime.tick(now + 1e-4))
            world.advance(tick.command, PERIOD)
    draft.rename(path)
    draft.parent.rmdir()


def measure(bag: Path, options: list[str]) -> tuple[dict, float, float, float]:
    """The summary, wall time [s], processor time [s] and peak resident memory [MB] of one replay."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "drbcbf_ros", "replay", str(bag), "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        summary = json.load(process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return summary, time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--config", default="spacecraft")
    parser.add_argument("--seconds", type=float, default=3600.0, help="the length of the longer bag")
    parser.add_argument("--keep", type=Path, help="keep the bags in this folder, and use them again")
    args = parser.parse_args()
    print(f"{'replay':<30}{'bag [s]':>8}{'ticks':>9}{'wall [s]':>10}{'CPU [s]':>9}{'bag / CPU':>11}{'peak [MB]':>11}")
    with tempfile.TemporaryDirectory() as scratch:
        outputs = ["--csv", f"{scratch}/ticks.csv", "--html", f"{scratch}/report.html"]
        cases = {"reproduction": [], "the same, with CSV and HTML": outputs, "states and commands alone": INPUTS_ONLY}
        for seconds in (args.seconds / 10, args.seconds):
            bag = (args.keep or Path(scratch)) / f"{Path(args.config).stem}_{seconds:g}s"
            if not bag.exists():
                recorder = multiprocessing.Process(target=record, args=(args.config, seconds, bag))
                recorder.start()
                recorder.join()
            for case, options in cases.items():
                summary, wall, cpu, memory = measure(bag, options)
                figures = f"{summary['ticks']:>9}{wall:>10.1f}{cpu:>9.1f}{seconds / cpu:>11.0f}{memory:>11.0f}"
                print(f"{case:<30}{seconds:>8g}{figures}", flush=True)
                if summary["reproduced"] is False:
                    print(f"the commands were not reproduced: {summary['comparisons']}"[:2000], file=sys.stderr)
                    return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
