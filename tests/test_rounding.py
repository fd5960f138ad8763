"""Ranks of rows."""

import numpy as np
import pytest

from rkhsmetamod._rounding import row_ranks


@pytest.mark.parametrize("levels", [1, 3, 10**6])
@pytest.mark.parametrize("shape", [(1, 2), (200, 1), (200, 5)])
def test_row_ranks_are_numpys(shape, levels):
    rng = np.random.default_rng(0)
    table = rng.integers(levels, size=shape) * rng.choice([-1.0, 1.0], shape)
    np.testing.assert_array_equal(row_ranks(table), np.unique(table, axis=0, return_inverse=True)[1].ravel())
