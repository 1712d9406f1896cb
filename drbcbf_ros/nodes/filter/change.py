"""Building the filter for a live change while the old one goes on ticking."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.nodes.filter.child import Child, Outcome
from drbcbf_ros.parameters.config import Config

Wait = Callable[[Callable[[], bool]], None]


def prepare(config: Config, old: SafetyFilter, tick_until: Wait) -> tuple[SafetyFilter, Outcome | None]:
    """The new filter, and its proof if the config requires one. Raises DrbcbfError with the reason to refuse it.

    A child process does what is slow and leaves it in the disk cache. A thread then loads that: even warm it takes
    longer than a tick may be late, and where the cache cannot be written it is as slow as the child was.
    """
    prove = config["proof"] == "require"
    child = Child(config, prove=prove, urgent=True)
    try:
        tick_until(lambda: child.outcome is not None)
    finally:
        child.cancel()
    outcome = child.outcome or Outcome("cancelled")
    if outcome.error:
        raise ConfigError(outcome.error)
    if prove and outcome.standing != "proved":
        raise ConfigError(f"proof is 'require', and the changed config is {outcome.standing}: {outcome.headline}")

    built: Future[SafetyFilter] = Future()

    def build() -> None:
        try:
            built.set_result(build_filter(config))
        except Exception as error:
            built.set_exception(error)

    Thread(target=build).start()  # no daemon: an exit under it could abort inside CasADi
    tick_until(built.done)
    safety = built.result()
    if (safety.plant.states, safety.plant.inputs) != (old.plant.states, old.plant.inputs):
        raise ConfigError("the model's states or inputs are no longer those that the node started with; restart it")
    return safety, outcome if prove else None
