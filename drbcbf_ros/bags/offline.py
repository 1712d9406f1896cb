"""Recording a run that has no ROS, with the messages that the nodes would have sent."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from drbcbf_ros.bags.recording import TEXT_TYPE, start_recording
from drbcbf_ros.bags.types import STATUS_TYPE, standard_types
from drbcbf_ros.core.arrays import Vector
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.acts import OBSERVE, PLACE, Act, Entry
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.feeds import JOURNAL, TF_STATIC, TF_TYPE, feeds_of
from drbcbf_ros.runtime.frames import fixed_links, link_to, name_frames, simulated_frames
from drbcbf_ros.runtime.status import config_id, status_fields
from drbcbf_ros.runtime.tick import Tick
from drbcbf_ros.runtime.topics import CONFIG, STATUS, Topic, topics_of
from drbcbf_ros.world.transforms import Pose

_DTYPES = {"byte": "uint8", "char": "uint8"}


@contextmanager
def record_run(path: Path | str, config: Config, safety: SafetyFilter) -> Iterator[RunRecorder]:
    """A new bag, and a function that adds a tick to it: give that to ``simulate`` as ``on_tick``."""
    try:
        recorder = RunRecorder(path, config, safety)
        with recorder.writer:
            yield recorder
    except OSError as error:
        raise InputError(f"{path}: the recording ended early: {error.strerror or error}") from error


class RunRecorder:
    """Time 0 of the run is stamped and logged as the moment at which the recording began."""

    def __init__(self, path: Path | str, config: Config, safety: SafetyFilter) -> None:
        self._topics = topics = topics_of(config, safety.plant)
        carriers = [*topics.states, topics.primary, topics.safe]
        self._messages = {topic.name: _blank_for(topic) for topic in carriers}
        kinds = {topic.name: topic.type_name for topic in carriers} | {STATUS: STATUS_TYPE, CONFIG: TEXT_TYPE}
        self._feeds = feeds_of(config)
        kinds |= {feed.name: feed.type_name for feed in self._feeds if feed.topic}
        kinds |= {TF_STATIC: TF_TYPE, JOURNAL: TEXT_TYPE} if self._feeds else {}
        self._status = blank_message(STATUS_TYPE)
        self._start, self._number = time.time_ns(), 0
        self._primary: Any = None
        self.writer = start_recording(path, config, {name: f"/{name}" for name in kinds}, self._start)
        for name, kind in kinds.items():
            self.writer.add_topic(f"/{name}", kind, latched=name in (CONFIG, TF_STATIC, JOURNAL))
        self.reconfigure(0.0, config, safety)
        self._seen: list[tuple[Act, Any]] = []
        self._entries = 0

    def scanner(
        self, config: Config, shape: Mapping[str, float]
    ) -> Callable[[str, Vector, Sequence[float], float], None]:
        """Record the robot's frames. Returns a function that shows the filter a scan, as its message has it."""
        frame, base, laser = simulated_frames(config)
        links = [link_to(blank_message("geometry_msgs/msg/TransformStamped"), *link) for link in fixed_links(config)]
        self._write(TF_STATIC, 0.0, standard_types().types[TF_TYPE](links))
        name_frames(self._messages[self._topics.states[0].name], frame, base)
        self._seen += [(Act(PLACE, feed.name, pose=(0.0, 0.0, 0.0)), None) for feed in self._feeds if feed.is_preset]

        def deliver(name: str, ranges: Vector, pose: Sequence[float], taken: float) -> None:
            scan, stamp = blank_message("sensor_msgs/msg/LaserScan"), self._start + round(taken * 1e9)
            vars(scan).update({key: float(np.float32(value)) for key, value in shape.items()})
            scan.angle_max = scan.angle_min + scan.angle_increment * (len(ranges) - 1)
            scan.header.frame_id, scan.ranges = laser, ranges.astype(np.float32)
            act = Act(OBSERVE, name, stamp, taken, Pose.planar(*map(float, pose)))
            act.perform(self._safety, scan)
            self._seen.append((act, scan))

        return deliver

    def reconfigure(self, now: float, config: Config, safety: SafetyFilter) -> None:
        """Record that this config is in force from now on."""
        text, self._safety = config.to_yaml(), safety
        self._config_id, self._names = config_id(text), safety.constraint_names
        self._estimator = DisturbanceEstimator(config, safety.plant)
        self._write(CONFIG, now, standard_types().types[TEXT_TYPE](text))

    def __call__(self, tick: Tick) -> None:
        """Record the inputs that are new in this tick, then its command and its status."""
        if self._seen or (self._feeds and not self._entries):
            self._record_observations(tick.time)
        if tick.new_state and tick.state is not None:
            for topic in self._topics.states:
                self._write(topic.name, tick.time, topic.write(self._messages[topic.name], tick.state.tolist()))
        outputs = [(self._topics.safe, tick.command)]
        if tick.primary is not None and tick.primary is not self._primary:
            self._primary = tick.primary
            outputs.insert(0, (self._topics.primary, tick.primary))
        for topic, command in outputs:
            self._write(topic.name, tick.time, topic.write(self._messages[topic.name], command.tolist()))
        self._estimator.update(tick)
        fields = status_fields(
            tick,
            number=self._number,
            config_id=self._config_id,
            margin_names=self._names,
            compute_time=0.0,
            estimator=self._estimator,
        )
        for name, value in fields.items():
            is_numbers = isinstance(getattr(self._status, name), np.ndarray)
            setattr(self._status, name, np.array(value, dtype=float) if is_numbers else value)
        self._write(STATUS, tick.time, self._status)
        self._number += 1

    def _record_observations(self, now: float) -> None:
        for act, message in self._seen:
            if message is not None:
                self._write(act.source, now, message, act.key)
        entry = Entry(self._entries, self._number, self._config_id, [act for act, _ in self._seen])
        self._write(JOURNAL, now, standard_types().types[TEXT_TYPE](entry.text()))
        self._seen, self._entries = [], self._entries + 1

    def _write(self, name: str, now: float, message: Any, stamp: int = 0) -> None:
        logged = self._start + round(now * 1e9)
        if hasattr(message, "header"):
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp or logged, 10**9)
        self.writer.write_message(f"/{name}", logged, message)


def blank_message(kind: str) -> Any:
    """A ``rosbags`` message of a standard type, with every field zero or empty."""
    types = standard_types()
    return types.types[kind](*(_blank_field(*field) for _, field in types.fielddefs[kind][1]))


def _blank_field(node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.NAME:
        return blank_message(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
    element, length = detail[0], detail[1] if node == Nodetype.ARRAY else 0
    if element[0] == Nodetype.NAME or element[1][0] == "string":
        return [_blank_field(*element) for _ in range(length)]
    return np.zeros(length, _DTYPES.get(element[1][0], element[1][0]))


def _blank_for(topic: Topic) -> Any:
    if topic.type_name not in standard_types().types:
        raise ConfigError(
            f"{topic.type_parameter}: without ROS only standard types can be recorded, and {topic.type_name} is not "
            "one; record `drbcbf demo` instead"
        )
    blank = blank_message(topic.type_name)
    topic.check(blank, writing=True)
    return blank
