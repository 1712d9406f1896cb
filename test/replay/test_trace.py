"""Thinning a long run for plotting loses no extreme."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from drbcbf_ros.replay.trace import Trace


@settings(max_examples=15, derandomize=True, deadline=None)
@given(count=st.integers(0, 20_000), limit=st.integers(1, 3000))
def test_each_span_holds_the_extremes_of_exactly_its_rows(count, limit):
    rows = np.column_stack([np.arange(count), np.random.default_rng(count).normal(size=(count, 2))])
    trace = Trace(2, limit)
    for row in rows:
        trace.add(row)
    low, high = trace.spans()
    spans = [rows[start : start + trace.stride] for start in range(0, count, trace.stride)]
    assert len(spans) <= limit
    assert np.array_equal(low, np.reshape([span.min(axis=0) for span in spans], (-1, 3)))
    assert np.array_equal(high, np.reshape([span.max(axis=0) for span in spans], (-1, 3)))


def test_a_missing_value_hides_no_neighbour():
    trace = Trace(1, limit=2)
    for row in [(0, np.nan), (1, 5), (2, np.inf), (3, np.nan)]:
        trace.add(row)
    assert np.array_equal(trace.spans()[0][:, 1], [5, np.nan], equal_nan=True)
