"""The frames of a simulated robot, as the simulator node publishes them and a run without ROS records them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from drbcbf_ros.runtime.feeds import feeds_of

if TYPE_CHECKING:
    from drbcbf_ros.parameters.config import Config


def simulated_frames(config: Config) -> tuple[str, str, str]:
    """The state's, the base's and the laser's."""
    laser = next((feed.frame for feed in feeds_of(config) if feed.kind == "scan" and feed.frame), "laser")
    return config["state.frame"] or "odom", config["base_frame"] or "base_link", laser


def fixed_links(config: Config) -> list[tuple[str, str, Sequence[float]]]:
    """A parent, a child and its x, y and yaw for each. The state's frame lies on the map's."""
    frame, base, laser = simulated_frames(config)
    return [(base, laser, config["simulation.laser.mount"]), *[("map", frame, (0.0, 0.0, 0.0))] * (frame != "map")]


def link_to(blank: Any, parent: str, child: str, pose: Sequence[float]) -> Any:
    """Fill a TransformStamped from an x, a y and a yaw, and return it."""
    name_frames(blank, parent, child)
    shift, turn = blank.transform.translation, blank.transform.rotation
    shift.x, shift.y, turn.z, turn.w = float(pose[0]), float(pose[1]), math.sin(pose[2] / 2), math.cos(pose[2] / 2)
    return blank


def name_frames(message: Any, frame: str, child: str) -> None:
    """Say whose pose a message holds and in which frame, as far as its type has room."""
    if hasattr(message, "header"):
        message.header.frame_id = frame
    if hasattr(message, "child_frame_id"):
        message.child_frame_id = child
