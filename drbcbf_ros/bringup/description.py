"""The processes of a run. The launch files and `drbcbf demo` both start exactly these."""

import importlib.util
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from drbcbf_ros.bringup.isolation import local_environment, private_domain
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.runtime.feeds import feeds_of

PACKAGE = "drbcbf_ros"
FILTER, PRIMARY, RECORDER, SIMULATOR = "filter", "primary", "recorder", "simulator"


def node_name(executable: str) -> str:
    """The name that a process's node has in the ROS graph."""
    return f"drbcbf_{executable}"


@dataclass(frozen=True)
class Process:
    """One node. ``executable`` is its name for ``ros2 run``, and that of its module in ``nodes``."""

    executable: str
    parameters: Mapping[str, str | bool | list[str]]

    @property
    def ros_arguments(self) -> list[str]:
        """What follows ``--ros-args``. JSON's quotes keep a path text, whatever is in it."""
        rules = (f"{name}:={json.dumps(value, ensure_ascii=False)}" for name, value in self.parameters.items())
        return [argument for rule in rules for argument in ("--param", rule)]


@dataclass(frozen=True)
class Simulation:
    """A simulated closed loop. It is over when any of its processes ends, normally the simulator."""

    processes: tuple[Process, ...]
    environment: dict[str, str]
    domain: int
    folder: Path  # scratch space that goes with the simulation
    trace: Path  # where the simulator writes its samples

    @property
    def whereabouts(self) -> str:
        """The variables that another process needs to watch it."""
        names = ("ROS_DOMAIN_ID", "RMW_IMPLEMENTATION")
        return " ".join(f"{name}={self.environment[name]}" for name in names if self.environment.get(name))


def simulated(
    config: Config, *, standard: bool = False, duration: float | str | None = None, disturbance: str | None = None
) -> Config:
    """The config with the options that every kind of simulated run takes."""
    changes = {"simulation.duration": duration, "simulation.disturbance": disturbance}
    config = config.updated({name: value for name, value in changes.items() if value is not None})
    return config.standard() if standard else config


def filter_processes(
    config_file: Path, record: str = "", *, in_simulation: bool = False, **parameters: bool
) -> list[Process]:
    """The filter and, if ``record`` names a new bag, the recorder. ``parameters`` go to both."""
    shared: dict[str, str | bool] = {"config": os.path.abspath(config_file), **parameters}
    processes = [Process(FILTER, shared)]
    if record:
        from drbcbf_ros.bags.writer import require_new  # rosbags is slow to import

        own: dict[str, str | bool] = {"record": str(require_new(record)), "in_simulation": in_simulation}
        processes.append(Process(RECORDER, shared | own))
    return processes


@contextmanager
def simulation(config: Config, record: str = "", domain: int | None = None) -> Iterator[Simulation]:
    """Describe the simulator, the primary controller and ``filter_processes``, in ``domain`` or one of their own."""
    with tempfile.TemporaryDirectory(prefix="drbcbf-") as scratch, private_domain() as reserved:
        folder, domain = Path(scratch), reserved if domain is None else domain
        config_file, trace = folder / "config.yaml", folder / "trace.jsonl"
        config_file.write_text(config.updated({"autostart": True, **_mounts(config)}).to_yaml(), encoding="utf-8")
        listeners = filter_processes(config_file, record, in_simulation=True)
        names = [node_name(process.executable) for process in listeners]
        primary = Process(PRIMARY, {"config": str(config_file), "wait_for": names})
        names = [node_name(PRIMARY), *names]
        simulator = Process(SIMULATOR, {"config": str(config_file), "wait_for": names, "trace": str(trace)})
        yield Simulation((simulator, primary, *listeners), local_environment(domain), domain, folder, trace)


def _mounts(config: Config) -> dict[str, tuple[float, ...]]:
    """An install from PyPI has no transforms' message, so there the filter is told where the simulated laser is."""
    scans = [] if importlib.util.find_spec("tf2_msgs") else [feed for feed in feeds_of(config) if feed.kind == "scan"]
    return {f"sources.{feed.name}.mount": config["simulation.laser.mount"] for feed in scans if feed.mount is None}
