"""The message sections of a config."""

import pytest
from geometry_msgs.msg import Twist, Vector3Stamped

from drbcbf_ros.assembly.build import build_plant, stop_command_of
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.nodes.messages import message_class
from drbcbf_ros.parameters.config import load_config, shipped_configs
from drbcbf_ros.runtime.topics import stamp_of, topics_of


def topics(name, overrides=None):
    config = load_config(name, overrides)
    return topics_of(config, build_plant(config))


@pytest.mark.parametrize("name", shipped_configs())
def test_a_shipped_config_fits_its_messages_and_stops_in_time(name):
    config, found = load_config(name), topics(name)
    for topic in (*found.states, found.primary, found.safe):
        topic.check(message_class(topic.type_name)(), writing=True)
    plant = build_plant(config)
    assert stop_command_of(config, plant).tolist() == list(config["stop_command"] or plant.implied("stop_command"))
    assert max(config["state_timeout"], config["command_timeout"]) <= 0.5
    assert config["state_timeout"] + config["prediction_time"] + 1 / config["watchdog_rate"] <= 2.0


def test_one_parameter_switches_both_command_topics_to_the_stamped_type():
    found = topics("ground_robot", {"command.type": "TwistStamped"})
    assert found.primary.type_name == found.safe.type_name == "geometry_msgs/msg/TwistStamped"


def test_the_output_may_have_a_type_and_fields_of_its_own():
    safe = topics("spacecraft", {"output.type": "Twist", "output.fields": ["linear.z", "linear.y", "linear.x"]}).safe
    linear = safe.write(Twist(), [1.0, 2.0, 3.0]).linear
    assert (linear.x, linear.y, linear.z) == (3.0, 2.0, 1.0)


def test_the_state_is_shared_out_among_its_topics():
    fields = ["gyro:angular_velocity.x", "y", "gyro:angular_velocity.z"]
    gyro, state = topics("spacecraft", {"state.fields": fields, "state_topics.gyro.type": "Imu"}).states
    assert (gyro.name, gyro.type_name, gyro.indices) == ("gyro", "sensor_msgs/msg/Imu", (0, 2))
    assert (state.name, state.indices) == ("state", (1,))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"state.fields": ["x", "y"]}, "state.fields: lists 2 .* 3 states"),
        ({"command.fields": ["torque.x"]}, "command.fields: lists 1 .* needs 3"),
        ({"output.type": "no type"}, "output.type: .* not a message type"),
        ({"state.fields": ["x", "y", "gyro:z"]}, "state_topics.gyro.type"),
        ({"state_topics.gyro.type": "Imu"}, "no entry of state.fields reads it"),
        ({"state_topics.cmd_safe.type": "Imu"}, "already has a topic"),
    ],
)
def test_a_faulty_section_is_refused_by_name(overrides, words):
    with pytest.raises(ConfigError, match=words):
        topics("spacecraft", overrides)


def test_only_another_named_frame_is_refused():
    (state,), message = topics("spacecraft", {"state.frame": "body"}).states, Vector3Stamped()
    for message.header.frame_id in ("body", "/body", ""):
        assert state.read(message) == [0.0, 0.0, 0.0]
    message.header.frame_id = "world"
    with pytest.raises(InputError, match="'world', not 'body'"):
        state.read(message)


def test_a_missing_stamp_reads_as_zero():
    message = Vector3Stamped()
    message.header.stamp.sec, message.header.stamp.nanosec = 2, 5
    assert (stamp_of(message), stamp_of(Twist())) == (2_000_000_005, 0)
