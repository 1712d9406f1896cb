"""Parameters that reach every node, under ``/**`` or from a launch file, and are meant for other ones."""

import difflib
import logging
from collections.abc import Collection, Mapping
from typing import Any

# What Nav2's servers take, and users therefore set for all nodes at once.
NAV2_WIDE = frozenset(
    {
        "allow_parameter_qos_overrides",
        "autostart_node",
        "bond_disable_heartbeat_timeout",
        "bond_heartbeat_period",
        "enable_stamped_cmd_vel",
        "introspection_mode",
        "service_introspection_mode",
        "use_realtime_priority",
    }
)
_LIKENESS = 0.8  # from which a name counts as a slip of the finger

_log = logging.getLogger("drbcbf_ros")


def is_foreign(name: str, known: Collection[str]) -> bool:
    """Whether a name is none of ``known``, in none of their groups, and no misspelling of one either."""
    if name in known or name in NAV2_WIDE:
        return name not in known
    groups = {each.partition(".")[0] for each in known}
    return not difflib.get_close_matches(name.lower().partition(".")[0], groups, n=1, cutoff=_LIKENESS)


def without_foreign(
    sections: Mapping[str, Mapping[str, Any]], known: Collection[str], origin: str
) -> dict[str, dict[str, Any]]:
    """A file's sections, less what ``/**`` holds for other nodes.

    Where ``/**`` is all of a config, an unknown name stays, and is refused: it may be a limit under the wrong name.
    """
    common = sections.get("/**", {})
    foreign = {name for name in common if is_foreign(name, known)}
    is_all_of_a_config = len(sections) == 1 and common.keys() - foreign - {"use_sim_time"}
    if is_all_of_a_config:
        foreign &= NAV2_WIDE
    elif passed_over := sorted(foreign - NAV2_WIDE):
        _log.warning("%s: taken as meant for other nodes, under '/**': %.200s", origin, ", ".join(passed_over))
    return {
        node: {name: value for name, value in section.items() if node != "/**" or name not in foreign}
        for node, section in sections.items()
    }
