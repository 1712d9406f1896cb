"""A peer in a process of its own. It reads its job as a line of JSON, then times one run for each further line."""

import importlib
import json
import sys
import time

import numpy as np

from benchmarks.peers.problem import Problem
from benchmarks.timing import time_ticks


def main():
    replies, sys.stdout = sys.stdout, sys.stderr  # the peers print advice
    job = json.loads(sys.stdin.readline())
    states, primaries = np.array(job["states"]), np.array(job["primaries"])
    module = importlib.import_module(f"benchmarks.peers.{job['module']}")
    started = time.perf_counter()
    step = module.make(Problem(**job["problem"]), **job["options"])
    step(states[0], primaries[0])
    print(json.dumps(time.perf_counter() - started), file=replies, flush=True)
    for _ in sys.stdin:
        durations, commands = time_ticks(step, states, primaries)
        print(json.dumps([durations.tolist(), np.array(commands).tolist()]), file=replies, flush=True)


if __name__ == "__main__":
    main()
