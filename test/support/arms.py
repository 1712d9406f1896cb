"""Small URDFs, and kinematics for them that share no code with the product."""

import numpy as np
from scipy.spatial.transform import Rotation

from drbcbf_ros.api import load_filter

PERIOD = 0.004


def words(numbers):
    return " ".join(map(repr, np.ravel(numbers).astype(float).tolist()))


def shape(geometry, xyz=(0, 0, 0), rpy=(0, 0, 0)):
    return f'<collision><origin xyz="{words(xyz)}" rpy="{words(rpy)}"/><geometry>{geometry}</geometry></collision>'


def ball(radius, xyz=(0, 0, 0)):
    return shape(f'<sphere radius="{radius}"/>', xyz)


def link(name, *shapes):
    return f'<link name="{name}">{"".join(shapes)}</link>'


def joint(name, parent, child, kind="revolute", *, xyz=(0, 0, 0), rpy=(0, 0, 0), axis=(0, 0, 1), ends=(-3, 3), more=""):
    limit = f'<limit lower="{ends[0]}" upper="{ends[1]}" velocity="2" effort="1"/>' if ends else ""
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/><axis xyz="{words(axis)}"/>{limit}{more}</joint>'
    )


def robot(*parts):
    return f'<robot name="test">{"".join(parts)}</robot>'


def arm(urdf, **plant):
    return load_filter("arm", plant={"urdf": urdf, "workspace": []} | plant)


class Tree:
    """A random arm of spheres with a fork and every kind of joint. The last joint mimics the second."""

    KINDS = ("revolute", "revolute", "prismatic", "fixed", "continuous", "revolute")
    PARENTS = (0, 1, 2, 3, 4, 2)
    RATIO, OFFSET = -0.5, 0.2

    def __init__(self, random):
        self.xyz, self.rpy, self.axes = random.normal(size=(3, 6, 3)) * np.array([0.2, 1.0, 1.0])[:, None, None]
        self.spheres = random.normal(size=(7, 2, 3)) * 0.1
        parts = [link(f"l{i}", *(ball(0.03, centre) for centre in own)) for i, own in enumerate(self.spheres)]
        for i, (kind, parent) in enumerate(zip(self.KINDS, self.PARENTS, strict=True)):
            mimic = f'<mimic joint="j1" multiplier="{self.RATIO}" offset="{self.OFFSET}"/>' * (i == 5)
            place = {"xyz": self.xyz[i], "rpy": self.rpy[i], "axis": self.axes[i]}
            ends = (-0.3, 0.3) if kind == "prismatic" else (-3, 3)
            parts.append(joint(f"j{i}", f"l{parent}", f"l{i + 1}", kind, ends=ends, more=mimic, **place))
        self.urdf = robot(*parts)

    def centres(self, q):
        """Shape (links, spheres, 3), for the positions of j0, j1, j2 and j4."""
        frames = [(Rotation.identity(), np.zeros(3))]
        for i, by in enumerate([q[0], q[1], q[2], 0.0, q[3], self.RATIO * q[1] + self.OFFSET]):
            (turned, place), motion = frames[self.PARENTS[i]], by * self.axes[i] / np.linalg.norm(self.axes[i])
            place, turned = place + turned.apply(self.xyz[i]), turned * Rotation.from_euler("xyz", self.rpy[i])
            slides = self.KINDS[i] == "prismatic"
            frames.append(
                (turned, place + turned.apply(motion)) if slides else (turned * Rotation.from_rotvec(motion), place)
            )
        return np.array([turned.apply(own) + place for (turned, place), own in zip(frames, self.spheres, strict=True)])


class Drive:
    """A filter in a loop with joints that lag, brake at 10 rad/s^2 and get each command one period late."""

    def __init__(self, safety, positions, lags=0.05):
        self.safety, self.positions, self.lags = safety, np.array(positions, dtype=float), lags
        self.velocities, self._late, self.time, self.least = 0 * self.positions, 0 * self.positions, 0.0, np.inf

    @property
    def state(self):
        return np.concatenate([self.positions, self.velocities])

    def run(self, planner, seconds):
        results = []
        for _ in range(round(seconds / PERIOD)):
            primary = planner(self.positions) if callable(planner) else planner
            results.append(self.safety.step(self.state, primary, time=self.time))
            for _ in range(2):
                change = np.clip((self.velocities - self._late) * np.expm1(-0.002 / self.lags), -0.02, 0.02)
                self.positions = self.positions + 0.002 * (self.velocities + change / 2)
                self.velocities = self.velocities + change
            self._late, self.time = results[-1].command, self.time + PERIOD
            self.least = min(self.least, self.safety.plant.safety(self.state).min())
        return results
