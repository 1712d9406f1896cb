"""An arm that shares nothing with the filter but its URDF: joints stepped here, and contact judged by MuJoCo."""

import re
from collections import deque
from pathlib import Path

import mujoco
import numpy as np

from drbcbf_ros.api import load_filter
from drbcbf_ros.urdf.files import locate

PERIOD, SUBSTEPS = 0.004, 4
LAGS, BRAKING, ERRORS = (0.02, 0.05), 10.0, (0.001, 0.02)
_SEEN = 0.05  # [m] within which MuJoCo reports a distance


class Judge:
    """Links that the filter leaves out as always touching are left out here, and the base may touch the world."""

    def __init__(self, urdf, safety, workspace, obstacles):
        text = re.sub(r"(?s)<visual\b.*?</visual>", "", Path(urdf).read_text())
        text = re.sub(
            r'(?<=filename=")package://[^"]+\.(?i:stl|obj)', lambda m: str(locate(m[0], Path(urdf).parent)), text
        )
        options = 'fusestatic="false" strippath="false" boundmass="0.1" boundinertia="0.001" balanceinertia="true"'
        spec = mujoco.MjSpec.from_string(text.replace("</robot>", f"<mujoco><compiler {options}/></mujoco></robot>"))
        for face, place in enumerate(workspace):
            inward = np.eye(3)[face % 3] * (1, -1)[face // 3]
            plane = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=abs(inward) * place)
            mujoco.mju_quatZ2Vec(plane.quat, inward)
        for *centre, radius in np.reshape(obstacles, (-1, 4)):
            spec.worldbody.add_geom(size=[radius, 0, 0], pos=centre)
        linkage = safety.plant.linkage
        for pair in linkage.touching:
            spec.add_exclude(bodyname1=linkage.parts[pair[0]].name, bodyname2=linkage.parts[pair[1]].name)
        self.model = model = spec.compile()
        model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_FILTERPARENT
        self.data = mujoco.MjData(model)
        self.joints = [model.joint(name).id for name in safety.input_names]
        self.lower, self.upper = np.where(
            model.jnt_limited[self.joints], model.jnt_range[self.joints].T, [[-1e9], [1e9]]
        )
        self._others = np.setdiff1d(np.arange(model.njnt), self.joints)
        self.moving = np.flatnonzero(model.body_weldid[model.geom_bodyid])
        # The first link only spins on the floor, and the fingers of one hand may meet.
        self._owner = np.array([self._carrier(body) for body in model.geom_bodyid])
        self._floor = np.arange(model.ngeom) == (2 if workspace else -1)
        self._world = model.geom_bodyid == 0

    def _carrier(self, body):
        while body and self.model.body_jntadr[body] not in self.joints:
            body = self.model.body_parentid[body]
        return self.joints.index(self.model.body_jntadr[body]) + 1 if body else 0

    def open_hand(self, share):
        self.data.qpos[self._others] = self.model.jnt_range[self._others] @ [1 - share, share]

    def clearance(self, positions, *, world_only=False, exact=False):
        """The least distance, or `_SEEN`. Unless ``exact`` only contact is looked for, which is quicker."""
        self.data.qpos[self.joints], self.model.geom_margin[:] = positions, _SEEN * exact
        self.model.opt.o_margin, self.model.opt.enableflags = _SEEN * exact, mujoco.mjtEnableBit.mjENBL_OVERRIDE
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_collision(self.model, self.data)
        a, b = self.data.contact.geom.T
        counts = (self._owner[a] != self._owner[b]) & ~(self._floor[a] & (self._owner[b] == 1))
        counts &= self._world[a] | self._world[b] | (not world_only)
        return self.data.contact.dist[counts].min(initial=_SEEN)

    def from_face(self, positions, face):
        """The distance from one face of the workspace, or `_SEEN`."""
        self.clearance(positions, exact=True)
        return self.data.contact.dist[(self.data.contact.geom == face).any(axis=1)].min(initial=_SEEN)

    def slopes(self, geom):
        """How a geom's centre moves with each joint, at the last pose: shape (3, n)."""
        slopes = np.zeros((3, self.model.nv))
        mujoco.mj_comPos(self.model, self.data)
        mujoco.mj_jacGeom(self.model, self.data, slopes, None, geom)
        return slopes[:, self.joints]


class Rig:
    """Each joint has its own lag, commands act one period late, and a noisy sample errs by 99% of its bound."""

    def __init__(self, urdf, joints, workspace, obstacles=(), **overrides):
        plant = {"urdf": urdf, "joints": joints, "workspace": workspace, "obstacles": obstacles}
        self.safety = load_filter("arm", plant=plant | overrides.pop("plant", {}), **overrides)
        self.judge = Judge(urdf, self.safety, workspace, obstacles)
        self.speeds, self.time = self.safety.plant.input_set.upper, 0.0

    def start(self, random, noisy=True):
        """At rest, in a pose that is clear."""
        low, high = self.safety.plant.linkage.span
        self.random, self.noise, self.velocities = random, 0.99 * noisy * np.repeat(ERRORS, len(low)), 0 * low
        self.judge.open_hand(random.integers(2))
        self.positions = random.uniform(low, high)
        while self.safety.backup([*self.positions, *self.velocities]).margin < 0.005:
            self.positions = random.uniform(low, high)
        self.draw_lags()
        self._late, self.time, self.least, self.contradictions = deque([0 * low]), self.time - 1e3, np.inf, 0
        self.judge.clearance(self.positions)

    def draw_lags(self):
        self.lags = np.interp(self.random.uniform(-1, 2, len(self.speeds)), (0, 1), LAGS)

    def tick(self, primary):
        error = self.noise * (2 * self.random.integers(2, size=len(self.noise)) - 1)
        self.sample = np.concatenate([self.positions, self.velocities]) + error
        result = self.safety.step(self.sample, primary, time=self.time)
        self.contradictions += result._contradiction is not None
        self._late.append(result.command)
        command, span, judge = self._late.popleft(), PERIOD / SUBSTEPS, self.judge
        for _ in range(SUBSTEPS):
            change = np.clip((self.velocities - command) * np.expm1(-span / self.lags), -BRAKING * span, BRAKING * span)
            self.positions, self.velocities = (
                self.positions + span * (self.velocities + change / 2),
                self.velocities + change,
            )
            room = np.minimum(self.positions - judge.lower, judge.upper - self.positions).min()
            self.least = min(self.least, room, judge.clearance(self.positions))
        self.time += PERIOD
        return result
