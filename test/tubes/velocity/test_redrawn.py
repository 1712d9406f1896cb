"""A filter that has taken new shapes, against one that is built from the same config."""

import numpy as np
import pytest

from drbcbf_ros.api import DrbcbfError
from drbcbf_ros.assembly.build import build_filter, redrawn_filter
from drbcbf_ros.parameters.config import load_config

ZONE = {"sources.pit.kind": "keep_out", "sources.pit.points": [1.0, 1.0, 2.0, 1.0, 2.0, 2.0]}
BASE = [{"obstacles": []}, {"fence": [[0, 3], [3, -2], [-4, -1], [0, 3]], "obstacles": [0.5, 0, 0.2] * 5}]
ARM = [{"obstacles": [0.3, 0.0, 0.5, 0.2, 0.0, 0.4, 0.3, 0.1]}, {"workspace": []}, {"obstacles": []}]


@pytest.mark.parametrize(
    ("name", "overrides", "changes"), [("ground_robot", {}, BASE), ("ground_robot", ZONE, BASE), ("arm", {}, ARM)]
)
def test_it_gives_the_same_results_and_leaves_the_old_filter_alone(name, overrides, changes):
    before, random = load_config(name, overrides | {"plant.padding": 0.01}), np.random.default_rng(0)
    old = build_filter(before)
    for change in changes:
        config = before.updated({"plant": change, "command_timeout": 0.25})
        quick = redrawn_filter(config, before, old)
        for one, fresh in ((quick, build_filter(config)), (old, build_filter(before))):
            assert one.constraint_names == fresh.constraint_names
            np.testing.assert_array_equal(one.plant.domain.limits, fresh.plant.domain.limits)
            for _ in range(20):
                state, primary = (random.uniform(-1, 1, len(names)) for names in (one.state_names, one.input_names))
                a, b = one.step(state, primary), fresh.step(state, primary)
                assert (a.mode, list(a.command), list(a.margins)) == (b.mode, list(b.command), list(b.margins))
            heights = (own.plant.value(own.plant.constraints, state) for own in (one, fresh))
            np.testing.assert_allclose(*heights, atol=1e-12)
        before, old = config, quick


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ground_robot", {"fence": [0, 0, 1, 1]}),
        ("ground_robot", {"fence": 1.0}),
        ("ground_robot", {"obstacles": [[1, 1], [2, 2], [3, 3]]}),
        ("arm", {"obstacles": 1.0}),
        ("arm", {"workspace": [1, 1, 1, 0, 0, 0]}),
    ],
)
def test_it_refuses_bad_shapes_in_the_same_words(name, change):
    before = load_config(name)
    config = before.updated({"plant": change})
    with pytest.raises(DrbcbfError) as quick:
        redrawn_filter(config, before, build_filter(before))
    with pytest.raises(DrbcbfError) as fresh:
        build_filter(config)
    assert str(quick.value) == str(fresh.value)


@pytest.mark.parametrize("other", [{"plant.speed_lag": 0.3}, {"plant.radius": 0.2}, {"disturbance_bound": 0.2}])
def test_any_other_change_needs_a_whole_build(other):
    before = load_config("ground_robot")
    assert redrawn_filter(before.updated({"plant.obstacles": [], **other}), before, build_filter(before)) is None
