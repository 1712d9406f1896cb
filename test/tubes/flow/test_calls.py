"""Any order of calls keeps the margins true, on a plant that is integrated by hand."""

import casadi as ca
import numpy as np
import pytest
from plants import filter_of, variant

from drbcbf_ros.api import Mode, Model

HOLD, DELAY, WIND, ERROR = 0.04, 0.02, 0.05, 0.002
AGE = HOLD + DELAY
PUCK = {"tube": "flow", "max_hold": HOLD, "max_delay": DELAY, "state_error": [ERROR, ERROR], "horizon": 6.0}
PUCK |= {"disturbance_bound": WIND, "verify_ahead": 0.1, "alpha": [30.0]}


class Puck(Model):
    """A mass between two walls, whose backup law holds an anchor. So its margin bounds h for ever."""

    states, inputs, parameters = ("place", "speed"), ("push",), ("back",)

    def drift(self, x, p):
        return [x.speed, 0]

    def actuation(self, x, p):
        return [0, 1]

    disturbance_matrix = actuation

    def limits(self, x, p):
        return {"push": (-2, 2)}

    def safety(self, x, p):
        return {"wall": 2 - x.place, "back": x.place + p.back}

    def anchor(self, x, p):
        return {"place": x.place + 0.3 * x.speed}

    def backup(self, x, p):
        return [-2 * x.place - 3 * x.speed]

    def backup_set(self, x, p):
        return {"home": 0.09 - (2 * x.place + x.speed) ** 2 - (x.place + x.speed) ** 2}

    def domain(self, p):
        return {"place": (-3, 3), "speed": (-4, 4)}


Jumping = variant(Puck, backup=lambda self, x, p: [-2 * x.place - 3 * x.speed - ca.if_else(x.speed > 0.9, 0.1, 0)])
Weakening = variant(Puck, limits=lambda self, x, p: {"push": (-2, 2 - 0.1 * x.speed), "speed": (-3, 3)})


def puck(model=Puck, back=2.0, **values):
    return filter_of(model, **PUCK | values, plant={"back": back})


def same(one, other):
    return np.array_equal(np.r_[one.command, one.margins], np.r_[other.command, other.margins])


def roam(model, seed, ticks, wind=WIND, **values):
    """Always the worst command that has not expired acts. Returns how near h came to its margin, and to 0.

    One filter prepares at once, and is new at each live change. Its twin does neither, and is asked about other states.
    """
    random, backs = np.random.default_rng(seed), [2.0, 2.01]
    twins = [puck(model, back, **values) for back in backs]
    safety, twin, turn = puck(model, **values), twins[0], 0
    place, speed, now, sent = 0.5, 0.0, 0.0, [(DELAY, 2.0)]
    slack, least, margin, ready, silence, primary = np.inf, np.inf, -np.inf, 0, 0, 2.0
    for _ in range(ticks):
        if random.random() < 0.02:
            turn, old = 1 - turn, (safety, twin)
            safety, twin = puck(model, backs[turn], **values), twins[turn]
            safety._inherit(old[0]), twin._forget(), twin._inherit(old[1])
            margin = -np.inf
        silence = max(silence - 1, 0) or 100 * (random.random() < 0.003)
        for _ in range(random.choice([1, 1, 1, 3])):
            if not sent[1:] or random.random() < 0.8:
                sample = [place - ERROR, speed - ERROR] if random.random() < 0.8 else [place + ERROR, speed + ERROR]
            elif sent[-1][0] != now + AGE:
                sample = [place, speed]
            primary = random.choice([2, 2, 0.5, -2]) if random.random() < 0.05 else primary
            wish, grown = [primary + random.uniform(-0.3, 0.3)], safety._tube.grown
            if silence or random.random() < 0.05:
                result, other = safety.backup(sample, now), twin.backup(sample, now)
            else:
                result, other = safety.step(sample, wish, now), twin.step(sample, wish, now)
            assert same(result, other)
            assert wind > WIND or not result._contradiction
            ready += safety._tube.grown == grown
            safety._prepare()
            if random.random() < 0.1:
                twin.tube_at([0.1, 0.2]), twin.backup([-1.0, 0.5])
            sent.append((now + AGE, result.command[0]))
            if result.mode is not Mode.BACKUP:
                margin = result.margins[safety.constraint_names.index("wall")]
        end = now + random.choice([HOLD, HOLD, HOLD / 3, HOLD / 20])
        while now < end:
            sent = [(until, push) for until, push in sent if until > now]
            span, push = min(end, sent[0][0]) - now, max(push for _, push in sent) + wind
            times = np.linspace(0, span, 9)
            path = place + speed * times + push * times**2 / 2
            height = 2 - path.max()
            slack, least = min(slack, height - margin), min(least, height)
            place, speed, now = path[-1], speed + push * span, min(end, sent[0][0])
    return slack, least, ready


@pytest.mark.parametrize("model", [Puck, Jumping, Weakening], ids=["smooth", "a jump", "a moving limit"])
def test_no_order_of_calls_breaks_a_margin_or_tells_an_eager_filter_from_a_lazy_one(model):
    slack, least, ready = roam(model, 0, 400)
    assert slack >= 0
    assert 0 <= least < 0.1
    assert ready > 50


def test_a_wind_that_it_is_not_told_of_does_break_a_margin():
    assert roam(Puck, 0, 400, wind=10 * WIND)[0] < 0
