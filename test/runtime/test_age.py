"""The rule for age, against streams whose true times of sampling are known."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.runtime.age import DRIFT, Age

EPOCH, PERIOD = 1_700_000_000, 0.02
CLOCKS = [0.0, 0.4, 5.0, 3600.0, -3600.0, 100.0 - EPOCH]  # how far a stream's clock is ahead of ours


def ages(sampled, ahead=0.0, seconds=6.0, ours=lambda now: now, **options):
    """By time, the age of the newest sample. ``sampled`` gives each message's time; None is silence, NaN no stamp."""
    age, found = Age(**options), {}
    for index in range(round(seconds / PERIOD)):
        now = round(index * PERIOD, 6)
        if (at := sampled(now)) is not None:
            stamp = 0 if math.isnan(at) else EPOCH * 10**9 + round(ahead * 1e9) + round(at * 1e9)
            age.take(now, stamp, EPOCH * 10**9 + round(ours(now) * 1e9))
        found[now] = now - age.time
    return found


def after(found, start):
    return [age for now, age in found.items() if now >= start]


FAULTS = {
    "frozen": lambda now: 2.0,
    "creeping": lambda now: 2.0 + now * 1e-7,
    "slowly lagging": lambda now: 2.0 + 0.9 * (now - 2.0),
    "alternating": lambda now: 2.0 - PERIOD * (round(now / PERIOD) % 2),
    "cycling": lambda now: 1.8 + now % 0.2,
    "running backward": lambda now: 4.0 - now,
    "played again": lambda now: now - 1.5,
    "stalled and back old": lambda now: None if now < 4.0 else now - 2.0,
}


@pytest.mark.parametrize("ahead", CLOCKS)
@pytest.mark.parametrize("fault", FAULTS)
def test_on_any_clock_old_data_is_never_younger_than_it_is(fault, ahead):
    def sampled(now):
        return now if now <= 2.0 else FAULTS[fault](now)

    newest = 0.0
    for now, age in ages(sampled, ahead).items():
        newest = max(newest, sampled(now) or 0.0)
        assert age >= now - newest - 1e-3


@pytest.mark.parametrize("ahead", CLOCKS)
def test_a_sound_stream_on_any_clock_is_young_and_recovers_from_a_fault(ahead):
    jitter = random.Random(0)
    found = ages(lambda now: 2.0 if 2.0 < now < 4.0 else now - jitter.uniform(0.0, 0.01), ahead)
    assert max(age for now, age in found.items() if 0.04 <= now <= 2.0 or now >= 4.0) <= 0.0101


@pytest.mark.parametrize("delay", [0.1, 4.0, 59.0])
def test_a_stream_that_is_old_from_its_first_message_is_late(delay):
    assert after(ages(lambda now: now - delay), 0.0) == pytest.approx([delay] * 300)


@pytest.mark.parametrize("ahead", [5.0, 3600.0, -3600.0])
@pytest.mark.parametrize("fault", ["frozen", "creeping", "alternating", "running backward"])
def test_another_clock_is_not_believed_until_it_runs(fault, ahead):
    assert set(ages(FAULTS[fault], ahead, seconds=2.0).values()) == {math.inf}


@pytest.mark.parametrize("ahead", [0.0, -3600.0])
def test_no_delay_however_long_becomes_another_clock(ahead):
    found = ages(lambda now: now if now < 1.0 else None if now < 101.0 else now - 100.0, ahead, seconds=103.0)
    assert min(after(found, 101.0)) > 99.9


@pytest.mark.parametrize(("glitch", "lasts"), [(0.5, 0.52), (1e6, 0.02), (-1e6, 0.02)])
def test_one_wild_stamp_does_no_lasting_harm(glitch, lasts):
    assert max(after(ages(lambda now: now + glitch * (now == 1.0)), 1.0 + lasts)) < 1e-6


@pytest.mark.parametrize("step", [-3600.0, -2.0, 2.0, 3600.0])
@pytest.mark.parametrize("follows_at", [2.0, 2.02, math.inf])
def test_a_step_of_our_clock_costs_two_samples_at_most(step, follows_at):
    found = ages(lambda now: now + step * (now >= follows_at), ours=lambda now: now + step * (now >= 2.0))
    assert max(after(found, 0.0)) < 3.5 * PERIOD and max(after(found, 2.1)) < 1e-3


