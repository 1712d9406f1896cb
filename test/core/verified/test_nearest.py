"""The kernel's QP against DAQP."""

import ctypes

import daqp
import numpy as np
import pytest

from drbcbf_ros.cache import native
from drbcbf_ros.core.sources import PRELUDE, c_text, defines

SHELL = """
EXPORT int solve(const double *rows, size_t count, const double *target, const double *ease, double *u) {
  Binding binding;
  return nearest(rows, count, target, ease, 1e-12, u, &binding);
}
"""


@pytest.mark.parametrize("inputs", [1, 2, 3, 7])
def test_it_finds_the_optimum_or_that_there_is_none(inputs):
    library = native.load_library(PRELUDE + defines(INPUTS=inputs) + c_text("nearest.c") + SHELL)
    random, outcomes = np.random.default_rng(inputs), []
    for _ in range(500):
        rows = random.normal(size=(random.integers(1, 40), inputs + 1))
        rows[:, -1] += random.uniform(0, 3)
        rows = np.vstack([rows, 2 * rows[:1], rows[:1] + 1e-7 * random.normal(size=inputs + 1)])  # twins are common
        target, ease, u = 3 * random.normal(size=inputs), random.uniform(0.2, 5, inputs), np.zeros(inputs)
        first, *others = (ctypes.c_void_p(array.ctypes.data) for array in (rows, target, ease, u))
        outcomes.append(library.solve(first, ctypes.c_size_t(len(rows)), *others))
        best, _, flag, _ = daqp.solve(
            np.diag(ease**-2), -target / ease**2, -rows[:, :-1], rows[:, -1].copy(), primal_tol=1e-11
        )
        assert outcomes[-1] == (flag > 0)
        if flag > 0:
            np.testing.assert_allclose(u, best, atol=1e-5)
    assert 50 < sum(outcomes) < 490
