"""From messages to dated samples: shared topics, frames, and a coarse simulated clock."""

import math
import random
from contextlib import suppress
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import pytest

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.clock import GRACE, TimeoutClock
from drbcbf_ros.runtime.streams import StaleError, Stream
from drbcbf_ros.runtime.topics import topics_of

EPOCH = 1_700_000_000
JOINTS = {"state.type": "JointState", "state.fields": ["position[a]", "position[b]"]}


@cache
def plant():
    return build_plant(load_config("double_integrator"))


def stream(role="state", **values):
    stamped = {"state.type": "Vector3Stamped", "state.fields": ["x", "y"]}
    stamped |= {"command.type": "Vector3Stamped", "command.fields": ["x"]}
    topics = topics_of(load_config("double_integrator", stamped | values), plant())
    return Stream(topics.states[0] if role == "state" else topics.primary)


def ns(time):
    return EPOCH * 10**9 + round(time * 1e9)


def header(time, frame=""):
    sec, nanosec = divmod(0 if time is None else ns(time), 10**9)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(time, x=0.0, frame=""):
    return SimpleNamespace(header=header(time, frame), vector=SimpleNamespace(x=x, y=0.0))


def joints(time, **positions):
    return SimpleNamespace(header=header(time), name=list(positions), position=list(positions.values()))


def take(source, message, now, **options):
    return source.take(message, now, ns(now), **options)


def test_a_repeated_state_is_refused_unless_stamps_are_opted_out():
    source, trusting = stream(), stream(**{"state.use_stamps": False})
    assert take(source, vector(1.0), 1.25).age == pytest.approx(0.25)
    with pytest.raises(StaleError, match="repeats"):
        take(source, vector(1.0, 5.0), 1.3)
    assert [take(trusting, vector(1.0), now).age for now in (1.25, 9.0)] == [None, None]


def test_a_stated_offset_puts_the_stamps_on_our_clock():
    assert take(stream(**{"state.clock_offset": 4}), vector(1.0), 5.1).age == pytest.approx(0.1)


def test_a_command_under_a_repeated_stamp_is_as_old_as_that_stamp():
    source = stream("command")
    take(source, vector(1.0, 0.5), 1.0)
    assert take(source, vector(1.0, 0.25), 3.0)[:2] == ([0.25], pytest.approx(2.0))


