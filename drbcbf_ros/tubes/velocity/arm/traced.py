"""An arm's clearances as CasADi expressions. They share nothing with the tube's C, which `stress` tests by them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from drbcbf_ros.core.arrays import Matrix
from drbcbf_ros.core.symbolic import Expression
from drbcbf_ros.tubes.velocity.arm.linkage import Linkage, cross_matrix


def _runs(spheres: Matrix) -> list[tuple[int, int]]:
    """The first and the last of each run of equal spheres at equal steps, as in a capsule. Most of a mesh's are one."""
    runs, steps = [(0, 0)], np.diff(spheres, axis=0)
    for index, step in enumerate(steps):
        first = runs[-1][0]
        goes_on = step[3] == 0 and step.any() and np.abs(step - steps[first]).max() < 1e-14
        runs[-1:] = [(first, index + 1)] if goes_on else [runs[-1], (index + 1, index + 1)]
    return runs


class Spheres:
    """Each part's spheres at the joint positions that ``x`` starts with. Parts go by their indices."""

    def __init__(self, linkage: Linkage, x: Expression) -> None:
        frames, self._parts = [ca.SX.eye(4)], linkage.parts
        for body in linkage.bodies[1:]:
            by, moved, cross = body.ratio * x[body.joint], ca.SX.eye(4), cross_matrix(body.axis)
            if body.slides:
                moved[:3, 3] = by * ca.DM(body.axis)
            else:
                moved[:3, :3] += ca.sin(by) * ca.DM(cross) + (1 - ca.cos(by)) * ca.DM(cross @ cross)
            frames.append(frames[body.parent] @ ca.sparsify(ca.DM(body.origin)) @ ca.sparsify(moved))
        own = (ca.DM(np.vstack([part.spheres.T[:3], np.ones(len(part.spheres))])) for part in self._parts)
        placed = (frames[part.body][:3, :] @ ca.sparsify(at) for part, at in zip(self._parts, own, strict=True))
        self._centres = [ca.densify(centres) for centres in placed]
        self._radii = [ca.DM(part.spheres[:, 3]).T for part in self._parts]
        self._runs = [_runs(part.spheres) for part in self._parts]

    def inside_by(self, part: int, face: int, place: float) -> Expression:
        ends = sorted({end for run in self._runs[part] for end in run})
        return ca.mmin((1, -1)[face // 3] * (self._centres[part][face % 3, ends] - place) - self._radii[part][0, ends])

    def apart(self, part: int, other: int) -> Expression:
        if len(self._runs[part]) * self._radii[other].numel() > len(self._runs[other]) * self._radii[part].numel():
            part, other = other, part
        return self.clear_of(part, self._centres[other], self._radii[other])

    def clear_of(self, part: int, centres: Any, radii: Any) -> Expression:
        """From spheres whose centres are columns. The nearest of a run is found by rounding."""
        own, spheres, found = self._centres[part], self._parts[part].spheres, []
        for first, last in self._runs[part]:
            offsets = centres - ca.repmat(own[:, first], 1, centres.size2())
            if last > first:
                step, square = own[:, first + 1] - own[:, first], ((spheres[first + 1] - spheres[first]) ** 2).sum()
                offsets -= step @ ca.fmin(ca.fmax(ca.floor((step / square).T @ offsets + 0.5), 0), last - first)
            found.append(ca.mmin(ca.sqrt(ca.sum1(offsets**2)) - radii) - spheres[first, 3])
        return ca.mmin(ca.vertcat(*found))
