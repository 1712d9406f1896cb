"""cbfpy on an arm's joint limits and spheres, as one process. It reads a job, then times one run for each line.

Its joints move exactly as commanded, which is its cheapest model: no lag, no braking limit and no delay.
"""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

from benchmarks.timing import time_ticks


class _Config(CBFConfig):
    def __init__(self, job):
        self._job, speeds = job, np.array(job["speeds"])
        super().__init__(n=len(speeds), m=len(speeds), u_min=-speeds, u_max=speeds, **job["options"])

    def f(self, z, *_, **__):
        return jnp.zeros(self.n)

    def g(self, z, *_, **__):
        return jnp.eye(self.n)

    def h_1(self, z, *_, **__):
        job, frames, centres, radii = self._job, [jnp.eye(4)], [], []
        for parent, origin, twist, joint, spheres in job["bodies"]:
            twist, spheres = np.array(twist), np.reshape(spheres, (-1, 4))
            moved = np.eye(4) + jnp.sin(z[joint]) * twist + (1 - jnp.cos(z[joint])) * (twist @ twist)
            frames.append(frames[parent] @ np.array(origin) @ moved)
            centres.append(spheres[:, :3] @ frames[-1][:3, :3].T + frames[-1][:3, 3])
            radii.append(spheres[:, 3])
        obstacles = np.array(job["obstacles"])
        distances = jnp.linalg.norm(jnp.vstack(centres)[:, None] - obstacles[:, :3], axis=2)
        clear = distances - np.concatenate(radii)[:, None] - obstacles[:, 3]
        return jnp.concatenate([z - np.array(job["lower"]), np.array(job["upper"]) - z, clear.ravel()])

    def alpha(self, h, *_, **__):
        return 10.0 * h


def main():
    replies, sys.stdout = sys.stdout, sys.stderr  # it prints advice
    job = json.loads(sys.stdin.readline())
    config, positions, primaries = _Config(job), np.array(job["positions"]), np.array(job["primaries"])
    compiled = jax.jit(CBF.from_config(config).safety_filter)
    compiled(positions[0], primaries[0])
    print(config.num_cbf, file=replies, flush=True)
    for _ in sys.stdin:
        durations, commands = time_ticks(lambda *given: np.asarray(compiled(*given)), positions, primaries)
        changed = np.mean(np.abs(commands - primaries).max(axis=1) > 1e-2)
        print(json.dumps([durations.tolist(), changed]), file=replies, flush=True)


if __name__ == "__main__":
    main()
