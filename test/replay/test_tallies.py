"""Counting in bounded memory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.replay.tallies import MAX_LISTED, Listing, Spread


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1e3), min_size=1))
def test_quantiles_are_good_to_about_one_per_cent(values):
    spread = Spread()
    for value in values:
        spread.add(value)
    exact = np.quantile(values, [0.5, 0.99, 1], method="inverted_cdf")
    assert list(spread.summary().values()) == pytest.approx(exact, rel=0.011, abs=1e-9)
    assert spread.summary()["max"] == max(values)


def test_a_listing_stops_growing_and_goes_on_counting():
    listing = Listing()
    for _ in range(MAX_LISTED + 3):
        listing.add({})
    assert (len(listing.entries), listing.count) == (MAX_LISTED, MAX_LISTED + 3)
