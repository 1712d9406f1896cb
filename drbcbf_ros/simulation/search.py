"""Seeded stress episodes by number, and what they find. Findings add up to the same in any order."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.simulation.episode import Episodes
from drbcbf_ros.simulation.scenario import draw


@dataclass
class Findings:
    episodes: int = 0
    violations: int = 0
    min_h: float = float("inf")
    worst_episode: int = 0
    modes: Counter[str] = field(default_factory=Counter)

    def add(self, other: Findings) -> None:
        self.episodes += other.episodes
        self.violations += other.violations
        self.modes.update(other.modes)
        self.min_h, self.worst_episode = min((self.min_h, self.worst_episode), (other.min_h, other.worst_episode))


class Search:
    def __init__(self, config: Config, safety: SafetyFilter, seed: int, duration: float) -> None:
        self.config, self.safety, self.seed, self.duration = config, safety, seed, duration
        self._episodes = Episodes(config, safety)

    def run(self, numbers: range) -> Findings:
        found = Findings()
        for number in numbers:
            scenario = draw(self.config, self.safety, self.seed, number, self.duration)
            summary = self._episodes.run(scenario).summary()
            found.add(Findings(1, int(not summary["safe"]), summary["min_h"], number, Counter(summary["modes"])))
        return found
