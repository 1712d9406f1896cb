"""The same run in ir-sim, which then moves the robot, casts the beams and judges contact. See requirements.txt."""

import math
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.barn.drive import BEAMS, MOUNT, NOISE, PERIOD, Base
from benchmarks.barn.guards import FOOTPRINT
from benchmarks.processes import BenchmarkError

_RANGE = 3.0  # [m] beyond which its beams are not cast, since that is slow and the filter looks less far


class IrSim(Base):
    """ir-sim has no lag, so the speeds are worked out here. It has no slip either."""

    def __init__(self, world, random):
        try:
            import irsim
        except ImportError:
            raise BenchmarkError("ir-sim is not installed; see benchmarks/barn/requirements.txt") from None
        super().__init__(world, random)
        length, width = np.ptp(FOOTPRINT, axis=0).tolist()
        lidar = {"name": "lidar2d", "range_min": 0.0, "range_max": _RANGE, "number": BEAMS}
        lidar |= {"angle_range": 1.5 * math.pi, "noise": True, "std": NOISE, "offset": [MOUNT, 0, 0]}
        robot = {"kinematics": {"name": "diff"}, "shape": {"name": "rectangle", "length": length, "width": width}}
        robot |= {"state": list(world.start), "goal": [99, 99, 0], "vel_min": [-3, -5], "vel_max": [3, 5]}
        posts = [{"shape": {"name": "circle", "radius": r}, "state": [x, y, 0]} for x, y, r in world.posts.tolist()]
        room = {"width": 12, "height": 16, "offset": [-8, -1], "step_time": PERIOD}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "world.yaml")
            path.write_text(yaml.safe_dump({"world": room, "robot": [robot | {"sensors": [lidar]}], "obstacle": posts}))
            self._world = irsim.make(str(path), headless=True, log_level="ERROR", seed=int(random.integers(2**31)))
        self._robot, self._posts = self._world.robot, np.array([post.geometry for post in self._world.obstacle_list])
        self._centres = world.posts[:, :2]

    def advance(self, command):
        """Only the robot is stepped: the posts stand still, and beams are cast when a scan is due."""
        speeds = self.speeds_after(command, PERIOD)
        self._robot.step(np.add(self.state[3:], speeds)[:, None] / 2, sensor_step=False)
        self.state = *self._robot.state[:3, 0].tolist(), *speeds

    def ranges(self):
        self._robot.sensor_step()
        scan = self._world.get_lidar_scan()
        return np.where(scan["valid"], scan["ranges"], math.inf)

    def clearance(self):
        import shapely

        near = np.hypot(*(self._centres - self.state[:2]).T) < 0.8
        return shapely.distance(self._robot.geometry, self._posts[near]).min(initial=0.3)
