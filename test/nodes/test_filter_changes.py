"""Live changes of parameters, and the config's standing, with real nodes over DDS."""

import math
import signal
import zlib
from pathlib import Path

import numpy as np
import pytest
from filter_rig import BACKUP, FILTERED, NO_HURRY_TO_STOP, PASS, STOP, Rig, rate, torque
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from ros_harness import LATCHED, diagnostic, ros_world, setting, values_of
from std_msgs.msg import String

from drbcbf_ros.assembly.check import check
from drbcbf_ros.parameters.config import config_from_text, load_config

# Loading it waits, in any process, for as long as a file is there.
GATED_MODEL = """
import os, pathlib, time
from drbcbf_ros.models.spacecraft import Spacecraft

gate = pathlib.Path(__file__).with_name("gate")
if gate.exists():
    gate.with_name("new").write_text(str(os.getpid()))
    gate.with_name("new").rename(gate.with_name("waiting"))
while gate.exists():
    time.sleep(0.01)

class Gated(Spacecraft):
    pass
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changes")
    (folder / "gated.py").write_text(GATED_MODEL)
    with ros_world(folder) as world:
        rig = Rig(world, "craft", {"model": folder / "gated.py", "stop_command": [0.0, 0.0, 0.25]})
        rig.cruise()
        yield rig


def begin_slow_change(rig, values):
    (rig.world.folder / "gate").touch()
    answer = rig.world.request(SetParametersAtomically, f"{rig.name}/set_parameters_atomically", setting(values))
    rig.world.until((rig.world.folder / "waiting").exists)
    return answer


def is_running(process_id):
    try:
        return ") Z " not in Path(f"/proc/{process_id}/stat").read_text()
    except OSError:
        return False


def test_the_old_values_rule_until_a_slow_change_is_ready(rig):
    world = rig.world
    rig.drive(rate(), torque(0.75))
    answer = begin_slow_change(rig, {"plant.max_torque": 0.5})
    rig.status.take(20)
    before = rig.drive(rate(), torque(0.625))
    rig.status.next(lambda status: status.command[0] == 0.625)
    assert not answer.done()

    (world.folder / "gate").unlink()
    world.until(answer.done)
    assert answer.result().result.successful
    after = rig.reaches(FILTERED)
    assert after.command[0] == pytest.approx(0.5)
    assert world.get_parameter(rig.name, "plant.max_torque") == 0.5

    late_listener = world.listen(String, "/craft/filter_config", LATCHED)
    for status, limit in ((before, 1.0), (after, 0.5)):
        text = late_listener.next(lambda m, status=status: zlib.crc32(m.data.encode()) == status.config_id, since=0)
        assert config_from_text(text.data, "topic")["plant.max_torque"] == limit


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"disturbance_bound": -1.0}, "at least 0"),
        ({"disturbance_bound": math.nan}, "finite"),
        ({"disturbance_bound": None}, "cannot be unset"),
        ({"disturbance_bond": 0.2}, "did you mean 'disturbance_bound'"),
        ({"plant.max_rate": -1.0}, "plant.max_rate"),
        ({"plant.max_torque": 0.125}, "stop_command"),
        ({"stop_command": [0.0, 9.0, 0.0]}, "outside the input set"),
        ({"command_timeout": 9.0, "horizon": 2.0}, "'horizon' cannot change"),
        ({"model": "other.py"}, "only be set when the node starts"),
        ({"use_sim_time": 1}, "type"),
    ],
)
def test_a_bad_change_is_refused_with_its_reason_and_changes_nothing(rig, values, reason):
    in_force = rig.drive(rate(), torque(0.25)).config_id
    shown = [rig.world.get_parameter(rig.name, name) for name in values]
    result = rig.set(values)
    assert not result.successful
    assert reason in result.reason
    assert [rig.world.get_parameter(rig.name, name) for name in values] == shown
    assert rig.status.take(3)[-1].config_id == in_force


def test_numbers_may_come_as_integers_or_as_text(rig):
    values = {"watchdog_rate": 40, "prediction_time": "5e-06", "stop_command": "[0, 0.125, 0]", "horizon": 1.75}
    assert rig.set(values).successful
    rig.state.message = None
    rig.status.next(lambda status: status.mode == STOP and list(status.command) == [0.0, 0.125, 0.0])


def test_a_signal_does_not_wait_for_a_slow_change(tmp_path):
    (tmp_path / "gated.py").write_text(GATED_MODEL)
    with ros_world(tmp_path) as world:
        rig = Rig(world, "craft", {"model": tmp_path / "gated.py"})
        rig.cruise()
        begin_slow_change(rig, {"plant.max_torque": 0.5})
        child = int((tmp_path / "waiting").read_text())
        rig.process.signal(signal.SIGTERM)
        assert world.finish(rig.process) == 0
        assert rig.status.next(lambda status: "shutting down" in status.reason, since=0).mode == STOP
        world.until(lambda: not is_running(child), "the child process to end")


def test_no_tick_runs_between_taking_a_new_fence_and_keeping_it(tmp_path):
    """The node takes a request's values one by one, so a tick under the first alone ran while the next was applied."""
    ring = np.exp(1j * np.arange(50) * math.tau / 50)
    shapes = {
        "plant.obstacles": np.c_[ring.real - 20, ring.imag, np.full(50, 0.1)].ravel().tolist(),
        "plant.fence": np.c_[50 * ring.real - 49.8, 50 * ring.imag].ravel().tolist(),  # 5 cm ahead
    }
    with ros_world(tmp_path) as world:
        rig = Rig(world, "base", {"proof": "report"}, config="ground_robot", types=(Odometry, Twist, Twist))
        old = rig.drive(Odometry(), Twist(linear=Vector3(x=0.5))).config_id
        request = SetParameters.Request(parameters=setting({"command_timeout": 0.75, **shapes}).parameters)
        assert all(one.successful for one in world.call(SetParameters, f"{rig.name}/set_parameters", request).results)
        last = rig.reaches(FILTERED).config_id
        assert {status.config_id for status in rig.status} == {old, last}
        assert all(status.command[0] < 0.45 for status in rig.status if status.config_id == last)

        assert rig.set({"plant.obstacles": [0.0, 0.0, 500.0]}).successful
        assert values_of(rig.says("assumptions", "is not empty"))["standing"] == "unknown"
        assert "must be convex" in rig.set({"plant.fence": [0, 0, 1, 1, 1, 0, 0, 1]}).reason


