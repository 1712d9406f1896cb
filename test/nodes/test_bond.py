"""The heartbeat. The ROS wheels have no ``bond`` package, so its one message stands in as a plain record."""

from types import SimpleNamespace

from std_msgs.msg import Header

from drbcbf_ros.nodes.filter import bond


def test_each_activation_beats_under_a_new_name_and_ends_with_a_farewell(monkeypatch):
    sent = []
    publisher = SimpleNamespace(publish=lambda status: sent.append((status.id, status.instance_id, status.active)))
    node = SimpleNamespace(
        get_name=lambda: "guard",
        create_publisher=lambda kind, topic, depth: topic == "bond" and publisher,
        get_clock=lambda: SimpleNamespace(now=lambda: SimpleNamespace(nanoseconds=1)),
    )
    monkeypatch.setattr(bond, "message_class", lambda name: lambda **fields: SimpleNamespace(header=Header(), **fields))
    beating = bond.Bond(node)
    for start in (0.0, 10.0):
        beating.beat_if_due(start)
        beating.form()
        for step in range(16):
            beating.beat_if_due(start + step / 16)
        beating.end()
        beating.end()
    first, second = sent[0][1], sent[-1][1]
    assert first != second
    assert sent == [("guard", name, active) for name in (first, second) for active in [True] * 8 + [False]]
