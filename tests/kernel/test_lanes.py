"""The loops that take several columns at a time, at widths around a whole number of lanes."""

import numpy as np
import pytest
import torch

from neurotag.inference.kernel.compiler import COMPILER
from neurotag.inference.kernel.products import add_product, in_blocks
from neurotag.inference.kernel.sparse import sum_word_features

WIDTHS = [1, 7, 8, 9, 15, 16, 17, 95, 96, 97, 200]
GUARD = 7.0


@pytest.fixture(autouse=True)
def compiled():
    assert COMPILER.get_ready()


def numbers(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_product_is_added_to_its_rows_and_to_no_other(width):
    inputs, weights = numbers(3, 201), numbers(201, width)
    sums = np.full((4, width), GUARD, np.float32)
    add_product(sums[:3], inputs, in_blocks(torch.from_numpy(weights)))
    np.testing.assert_allclose(sums[:3], GUARD + inputs @ weights, atol=1e-4)
    assert (sums[3] == GUARD).all()


@pytest.mark.parametrize("width", WIDTHS)
def test_a_sum_of_features_is_written_to_its_row_and_to_no_other(width):
    weights, sums = numbers(5, width), np.full((2, 2, width), GUARD, np.float32)
    sum_word_features(sums[:1], weights, np.array([[4, 0, 2]]), np.array([0, 2, 3]))
    np.testing.assert_array_equal(sums[0], [weights[4] + weights[0], weights[2]])
    assert (sums[1] == GUARD).all()
