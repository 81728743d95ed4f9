import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dlp.model.source import Extent
from dlp.sources.arrays.partition import balanced_edges, block_count, rebalanced_edges

seeded = settings(derandomize=True, deadline=None, database=None)


def assert_cuts(edges, cols, count):
    assert (edges[0], edges[-1], len(edges) - 1) == (0, cols, min(count, cols))
    assert (np.diff(edges) > 0).all()


@seeded
@given(st.lists(st.integers(1, 10**6), max_size=30), st.integers(1, 40))
def test_no_block_exceeds_its_share_by_more_than_a_column(weights, count):
    edges = balanced_edges(np.cumsum(weights, dtype=np.int64), count)
    assert_cuts(edges, len(weights), count)
    if weights:
        assert np.add.reduceat(weights, edges[:-1]).max() <= sum(weights) / count + max(weights)


@seeded
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 10**6))), st.integers(1, 40))
def test_extents_are_cut_into_exactly_as_many_blocks_as_asked(sizes, count):
    extents, cols = [], 0
    for width, nonzeros in sizes:
        extents.append(Extent(cols, cols + width, nonzeros, 0))
        cols += width
    assert_cuts(rebalanced_edges(extents, count), cols, count)


def test_a_small_lp_gets_few_blocks_and_threads_divide_them():
    weights = (0, 390_000, 400_000, 790_000, 800_000, 1_600_000, 16_000_000, 50_000_000)
    assert [block_count(weight) for weight in weights] == [1, 1, 2, 2, 4, 8, 8, 24]


def test_a_heavy_extent_gets_more_blocks():
    extents = [Extent(0, 90, 3000, 0), Extent(90, 200, 1000, 0)]
    assert rebalanced_edges(extents, 4) == [0, 30, 60, 90, 200]
