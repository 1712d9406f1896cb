"""The time axis never runs backward, whatever the stamps do."""

from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay_fixtures import SECOND, odometry

from drbcbf_ros.bags.reader import Topic
from drbcbf_ros.replay.timeline import Timeline


def place(entries):
    """The events for (log time, stamp) pairs; one without a stamp is on another topic."""
    messages = [(time, "/cmd" if at is None else "/odom", odometry(at or 0, 0.0)) for time, at in entries]
    bag = SimpleNamespace(messages=lambda _: (entry for entry in messages if entry[1] == "/odom"))
    return list(Timeline(bag, Topic("/odom", "", 1)).events(messages))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 9), st.none() | st.integers(-2, 12)), max_size=20))
def test_every_message_keeps_its_turn(steps):
    entries = [
        (sum(step for step, _ in steps[: i + 1]) * 10**8, at and at * SECOND // 2) for i, (_, at) in enumerate(steps)
    ]
    events = place(entries)
    times = [event.time for event in events]
    assert [event.log_time for event in events] == [time for time, _ in entries]
    assert times == sorted(times) and times[:1] in ([], [0])


def test_other_messages_fall_between_the_stamps_in_proportion():
    events = place([(0, None), (SECOND, 5 * SECOND), (2 * SECOND, None), (5 * SECOND, 6 * SECOND), (6 * SECOND, None)])
    assert [event.time for event in events] == pytest.approx([0, 1, 1.25, 2, 3])


def test_time_goes_on_by_the_log_when_the_stamps_end():
    events = place([(0, SECOND), (SECOND, 2 * SECOND), *((SECOND + i * 10**6, None) for i in range(12_000))])
    assert events[-1].time == pytest.approx(12.999)
