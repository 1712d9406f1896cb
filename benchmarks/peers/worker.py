"""A peer in a process of its own. It reads its job as a line of JSON, then times the ticks that each line names."""

import importlib
import json
import sys

import numpy as np

from benchmarks.peers.problem import Problem
from benchmarks.timing import time_ticks


def main():
    replies, sys.stdout = sys.stdout, sys.stderr  # the peers print advice
    job = json.loads(sys.stdin.readline())
    ticks = {name: [np.array(part) for part in parts] for name, parts in job["ticks"].items()}
    module = importlib.import_module(f"benchmarks.peers.{job['module']}")
    step = module.make(Problem(**job["problem"]), **job["options"])
    print(json.dumps("ready"), file=replies, flush=True)
    for line in sys.stdin:
        durations, commands = time_ticks(step, *ticks[json.loads(line)])
        print(json.dumps([durations.tolist(), np.array(commands).tolist()]), file=replies, flush=True)


if __name__ == "__main__":
    main()
