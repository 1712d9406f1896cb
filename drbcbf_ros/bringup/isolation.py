"""Keeping simulated commands away from real robots: a ROS domain of the run's own, on this machine only."""

import os
import random
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from drbcbf_ros.core.errors import DrbcbfError

DOMAINS = range(1, 102)  # not the default domain, and with DDS ports below those that Linux hands out at random

# Each of these can reach other machines whatever the discovery range says.
_WAYS_OUT = (
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
# The middlewares that are known to keep to the discovery range. Others, such as rmw_zenoh, ignore it.
_CONFINED = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp", "rmw_fastrtps_dynamic_cpp")
_PARTICIPANTS = 32  # how many of a domain's participant ports are looked at
PROFILE = Path(__file__).with_name("announcements.xml")


def local_environment(
    domain: int, base: Mapping[str, str] = os.environ, profile: Path | None = PROFILE
) -> dict[str, str]:
    """``base``, changed so that a node started in it talks in ``domain`` and to this machine alone.

    ``profile`` holds its settings for Fast DDS.
    """
    environment = {name: value for name, value in base.items() if name not in _WAYS_OUT}
    if profile is not None:  # Fast DDS 2 knows only the first name, and with 3 that draws a warning
        name = "FASTRTPS" if _installed(base, "share/fastrtps") else "FASTDDS"
        environment[f"{name}_DEFAULT_PROFILES_FILE"] = str(profile)
    environment["ROS_DOMAIN_ID"] = str(domain)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if base.get("ROS_DISTRO") == "humble":  # later distributions warn about this one
        environment["ROS_LOCALHOST_ONLY"] = "1"
    if middleware := _confined_middleware(base):
        environment["RMW_IMPLEMENTATION"] = middleware
    return environment


def _confined_middleware(base: Mapping[str, str]) -> str:
    """The middleware to use in place of the one that ROS would pick, or "" if that will do.

    If none that will do is installed, this names one all the same: the nodes must fail rather than go unconfined.
    """
    installed = _installed(base, "share/ament_index/resource_index/rmw_typesupport") - {"rmw_implementation"}
    possible = {base["RMW_IMPLEMENTATION"]} if base.get("RMW_IMPLEMENTATION") else installed
    if possible.issubset(_CONFINED):
        return ""
    return next((name for name in _CONFINED if name in installed), _CONFINED[0])


def _installed(base: Mapping[str, str], folder: str) -> set[str]:
    """The names in this folder of any ROS prefix."""
    prefixes = filter(None, base.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return {path.name for prefix in prefixes for path in Path(prefix, folder).glob("*")}


@contextmanager
def private_domain() -> Iterator[int]:
    """Reserve a domain that is not the caller's, not reserved by another run, and has no DDS participant here."""
    callers = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0")
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        with socket.socket(socket.AF_UNIX) as reservation:
            # A name in the abstract namespace is released however its owner ends, and leaves no file.
            if str(domain) != callers and _bind(reservation, f"\0drbcbf_ros/domain/{domain}") and not in_use(domain):
                yield domain
                return
    raise DrbcbfError(f"every ROS domain from {DOMAINS[0]} to {DOMAINS[-1]} is in use on this machine; end some runs")


def in_use(domain: int) -> bool:
    """Whether something on this machine holds one of the domain's discovery ports, as RTPS numbers them."""
    for participant in range(_PARTICIPANTS):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            if not _bind(probe, ("127.0.0.1", 7410 + 250 * domain + 2 * participant)):
                return True
    return False


def _bind(endpoint: socket.socket, address: str | tuple[str, int]) -> bool:
    try:
        endpoint.bind(address)
    except OSError:
        return False
    return True
