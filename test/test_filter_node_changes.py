"""Live changes of parameters, and the config's standing, with real nodes over DDS."""

import math
import zlib

import pytest
from filter_rig import BACKUP, FILTERED, PASS, STOP, Rig, rate, torque
from rcl_interfaces.srv import SetParametersAtomically
from ros_harness import LATCHED, ros_world, setting, values_of
from std_msgs.msg import String

from drbcbf_ros.config import config_from_text

# Loading it waits, in any process, for as long as a file is there.
GATED_MODEL = """
import pathlib, time
from drbcbf_ros.models.spacecraft import Spacecraft

gate = pathlib.Path(__file__).with_name("gate")
while gate.exists():
    gate.with_name("waiting").touch()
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


def test_the_old_values_rule_until_a_slow_change_is_ready(rig):
    world = rig.world
    rig.drive(rate(), torque(0.75))
    (world.folder / "gate").touch()
    request = setting({"plant.max_torque": 0.5})
    answer = world.request(SetParametersAtomically, f"{rig.name}/set_parameters_atomically", request)
    world.until((world.folder / "waiting").exists)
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


def test_an_unproved_config_runs_and_is_reported(tmp_path):
    with ros_world(tmp_path) as world:
        rig = Rig(world, "craft", {"proof": "report"})
        rig.cruise()
        world.until(lambda: "standing of the config: refuted" in rig.process.log)
        rig.diagnostics.take(2)
        status = rig.says("assumptions", "")
        assert (values_of(status)["standing"], status.level) == ("refuted", b"\x01")
        rig.reaches(PASS)


def test_a_required_proof_keeps_an_unproved_config_out_at_the_start_and_later(tmp_path):
    with ros_world(tmp_path) as world:
        rig = Rig(world, "craft", {"proof": "require", "disturbance_bound": 0.5}, config="spacecraft_certified")
        rig.state.message, rig.primary.message = rate(), torque(0.25)
        rig.reaches(STOP, "is not proved")
        assert {status.mode for status in rig.status} == {STOP}

        assert rig.set({"disturbance_bound": 0.05}).successful
        rig.reaches(PASS)
        refusal = rig.set({"disturbance_bound": 0.5})
        assert not refusal.successful and "proof is 'require'" in refusal.reason
        rig.reaches(PASS)
        assert values_of(rig.says("assumptions", ""))["standing"] == "proved"

        rig.state.message = None
        assert rig.reaches(BACKUP).hold_exceeded
        rig.says("assumptions", "exceeds max_hold")
