"""How long a message without a stamp is taken to have waited."""

from types import SimpleNamespace

import pytest

from drbcbf_ros.nodes.filter import holdups


@pytest.mark.parametrize("last_transit", [0.001, 0.4])
def test_one_slow_message_before_a_hold_up_does_not_make_the_next_look_fresh(monkeypatch, last_transit):
    clock = SimpleNamespace(now=100.0, time_ns=lambda: round(clock.now * 1e9))
    monkeypatch.setattr(holdups, "time", clock)
    monkeypatch.setattr(holdups, "steady", lambda: clock.now)
    watch = holdups.HoldUps()

    def waited(pause, transit):
        watch.expect_back(0.02)
        clock.now += pause
        return watch.waited("state", {"source_timestamp": round((clock.now - transit) * 1e9)})

    assert [waited(0.02, transit) for transit in (0.001, 0.001, last_transit)] == [0, 0, 0]
    assert waited(0.5, 0.401) == pytest.approx(0.4, abs=0.002)
