"""The status's own serialiser, read back by the middleware's."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.core.result import Mode
from drbcbf_ros.nodes.filter.status_bytes import status_bytes
from drbcbf_ros.nodes.messages import status_class
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.disturbance import DisturbanceEstimator
from drbcbf_ros.runtime.status import status_fields
from drbcbf_ros.runtime.tick import Tick
from drbcbf_ros.runtime.topics import stamp_of

TYPES = {name: kind for name, kind in status_class().get_fields_and_field_types().items() if name != "header"}
TEXTS = st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=9)
VALUES = {
    "boolean": st.booleans(),
    "double": st.floats(),
    "string": TEXTS,
    "sequence<double>": st.lists(st.floats(), max_size=4),
    "sequence<string>": st.lists(TEXTS, max_size=4),
    **{f"uint{bits}": st.integers(0, 2**bits - 1) for bits in (8, 32, 64)},
}


def test_the_fields_come_in_the_order_of_the_message():
    config = load_config("spacecraft")
    tick, estimator = Tick(np.zeros(3), Mode.STOP, ""), DisturbanceEstimator(config, build_plant(config))
    fields = status_fields(tick, number=0, config_id=0, margin_names=(), compute_time=0.0, estimator=estimator)
    assert list(fields) == list(TYPES)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.data(), st.integers(0, 2**31 * 10**9 - 1))
def test_any_status_arrives_as_it_was_written(data, stamp):
    fields = {name: data.draw(VALUES[kind]) for name, kind in TYPES.items()}
    fields["active_taus"] = [data.draw(st.floats()) for _ in fields["active_names"]]
    message = deserialize_message(status_bytes(fields, stamp), status_class())
    assert (stamp_of(message), message.header.frame_id) == (stamp, "")
    for name, value in fields.items():
        np.testing.assert_equal(type(value)(getattr(message, name)), value, name)