def test_an_unproved_config_runs_and_is_reported(tmp_path):
    report = check(load_config("spacecraft"))  # it fills the cache too: the node's own check yields to all other work
    with ros_world(tmp_path) as world:
        rig = Rig(world, "craft", {"proof": "report"})
        rig.cruise()
        status = rig.says("assumptions", report.headline())
        assert "standing of the config: refuted" in rig.process.log
        assert (values_of(status)["standing"], status.level) == ("refuted", b"\x01")
        rig.reaches(PASS)


def test_a_required_proof_keeps_an_unproved_config_out_at_the_start_and_later(tmp_path):
    assert check(load_config("spacecraft_certified", {"disturbance_bound": 0.5})).standing != "proved"
    with ros_world(tmp_path) as world:
        parameters = NO_HURRY_TO_STOP | {"proof": "require", "disturbance_bound": 0.5}
        rig = Rig(world, "craft", parameters, config="spacecraft_certified")
        rig.state.message, rig.primary.message = rate(), torque(0.25)
        rig.reaches(STOP, "is not proved")
        assert {status.mode for status in rig.status} == {STOP}

        assert rig.set({"disturbance_bound": 0.05}).successful
        rig.reaches(PASS)
        refusal = rig.set({"disturbance_bound": 0.5})
        assert not refusal.successful and "proof is 'require'" in refusal.reason
        rig.reaches(PASS)
        rig.diagnostics.next(lambda array: values_of(diagnostic(array, "assumptions"))["standing"] == "proved")

        rig.state.message = None
        rig.status.next(lambda status: status.mode == BACKUP and status.hold_exceeded)
        rig.says("assumptions", "exceeds max_hold")


EDITED_AT_START = """
import pathlib
from drbcbf_ros.models.spacecraft import CertifiedSpacecraft

was_edited = (sign := pathlib.Path(__file__).with_name("edited")).exists()
sign.touch()

class Edited(CertifiedSpacecraft):
    def backup(self, x, p):
        return super().backup(x, p) * (1.0 if was_edited else 0.999)
"""


def test_a_proof_of_a_model_that_was_edited_since_is_not_the_running_ones(tmp_path):
    assert check(load_config("spacecraft_certified")).standing == "proved"
    (tmp_path / "model.py").write_text(EDITED_AT_START)
    with ros_world(tmp_path) as world:
        rig = Rig(world, "craft", {"proof": "require", "model": tmp_path / "model.py"}, config="spacecraft_certified")
        rig.drive(rate(), torque(0.25), STOP)
        assert values_of(rig.says("assumptions", "have changed since"))["standing"] == "unknown"
        rig.reaches(STOP, "is not proved")
