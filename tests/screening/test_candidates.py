import functools
import operator

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dlp.model.block import Block, DenseColumns, constant
from dlp.screening.candidates import Candidates, Selection

SCORES = np.random.default_rng(0).choice([-np.inf, *range(20), np.inf], 300)


def offer(indices, count):
    """Each column holds its own index."""
    zero = constant(0.0, indices.size)
    block = Block(0, DenseColumns(indices[:, None] * 1.0), zero, zero, zero)
    return Candidates([Selection(indices, block, zero, zero, SCORES[indices])], count)


@pytest.mark.parametrize("count", [1, 25, 290, 1000])
@pytest.mark.parametrize(("blocks", "shards"), [(1, 1), (30, 1), (30, 4), (400, 3)])
def test_the_best_columns_are_the_same_however_they_are_cut(count, blocks, shards):
    offers = [offer(indices, count) for indices in np.array_split(np.arange(300), blocks)]
    runs = np.array_split(np.arange(blocks), shards)
    sums = (functools.reduce(operator.add, (offers[index] for index in run)) for run in runs)
    chosen = functools.reduce(operator.add, sums).selection()
    ranked = np.argsort(-SCORES, kind="stable")[: min(count, np.count_nonzero(-np.inf < SCORES))]
    assert_array_equal(chosen.indices, np.sort(ranked))
    assert_array_equal(chosen.block.matrix.transposed[:, 0], chosen.indices)
