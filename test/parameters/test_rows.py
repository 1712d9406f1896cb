"""Polygons and other rows, as Nav2 and people write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drbcbf_ros.api import ConfigError
from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import config_from_text, load_config

PAIRS = [[-3.0, -2.0], [3.0, -2.0], [3.0, 3.0], [-3.0, 3.0]]
FLAT = [-3.0, -2.0, 3.0, -2.0, 3.0, 3.0, -3.0, 3.0]


def robot(**plant):
    return load_config("ground_robot", {"plant": plant})


@pytest.mark.parametrize(
    "fence",
    [
        PAIRS,
        str(PAIRS),
        "[ [-3, -2], [3, -2],\n [3, 3e0], [-3., 3] ]",
        str(FLAT),
        np.array(PAIRS),
        list(np.array(PAIRS)),
        PAIRS + PAIRS[:1],
        str(PAIRS + PAIRS[:1]),
        FLAT + FLAT[:2],
    ],
)
def test_a_polygon_reads_the_same_in_every_form_and_once_stored(fence):
    config = robot(fence=fence).updated({"horizon": 0.4})
    for each in (config, config_from_text(config.to_yaml(), "copy")):
        assert build_plant(each).values.fence.tolist() == FLAT


def test_other_lists_may_be_rows_too():
    assert build_plant(robot(obstacles="[[1, 2, 0.5], [0, 1, 0.2]]")).values.obstacles.tolist() == [
        1,
        2,
        0.5,
        0,
        1,
        0.2,
    ]
    assert robot(obstacles="[]")["plant.obstacles"] == ()


def test_a_ring_is_opened_whatever_the_parameter_is_called():
    assert robot(outline=str(PAIRS + PAIRS[:1]))["plant.outline"] == tuple(FLAT)


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=8))
def test_pairs_of_limits_that_end_as_they_began_are_no_ring(sizes):
    limits = [[-size, size] for size in (*sizes, sizes[0])]
    assert robot(limits=limits)["plant.limits"] == tuple(np.ravel(limits))


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"fence": [[*pair, 0.0] for pair in PAIRS]}, "rows of 3 numbers; give rows of 2"),
        ({"obstacles": "[[1, 1], [2, 1], [2, 2]]"}, "rows of 2 numbers; give rows of 3"),
        ({"fence": [[0, 0], [1, 0, 1], [1]]}, "rows that are all as long"),
        ({"fence": [[0, 0], 1, 0, 1, 1]}, "rows that are all as long"),
        ({"fence": [PAIRS]}, "must be a number"),
        ({"fence": "[[0, 0], [1, 0"}, "is no list"),
        ({"fence": "[[0, 0], [1, nan], [1, 1]]"}, "must be finite"),
        ({"fence": [[0, 0]] * 501}, "the limit is 1000"),
    ],
)
def test_rows_that_would_be_misread_are_refused(plant, words):
    with pytest.raises(ConfigError, match=f"'plant.{next(iter(plant))}' .*{words}"):
        build_plant(robot(**plant).updated({}))
