"""Starting, lifecycle transitions, signals and exceptions, with real nodes over DDS."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from filter_rig import BACKUP, STOP, Rig, rate, rules, torque, torque_of
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from ros_harness import ros_world, values_of

from drbcbf_ros.parameters.config import config_path

NODE = (sys.executable, "-m", "drbcbf_ros.nodes.filter")
PARKED = [0.0, -0.5, 0.0]

# The real node, with faults that a primary command sets off by its x.
SABOTAGED = """
import sys, time
from drbcbf_ros.core.gated import GatedFilter
from drbcbf_ros.nodes.filter import main
from drbcbf_ros.nodes.filter.cdr import Writer
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.machine import Runtime

step, take, update, time_ns = GatedFilter.step, Runtime.on_command, DisturbanceEstimator.update, time.time_ns

def on_command(self, now, values, age):
    if values[0] == 0.4:
        time.time_ns = lambda: time_ns() - 3600 * 10**9
    return 1 / 0 if values[0] == 0.2 else take(self, now, values, age)

GatedFilter.step = lambda self, x, u, time=None: 1 / 0 if u[0] == 0.1 else step(self, x, u, time)
DisturbanceEstimator.update = lambda self, tick: 1 / 0 if tick.command[0] == 0.3 else update(self, tick)
Runtime.on_command, write = on_command, Writer.publish
Writer.publish = lambda self, values, *header: 1 / 0 if values[0] == 0.5 else write(self, values, *header)
sys.exit(main())
"""


@pytest.fixture
def world(tmp_path):
    with ros_world(tmp_path) as world:
        yield world


def assert_ends_cleanly_on_the_stop_command(rig):
    assert rig.world.finish(rig.process) == 0
    last = rig.status.next(lambda status: "shutting down" in status.reason, since=0)
    assert rig.sent_with(last) is rig.safe[-1]
    assert (last.mode, torque_of(rig.safe[-1])) == (STOP, PARKED)
    assert "Traceback" not in rig.process.log


def test_only_the_middlewares_timer_thread_is_deferred(world):
    rig = Rig(world, "craft", {})
    rig.cruise()
    for thread in Path(f"/proc/{rig.process.popen.pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):  # the thread that awaits the check may end
            is_timer = (thread / "comm").read_text().startswith("dds.ev.")
            assert os.sched_getscheduler(int(thread.name)) == (os.SCHED_BATCH if is_timer else os.sched_getscheduler(0))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_even_if_repeated_puts_out_the_stop_command(world, number):
    rig = Rig(world, "craft", {"stop_command": PARKED})
    rig.cruise()
    rig.process.may_end = True
    world.until(lambda: rig.process.signal(number) or rig.process.popen.poll() is not None)
    assert_ends_cleanly_on_the_stop_command(rig)


def test_a_signal_during_start_up_ends_it_cleanly(world, tmp_path):
    model = tmp_path / "slow.py"
    model.write_text(
        "import os, signal\n"
        "from drbcbf_ros.models.spacecraft import Spacecraft\n"
        "os.kill(os.getpid(), signal.SIGINT)\n"
        "class Slow(Spacecraft): pass\n"
    )
    process = world.drbcbf("filter", "spacecraft", "--set", f"model={model}")
    assert world.finish(process) == 0
    assert "Traceback" not in process.log


def test_a_manager_takes_it_through_its_life(world):
    command = (*NODE, "--ros-args", "--params-file", config_path("spacecraft"))
    rig = Rig(world, "craft", {"autostart": False, "stop_command": PARKED}, command=command)
    assert world.lifecycle_state(rig.name) == "unconfigured"
    assert not world.transition(rig.name, "activate")

    assert rig.set({"command.fields": ["torque.x", "torque.y", "torque.w"]}).successful
    assert not world.transition(rig.name, "configure")
    assert "there is no field 'w'" in rig.process.log
    assert rig.set({"command.fields": ["torque.x", "torque.y", "torque.z"]}).successful
    assert world.transition(rig.name, "configure")
    rig.state.message = rate()
    rig.says("filter", "not active")
    assert not rig.safe

    assert world.transition(rig.name, "activate")
    rig.cruise()
    assert world.transition(rig.name, "deactivate")
    last = rig.status.next(lambda status: "deactivated" in status.reason, since=0)
    rig.says("filter", "STOP: the node was deactivated")
    assert rig.sent_with(last) is rig.safe[-1]
    assert torque_of(rig.safe[-1]) == PARKED

    assert all(world.transition(rig.name, label) for label in ("cleanup", "configure", "activate"))
    rig.cruise()
    rig.process.may_end = True
    assert world.transition(rig.name, "shutdown")
    assert_ends_cleanly_on_the_stop_command(rig)


def test_nav2s_manager_can_take_over_a_node_that_started_itself(world):
    """It asks by number, and wants each answer followed by the state that it leads to."""
    rig = Rig(world, "craft")
    rig.cruise()

    def ask(number):
        request = ChangeState.Request(transition=Transition(id=number))
        return world.call(ChangeState, f"{rig.name}/change_state", request).success, world.lifecycle_state(rig.name)

    assert [ask(number) for number in (Transition.TRANSITION_CLEANUP, 200)] == [(False, "active")] * 2
    assert ask(Transition.TRANSITION_CONFIGURE) == (True, "inactive")
    assert ask(Transition.TRANSITION_ACTIVATE) == (True, "active")
    assert ask(Transition.TRANSITION_CONFIGURE) == (False, "active")
    rig.cruise()
    assert ask(Transition.TRANSITION_DEACTIVATE) == (True, "inactive")
    assert ask(Transition.TRANSITION_CLEANUP) == (True, "unconfigured")
    rig.process.may_end = True
    assert ask(Transition.TRANSITION_UNCONFIGURED_SHUTDOWN) == (True, "finalized")
    assert world.finish(rig.process) == 0


def test_exceptions_and_a_system_clock_that_steps_back_do_not_stop_the_output(world):
    rig = Rig(world, "craft", {"config": "spacecraft"}, command=(sys.executable, "-c", SABOTAGED))
    for trigger, mode, reason in ((0.1, BACKUP, "exception"), (0.5, STOP, "exception"), (0.2, BACKUP, "timeout")):
        rig.cruise()
        rig.primary.message = torque(trigger)
        assert rig.reaches(mode, reason).command[0] <= 0.0
    rig.says("inputs", "exception in taking a message: ZeroDivisionError")
    assert "exception inside the tick: ZeroDivisionError" in rig.process.log

    rig.primary.message = torque(0.3)
    rig.says("filter", "exception in estimating")
    assert rig.catches_up().command[0] == 0.3

    rig.primary.message = torque(0.4)
    rig.status.next(lambda status: status.header.stamp.sec < time.time() - 3000)
    rig.primary.message = rig.state.message = None
    rig.reaches(STOP, "state timeout")
    rig.cruise()
    assert "Traceback" not in rig.process.log


def test_without_filter_status_it_says_so_once_and_diagnostics_stand_in(world):
    plain = "import sys; sys.modules['drbcbf_ros.msg'] = None; from drbcbf_ros.nodes.filter import main; main()"
    rig = Rig(world, "craft", {"config": "spacecraft"}, command=(sys.executable, "-c", plain))
    rig.state.message, rig.primary.message = rate(0.1), torque(0.25)
    facts = values_of(rig.says("filter", "PASS"))
    assert (facts["state"], facts["command"]) == ("[0.1, 0.0, 0.0]", "[0.25, 0.0, 0.0]")
    assert rig.process.log.count("FilterStatus is not generated") == 1
    assert not rig.status


@pytest.mark.parametrize(
    ("ros_args", "words"),
    [
        (rules({"horizion": 2}), "did you mean 'horizon'"),
        (rules({"stop_command": "null"}), "stop_command: is not set"),
        (rules({"state.type": "my_msgs/State", "state.fields": "[a, b, c]"}), "state.type: cannot load"),
        (rules({"qos_overrides./state.subscription.reliability": "sure"}), "one of reliable, best_effort"),
        (["-r", "cmd_primary:=cmd", "-r", "cmd_safe:=cmd"], "both remapped to /cmd"),
        (["--no-such-flag"], "--no-such-flag"),
    ],
)
def test_it_refuses_to_start_on_bad_input_and_says_why(world, ros_args, words):
    process = world.drbcbf("filter", "spacecraft", "--ros-args", *ros_args)
    assert world.finish(process) == 2
    assert words in process.log
    assert "Traceback" not in process.log