def test_an_old_command_gains_nothing_by_being_sent_twice():
    source = stream("command")
    take(source, vector(10.0), 10.0)
    for index in range(20):
        with pytest.raises(StaleError):
            take(source, vector(5.0 + index // 2 * 0.02, 0.5), 10.01 + index * 0.01)


def test_a_message_with_no_stamp_is_as_old_as_it_has_waited():
    assert take(stream(), vector(None), 5.0, waited=0.75).age == 0.75
    assert take(stream(), vector(4.9), 5.0, waited=0.75).age == pytest.approx(0.1)


def test_messages_from_before_a_clock_jump_are_no_samples_of_what_follows():
    source = stream()
    take(source, vector(30.0), 30.0)
    for index in range(1, 6):
        with pytest.raises(StaleError, match="before the clock jumped"):
            take(source, vector(30.0 + index * 0.02), 2.0 + index * 0.001)
    assert take(source, vector(2.0), 2.01).age == pytest.approx(0.01)


def test_one_change_of_frame_is_a_jump_and_two_frames_in_turn_are_no_state():
    source = stream()
    assert all(take(source, vector(now, frame=frame), now) for now, frame in ((0, "odom"), (1, "/odom"), (2, "map")))
    assert source.frames == ("odom", "map")
    for index in range(50):
        with pytest.raises(InputError, match="between 'map' and 'odom'"):
            take(source, vector(now := 3 + index * 0.1, frame="map" if index % 5 else "odom"), now)
    assert take(source, vector(9.0, frame="map"), 9.0)


def test_other_joints_do_not_disturb_ours_whatever_their_stamps():
    source = stream(**JOINTS)
    for now in (1.0, 1.02, 1.04):
        assert take(source, joints(now + 0.5, finger=math.nan), now) is None
        assert take(source, joints(now, b=2.0, finger=0.0, a=now), now).values == [now, 2.0]


@pytest.mark.parametrize("offset", [0.0, 0.001])
@pytest.mark.parametrize("skipped", [0, 1])
def test_joints_in_separate_messages_make_one_sample_for_each_round(offset, skipped):
    source = stream(**JOINTS)
    messages = [(n * 0.02 + offset * (name == "b"), name, n) for n in range(20) for name in "ab"][skipped:]
    samples = [take(source, joints(at, **{name: n}), at) for at, name, n in messages]
    whole = [sample for sample in samples[3:] if sample]
    assert [sample.values for sample in whole[-18:]] == [[n, n] for n in range(2, 20)]
    assert max(sample.age for sample in whole) == pytest.approx(offset, abs=1e-6)


@pytest.mark.parametrize("stamp", [0.0, None], ids=["frozen", "silent"])
def test_one_dead_joint_stops_the_whole_state(stamp):
    source = stream(**JOINTS)
    take(source, joints(0.0, a=0.0, b=0.0), 0.0)
    take(source, joints(0.0, b=0.0), 0.0)
    for index in range(1, 100):
        now = index * 0.02
        assert take(source, joints(now, a=1.0), now) is None
        if stamp is not None:
            with pytest.raises(StaleError):
                take(source, joints(stamp, b=0.0), now)
    assert source.missing(1.0) == ["position[b]"]


def simulated(stamp_of, rate, seconds=6.0, clock_at=lambda at: at):
    """States at 50 Hz and /clock at 10 Hz, each up to 3 ms late, and /clock the last to start.

    For each state: the true time, ours, and that of the newest sample.
    """
    jitter, source, clock, reading, seen = random.Random(0), stream(), TimeoutClock(0.0), 0.0, []
    events = [(index / 50, "state") for index in range(round(seconds * 50))]
    events += [(index / 10, "clock") for index in range(3, round(seconds * 10))]
    for steady, at, kind in sorted((at / rate + jitter.uniform(0.0, 0.003), at, kind) for at, kind in events):
        if kind == "clock":
            clock.now(reading := 100.0 + clock_at(at), steady)
            continue
        stamp = stamp_of(at)
        now = clock.now(reading, steady, 0.0 if stamp is None else 100.0 + stamp)
        message = vector(None if stamp is None else 100.0 + stamp)
        with suppress(StaleError):
            source.take(message, now, (ns(reading) if reading else 0) + round(clock.ahead * 1e9), clock.step)
        seen.append((at, now, source.time))
    return seen


STAMPS = {"fine": lambda at: at, "read from /clock": lambda at: int(at * 10 + 1e-6) / 10, "none": lambda at: None}


@pytest.mark.parametrize("rate", [0.25, 1.0, 2.0])
@pytest.mark.parametrize("stamps", STAMPS)
def test_a_clock_of_10_hz_makes_no_sample_look_late_or_lost(stamps, rate):
    seen = [entry for entry in simulated(STAMPS[stamps], rate) if entry[0] > 1.5]
    gaps = [later[2] - earlier[2] for earlier, later in pairwise(seen)]
    assert max(now - time for _, now, time in seen) < 0.01
    assert gaps == pytest.approx([0.02] * len(gaps), abs=1e-6 if stamps == "fine" else 0.006 * max(rate, 1.0))


@pytest.mark.parametrize("stamps", ["fine", "read from /clock"])
def test_a_frozen_driver_gains_one_step_of_that_clock_at_most(stamps):
    seen = simulated(lambda at: STAMPS[stamps](min(at, 3.0)), 1.0)
    assert all(now - time > at - 3.0 - 0.125 for at, now, time in seen)


@pytest.mark.parametrize("creep", [0.0, 1e-6])
def test_stamps_that_stand_still_with_the_clock_age_all_the_same(creep):
    seen = simulated(lambda at: min(at, 2.0 + at * creep), 1.0, clock_at=lambda at: min(at, 2.0))
    assert all(now - time > at - 2.0 - GRACE - 0.125 for at, now, time in seen)


def leapt(at):
    return at + 80.0 * (at > 2.01)


def paused(at):
    return at - min(max(at - 2.0, 0.0), 2.0)


@pytest.mark.parametrize(
    ("stamp_of", "clock_at"),
    [(paused, paused), (lambda at: at, lambda at: 2.0 if 2.0 < at < 4.0 else at), (leapt, leapt)],
    ids=["a pause", "/clock is lost for a while", "a jump forward between two readings"],
)
def test_samples_are_young_again_once_the_clock_runs(stamp_of, clock_at):
    assert max(now - time for at, now, time in simulated(stamp_of, 1.0, clock_at=clock_at) if at > 4.5) < 0.01
