import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.bringup.pacing import Pacer

PERIOD = 0.05


class Integrator:
    """x' = u, which shows for how long each command was held."""

    def __init__(self):
        self.time = self.state = 0.0

    def advance(self, command, dt):
        assert dt > 0
        self.time += dt
        self.state += command * dt


@pytest.fixture
def loop():
    plant = Integrator()
    return plant, Pacer(plant, PERIOD, now=100.0, command=1.0)


def test_a_command_takes_effect_when_it_arrives(loop):
    plant, pacer = loop
    pacer.on_command(100.02, 10.0)
    assert pacer.time_to_sample(100.02) == pytest.approx(0.03)
    pacer.sample(100.05)
    assert plant.state == pytest.approx(1.0 * 0.02 + 10.0 * 0.03)


def test_a_slightly_late_sample_keeps_the_time_at_which_it_was_true(loop):
    _, pacer = loop
    pacer.on_command(100.01, 0.0)
    pacer.sample(100.055)
    assert (pacer.sampled, pacer.waited) == (pytest.approx(100.05), 0.0)


def test_the_plant_waits_for_a_command_that_is_late(loop):
    plant, pacer = loop
    assert pacer.time_to_sample(103.0) is None
    pacer.on_command(103.0, -1.0)
    assert pacer.time_to_sample(103.0) == 0
    pacer.sample(103.0)
    assert plant.state == pytest.approx(PERIOD)
    assert (pacer.sampled, pacer.waited) == (103.0, pytest.approx(3.0 - PERIOD))
    assert pacer.time_to_sample(200.0) is None


_delays = st.floats(0.0, 0.04) | st.floats(0.0, 10.0)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.lists(_delays, min_size=1, max_size=4), _delays), min_size=1, max_size=20))
def test_samples_are_one_period_of_plant_time_apart_whatever_the_delays(periods):
    plant, now = Integrator(), 0.0
    pacer = Pacer(plant, PERIOD, now, 0.0)
    for count, (gaps, lateness) in enumerate(periods, 1):
        for gap in gaps:
            now += gap
            pacer.on_command(now, 1.0)
        now += pacer.time_to_sample(now) + lateness
        pacer.sample(now)
        assert plant.time == pytest.approx(count * PERIOD)
        assert pacer.sampled == pytest.approx(plant.time + pacer.waited)
        assert now - PERIOD < pacer.sampled <= now + 1e-9


def test_under_a_filter_with_a_memory_a_wait_is_spent_on_the_backup_command():
    plant = Integrator()
    pacer = Pacer(plant, PERIOD, now=100.0, command=1.0, backup=-2.0)
    pacer.on_command(100.3, 1.0)
    pacer.sample(100.3)
    assert (plant.time, plant.state, pacer.waited) == pytest.approx((0.3, PERIOD - 2.0 * 0.25, 0.25))
