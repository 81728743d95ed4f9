from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_array

from dlp.kernels import matrix
from dlp.model.block import SparseColumns, constant
from dlp.screening.sieve import RUN, not_above, passing
from tests.kernels.samples import make_sample

ROWS = 3 * RUN
NONE = np.empty(0, np.int64)

LENGTHS = {
    "short": [*range(9)] * 200,
    "ending-with-a-run": [RUN // 2] * 6 + [0, 0],
    "longer-than-a-run": [3, 2 * RUN + 7, 0, RUN, 1, RUN + 1, 4],
    "empty": [0] * 5,
    "one-entry": [0, 1, 0],
}


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture(params=["sparse", "ones", "dense"])
def sample(request):
    return make_sample(request.param)


def with_lengths(lengths, random, values):
    rows = [np.sort(random.choice(ROWS, length, replace=False)) for length in lengths]
    indptr, indices = np.cumsum([0, *lengths]), np.concatenate(rows)
    data = values(indices.size)
    columns = SparseColumns(ROWS, indptr.astype(np.uint32), indices.astype(np.uint16), data)
    return columns, csc_array((np.array(data), indices, indptr), shape=(ROWS, len(lengths)))


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_it_finds_just_the_columns_at_or_below_the_level(lengths, uniform, random):
    values = (lambda size: constant(-2.5, size)) if uniform else random.standard_normal
    columns, A = with_lengths(lengths, random, values)
    y, z = random.normal(size=ROWS), random.choice([0.249, 0.251, -9, 9], len(lengths))
    assert not_above(columns, A.T @ y + z, y, 0.25).tolist() == np.flatnonzero(z < 0.25).tolist()


@pytest.mark.parametrize("lengths", [LENGTHS["short"], LENGTHS["longer-than-a-run"] * 9])
def test_a_huge_neighbour_hides_no_attractive_column(lengths, random):
    """Beside 1e20, a running sum loses all of an ordinary column's terms."""

    def values(size):
        return random.random(size) * np.where(random.random(size) < 1 / RUN, 1e20, 1)

    columns, A = with_lengths(lengths, random, values)
    y = np.ones(ROWS)
    c = (1 - 1e-9) * (A.T @ y)
    assert not_above(columns, c, y, 0.0).size == len(lengths)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_hides_no_attractive_column(bad, random):
    columns, A = with_lengths(LENGTHS["short"], random, random.standard_normal)
    y, z = random.normal(size=ROWS), random.choice([-1, 1], columns.cols)
    c, y[7] = A.T @ y + z, bad
    assert set(np.flatnonzero(~(c - A.T @ y > 0))) <= set(not_above(columns, c, y, 0.0))


@pytest.mark.parametrize("layout", ["sparse", "ones", "dense"])
def test_it_adds_the_wanted_and_about_the_share_of_smallest_z(layout, random):
    sample = make_sample(layout, cols=20_000)
    y, z = random.normal(size=7), 1 + random.permutation(20_000)
    block = replace(sample.block, c=sample.A.T @ y + z)
    picked = passing(block, y, 0.05, NONE)
    assert 400 < picked.size < 2500
    assert picked.tolist() == np.flatnonzero(z <= z[picked].max()).tolist()

    wanted = np.unique([0, picked[3], np.argmax(z), 19_999])
    assert passing(block, y, 0.05, wanted).tolist() == np.union1d(picked, wanted).tolist()


def test_every_attractive_column_is_found_however_small_the_share(sample, random):
    y = random.normal(size=7)
    attractive = np.flatnonzero(matrix.reduced_costs(sample.block, y) <= 0)
    assert attractive.size > 5
    assert passing(sample.block, y, 1e-9, NONE).tolist() == attractive.tolist()
