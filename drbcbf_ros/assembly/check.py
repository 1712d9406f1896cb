"""From a config to the verdicts on its assumptions. Apart from `build`, since the prover is slow to import."""

from drbcbf_ros.assembly.build import assemble
from drbcbf_ros.parameters.config import Config
from drbcbf_ros.proof.check import decide
from drbcbf_ros.proof.report import Report


def check(config: Config, effort: float = 1.0) -> Report:
    """``effort`` scales the work that one claim may take."""
    return decide(assemble(config), effort)