def test_a_clock_that_is_set_right_or_restarts_is_followed():
    assert max(after(ages(lambda now: now + 5.0 * (now < 2.0)), 2.1)) < 1e-6
    assert max(after(ages(lambda now: now + 500.0 * (now < 2.0), 1.0 - EPOCH), 2.1)) < 1e-6


def test_drift_is_allowed_for_on_another_clock_alone():
    assert max(after(ages(lambda now: now * (1 - DRIFT / 2), -3600.0), 0.1)) < 1e-6
    assert ages(lambda now: now * (1 - DRIFT / 2))[5.0] == pytest.approx(2.5 * DRIFT)


def test_a_stated_offset_is_the_only_one():
    assert after(ages(lambda now: now - 0.1, -4.0, offset=4.0), 0.0) == pytest.approx([0.1] * 300)
    assert min(ages(lambda now: now, -3600.0, offset=0.0).values()) > 3599.0
    assert min(ages(lambda now: now, 3600.0, offset=0.0).values()) == math.inf


def test_without_stamps_a_message_is_as_old_as_its_receipt():
    assert max(ages(lambda now: 2.0, use_stamps=False).values()) == 0.0
    found = ages(lambda now: now if now < 1.0 else math.nan if now <= 2.0 else 0.98)
    assert (found[2.0], found[5.0]) == (0.0, 3.0)  # and an old stamp gains nothing by following none


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(st.floats(0.0, 2.0), st.floats(0.0, 0.1) | st.floats(0.0, 1000.0)), max_size=30))
def test_whatever_the_delays_on_our_clock_the_newest_sample_is_dated_truly(messages):
    age, now, newest = Age(), 0.0, 0.0
    age.take(now, EPOCH * 10**9, EPOCH * 10**9)
    for gap, delay in messages:
        now, before = now + gap, age.time
        age.take(now, EPOCH * 10**9 + round((now - delay) * 1e9), EPOCH * 10**9 + round(now * 1e9))
        newest = max(newest, now - delay)
        assert before <= age.time == pytest.approx(newest, abs=1e-6)


def late(now):
    """Prompt, then stalled, and from 4 s on 3 s late."""
    return now if now < 1.0 else max(1.0, now - 3.0)


@pytest.mark.parametrize("offset", [None, 0.0])
@pytest.mark.parametrize("hangs_at", [0.0, 1.0])
@pytest.mark.parametrize("fault", ["frozen", "creeping", "alternating"])
def test_a_hung_stamp_in_the_future_is_no_sample_when_its_time_comes(fault, hangs_at, offset):
    found = ages(lambda now: now if now < hangs_at else FAULTS[fault](now) + 2.0, offset=offset)
    assert all(age >= now - hangs_at for now, age in found.items())


@pytest.mark.parametrize("step", [-2e5, -3600.0, -3.5, -1.5, 1.5, 3.0, 3600.0])
@pytest.mark.parametrize("is_shared", [False, True])
def test_a_step_of_our_clock_makes_no_late_stream_young(step, is_shared):
    def stepped(time):
        return time + step * (time >= 5.0)

    found = ages(lambda now: stepped(late(now)) if is_shared else late(now), seconds=12.0, ours=stepped)
    assert min(after(found, 4.0)) > 2.99
    assert not is_shared or found[11.0] > 3.0 - 1e-6  # and no drift is allowed for on a clock that is ours again


@pytest.mark.parametrize("ahead", [-5.0, 5.0, -3600.0])
def test_a_step_that_sets_our_clock_right_ends_a_seeming_delay(ahead):
    assert max(after(ages(lambda now: now, ahead, ours=lambda now: now + ahead * (now >= 2.0)), 2.1)) < 1e-3


def test_a_clock_that_is_set_right_while_its_stream_is_late_leaves_it_late():
    assert min(after(ages(lambda now: late(now) + 3600.0 * (late(now) < 2.0), seconds=8.0), 4.0)) > 2.99


def test_a_pause_of_simulated_time_makes_no_late_stream_another_clock():
    age = Age()
    age.take(0.0, EPOCH * 10**9, EPOCH * 10**9, 0.0)
    for index in range(1, 20):
        stamp, now = EPOCH * 10**9 + index * 10**8, 100.0 + index / 10 + 2.0 * (index > 5)
        age.take(now, stamp, stamp + 100 * 10**9, 0.0)
        assert now - age.time > 99.9
