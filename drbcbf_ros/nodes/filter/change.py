"""Building the filter for a live change while the old one goes on ticking."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.nodes.filter.child import Child, Outcome, recalled
from drbcbf_ros.parameters.config import Config

Wait = Callable[[Callable[[], bool]], None]


def prepare(config: Config, old: SafetyFilter, tick_until: Wait) -> tuple[SafetyFilter, Outcome | None]:
    """The new filter, and its standing if that is known by now. Raises DrbcbfError with the reason to refuse it.

    A child process does what is slow and leaves it in the disk cache. A thread then loads that: even warm it takes
    longer than a tick may be late, and where the cache cannot be written it is as slow as the child was. The velocity
    tube has nothing to derive, compile or search for, and needs no child.
    """
    is_required = config["proof"] == "require"
    found = None if old._settings.tube == "velocity" else _in_a_child(config, is_required, tick_until)
    built: Future[tuple[SafetyFilter, Outcome | None]] = Future()

    def build() -> None:
        try:
            safety = build_filter(config)
            known = None if config["proof"] == "skip" else recalled(safety)
            built.set_result((safety, found.about(safety) if is_required and found and not known else known))
        except Exception as error:
            built.set_exception(error)

    Thread(target=build).start()  # no daemon: an exit under it could abort inside CasADi
    tick_until(built.done)
    safety, outcome = built.result()
    if (safety.plant.states, safety.plant.inputs) != (old.plant.states, old.plant.inputs):
        raise ConfigError("the model's states or inputs are no longer those that the node started with; restart it")
    if is_required:
        outcome = outcome or _in_a_child(config, True, tick_until).about(safety)
        if outcome.standing != "proved":
            why = outcome.error or outcome.headline
            raise ConfigError(f"proof is 'require', and the changed config is {outcome.standing}: {why}")
    return safety, outcome


def _in_a_child(config: Config, prove: bool, tick_until: Wait) -> Outcome:
    child = Child(config, prove=prove, urgent=True)
    try:
        tick_until(lambda: child.outcome is not None)
    finally:
        child.cancel()
    outcome = child.outcome or Outcome("cancelled")
    if outcome.error:
        raise ConfigError(outcome.error)
    return outcome
