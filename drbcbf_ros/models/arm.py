"""An arm from its URDF, kept within its joints' limits and a box, and clear of spheres and of itself."""

from typing import Any

import numpy as np

from drbcbf_ros.tubes.velocity.arm.model import Manipulator

_LEG, _RETURN = 2.0, 1.2  # [s] that the demo planner spends on each target, and then on the way back
_GAIN = 6.0  # [1/s]


class Arm(Manipulator):
    _shapes = ("workspace", "obstacles")

    def demo_command(self, time: float, state: Any, p: Any) -> Any:
        """Drive the tool at each obstacle, through the floor and into the base, then the first joint to its limit."""
        linkage, (leg, since) = self.linkage, divmod(time, _LEG + _RETURN)
        positions, home = state[: len(self.inputs)], self.clear_pose(p)
        tool = self._tool(home[None])[0]
        floor = [[*tool[:2], p.workspace[2] - 0.2]] if np.size(p.workspace) else []
        targets = [*np.reshape(p.obstacles, (-1, 4))[:, :3], *floor, [0.0, 0.0, tool[2] / 4]]
        leg = int(leg) % (len(targets) + 1)
        if since >= _LEG:
            command = _GAIN * (home - positions)
        elif leg == len(targets):
            command = linkage.speeds * (np.arange(len(home)) == 0)
        else:
            here, *nudged = self._tool(positions + np.eye(len(home) + 1, len(home), -1) * 1e-6)
            slopes = (nudged - here) / 1e-6
            command = slopes @ np.linalg.solve(slopes.T @ slopes + 0.01 * np.eye(3), _GAIN * (targets[leg] - here))
        return command / max(1.0, np.abs(command / linkage.speeds).max() * (1 + 1e-9))

    def _tool(self, poses: Any) -> Any:
        body, point = self.linkage.tip
        return (self.linkage.frames(poses)[body] @ point)[:, :3]
