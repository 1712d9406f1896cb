"""The simulated robot's scanner and transforms, published as a real robot's drivers publish theirs."""

import array
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from drbcbf_ros.nodes.feeds import transforms_class
from drbcbf_ros.nodes.filter.clocks import set_stamp
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.feeds import TF, TF_STATIC, Feed, feeds_of
from drbcbf_ros.runtime.frames import fixed_links, link_to, simulated_frames
from drbcbf_ros.simulation.laser import Laser, Surroundings, simulated_scans

_SLACK = 1e-9  # [s] by which a sum of periods may be off


def scanner_for(node: Any, config: Config, things: Surroundings | None) -> "Scanner | None":
    """None for a config without sources. Raises ConfigError if one waits for what is not simulated."""
    feeds, names = feeds_of(config), simulated_scans(config)
    scans = [feed for feed in feeds if feed.name in names]
    return Scanner(node, config, scans, Laser(config, things or Surroundings())) if feeds else None


class Scanner:
    """One laser for all of ``feeds``. The state is the pose of ``base`` in ``frame``, which lies on the map's."""

    def __init__(self, node: Any, config: Config, feeds: Sequence[Feed], laser: Laser) -> None:
        self.frame, self.base, own_frame = simulated_frames(config)
        self._laser, self._due = laser, 0.0
        self._under_way: deque[tuple[float, int, Any]] = deque()
        self._message = LaserScan(**laser.shape, scan_time=laser.period)
        self._message.angle_max = laser.angle_min + laser.angle_increment * (laser.beams - 1)
        self._message.header.frame_id = own_frame
        self.publishers = {
            feed.name: node.create_publisher(LaserScan, feed.topic, qos_profile_sensor_data) for feed in feeds
        }
        self._tf_class = transforms_class()
        if self._tf_class is not None:
            self._tf = node.create_publisher(self._tf_class, "/" + TF, 100)
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._tf_static = node.create_publisher(self._tf_class, "/" + TF_STATIC, latched)
            fixed = [link_to(TransformStamped(), *link) for link in fixed_links(config)]
            self._tf_static.publish(self._tf_class(transforms=fixed))

    def sample(self, time: float, state: Sequence[float], stamp: int) -> None:
        """Call it with the state at each sample. A scan goes out ``simulation.laser.delay`` after it is taken."""
        if self._tf_class is not None:
            link = link_to(TransformStamped(), self.frame, self.base, state)
            set_stamp(link, stamp)
            self._tf.publish(self._tf_class(transforms=[link]))
        if time >= self._due - _SLACK:
            self._due = max(self._due + self._laser.period, time)
            self._under_way.append((time + self._laser.delay, stamp, self._laser.scan(state)))
        while self._under_way and self._under_way[0][0] <= time + _SLACK:
            _, taken, ranges = self._under_way.popleft()
            set_stamp(self._message, taken)
            self._message.ranges = array.array("f", ranges.astype(np.float32).tobytes())
            for publisher in self.publishers.values():
                publisher.publish(self._message)
