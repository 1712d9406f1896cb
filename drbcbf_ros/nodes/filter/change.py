"""A live change of parameters: at once where that is quick, and otherwise while the old filter goes on ticking."""

from collections.abc import Callable
from functools import partial

from drbcbf_ros.assembly.build import build_filter, redrawn_filter
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.filter import SafetyFilter
from drbcbf_ros.nodes.filter.child import BESIDE, Child, Outcome, recalled
from drbcbf_ros.nodes.filter.loop import Loop
from drbcbf_ros.parameters.config import Config

Wait = Callable[[Callable[[], bool]], None]


def change(loop: Loop, before: Config, config: Config, tick_until: Wait) -> None:
    """Put ``config`` in force. Raises DrbcbfError with the reason to refuse it.

    New shapes are in force before the next tick, unless a proof is required first.
    """
    old = loop.runtime.safety
    redraw = partial(redrawn_filter, config, before, old)
    if config.has_filter_of(before):
        loop.reconfigure(config, old)
    elif config["proof"] != "require" and (safety := redraw()):
        loop.reconfigure(config, safety)
        loop.standing.check(config, safety, redraw)
    else:
        safety, outcome = _prepare(config, redraw, old, tick_until)
        loop.reconfigure(config, safety)
        loop.standing.check(config, safety)
        if outcome is not None:
            loop.standing.settle(outcome)


def _prepare(
    config: Config, redraw: Callable[[], SafetyFilter | None], old: SafetyFilter, tick_until: Wait
) -> tuple[SafetyFilter, Outcome | None]:
    """The new filter, and its standing if that is known by now.

    A child process does what is slow and leaves it in the disk cache. A thread then loads that: even warm it takes
    longer than a tick may be late, and where the cache cannot be written it is as slow as the child was. The velocity
    tube has nothing to derive, compile or search for, and needs no child.
    """
    is_required = config["proof"] == "require"
    found = None if old._settings.tube == "velocity" else _in_a_child(config, is_required, tick_until)

    def build() -> tuple[SafetyFilter, Outcome | None]:
        safety = redraw() or build_filter(config)
        known = None if config["proof"] == "skip" else recalled(safety)
        return safety, found.about(safety) if is_required and found and not known else known

    built = BESIDE.submit(build)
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
