"""What the velocity tube assumes of an arm. An arm that does not meet the first three is refused when it is built."""

from __future__ import annotations

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.proof.report import PROVED, UNKNOWN, Verdict
from drbcbf_ros.tubes.velocity.arm.model import ArmPlant


def verdicts(safety: SafetyFilter, plant: ArmPlant) -> list[Verdict]:
    parts, stops = plant.linkage.parts, "the backup law stops each joint, whatever its lag and tracking error"
    count, bulge = sum(len(part.spheres) for part in parts), max((part.bulge for part in parts), default=0.0)
    touching = ", ".join(f"{parts[a].name} | {parts[b].name}" for a, b in plant.linkage.touching) or "none"
    detail = f"{count} spheres stick out by up to {bulge * 1e3:.0f} mm; left out as always touching: {touching}"
    return [
        Verdict("backup_input", "the backup law stays in the input set", PROVED),
        Verdict("backup_set_invariant", stops, PROVED),
        Verdict("enclosure", "the spheres enclose each link's collision geometry", PROVED, detail),
        _not_empty(safety, plant),
    ]


def _not_empty(safety: SafetyFilter, plant: ArmPlant) -> Verdict:
    """The tube's bounds hold with rounding, so one state at rest that it accepts is a proof."""
    name, claim, least = "invariant_set", "the invariant set C_I is not empty", []
    for pose in plant.model.poses():
        state = pose.tolist() + [0.0] * len(pose)
        result = safety.backup(state)
        if result.in_invariant_set:
            return Verdict(name, claim, PROVED, "it holds the state", state)
        least.append(min(zip(result.margins, safety.constraint_names, strict=True)))
    margin, worst = max(least)
    return Verdict(name, claim, UNKNOWN, f"in the clearest pose that was found, {worst} is {margin:.3g}, even at rest")
