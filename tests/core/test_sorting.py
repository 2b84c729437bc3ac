import itertools

import numpy as np
import pytest

from netopt.core import sorting


@pytest.mark.parametrize("slots", range(1, 13))
def test_the_network_sorts_every_input_of_zeros_and_ones(slots):
    """One that does sorts any input."""
    values = np.array(list(itertools.product([0.0, 1.0], repeat=slots)))[..., None]
    for f in range(slots // 2 + 2):
        np.testing.assert_array_equal(sorting.middle_ranks(values, f), np.sort(values, -2)[:, f : slots - f])


@pytest.mark.parametrize("shape", [(5, 40_000), (3, 7, 9000), (30_000, 6, 1)])
def test_blocks_and_values_that_are_not_finite(shape):
    values = np.random.default_rng(0).choice([-np.inf, -1e308, -1.0, 0.5, 2.0, np.inf, np.nan], shape)
    before = values.copy()
    np.testing.assert_array_equal(sorting.middle_ranks(values, 1), np.sort(values, -2)[..., 1:-1, :])
    np.testing.assert_array_equal(values, before)
