"""The sources' topics as a config describes them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.runtime.topics import CONFIG, MARKERS, PRIMARY, SAFE, STATE, STATUS
from drbcbf_ros.world.sources import Source, declared
from drbcbf_ros.world.transforms import Pose, frame_name

if TYPE_CHECKING:
    from drbcbf_ros.parameters.config import Config

TF, TF_STATIC, TF_TYPE = "tf", "tf_static", "tf2_msgs/msg/TFMessage"  # their topics are at the root
JOURNAL = "filter_observations"
_TAKEN = (STATE, PRIMARY, SAFE, STATUS, CONFIG, MARKERS, JOURNAL, TF, TF_STATIC)
_TYPES = {
    "scan": "sensor_msgs/msg/LaserScan",
    "points": "sensor_msgs/msg/PointCloud2",
    "range": "sensor_msgs/msg/Range",
    "map": "nav_msgs/msg/OccupancyGrid",
    "keep_in": "geometry_msgs/msg/PolygonStamped",
    "keep_out": "geometry_msgs/msg/PolygonStamped",
}


@dataclass(frozen=True)
class Feed:
    """One source. ``topic`` is empty for one that only the config gives, and ``is_preset`` if the config does."""

    name: str
    kind: str
    topic: str
    type_name: str
    frame: str
    mount: Pose | None
    is_preset: bool
    timeout: float
    has_mask: bool

    @property
    def is_standing(self) -> bool:
        """Whether a message stands until the next replaces it, as a map does, rather than being one look."""
        return self.kind in ("map", "keep_in", "keep_out")

    def takes(self, message: Any) -> bool:
        """Whether a message on its topic is this source's. Several sensors may share one, each with its frame."""
        return self.is_standing or not self.frame or frame_name(message.header.frame_id) in ("", self.frame)


def feeds_of(config: Config) -> tuple[Feed, ...]:
    """Every declared source. Raises ConfigError."""
    return tuple(_feed(config, source) for source in declared(config).values())


def needs_transforms(feeds: tuple[Feed, ...]) -> bool:
    """Whether any of them may be in a frame that only /tf can place."""
    return any(feed.mount is None and (feed.topic or feed.frame) for feed in feeds)


def _feed(config: Config, source: Source) -> Feed:
    name, kind = source.name, source.kind
    section, values = f"sources.{name}", config.group(f"sources.{name}")
    if name in _TAKEN or config.group(f"state_topics.{name}"):
        raise ConfigError(f"{section}: the filter already has a topic of that name; choose another")
    if values.get("type") and kind != "points":
        raise ConfigError(f"{section}.type: only kind 'points' has a choice of types; leave it out")
    type_name = f"sensor_msgs/msg/{values['type']}" if values.get("type") else _TYPES[kind]
    is_preset = bool(values.get("file")) or values.get("points") is not None
    topic = values.get("topic") or ("" if is_preset else name)
    mount = _mount(section, values.get("mount") or ())
    frame = frame_name(values.get("frame") or "")
    feed = Feed(name, kind, topic, type_name, frame, mount, is_preset, source.timeout, bool(source.mask))
    if mount is not None and feed.is_standing:
        raise ConfigError(f"{section}.mount: is for a sensor on the robot; give a {kind} a frame instead")
    return feed


def _mount(section: str, numbers: tuple[float, ...]) -> Pose | None:
    if len(numbers) not in (0, 3, 6):
        raise ConfigError(f"{section}.mount: give x, y and yaw, or x, y, z, roll, pitch and yaw")
    if len(numbers) < 6:
        return Pose.planar(*numbers) if numbers else None
    x, y, z, roll, pitch, yaw = numbers
    pitched = Pose(qy=math.sin(pitch / 2), qw=math.cos(pitch / 2))
    return Pose.planar(x, y, yaw, z) @ pitched @ Pose(qx=math.sin(roll / 2), qw=math.cos(roll / 2))
