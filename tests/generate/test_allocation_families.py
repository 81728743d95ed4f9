"""The allocation families follow their recipes."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from dlp.errors import InputError
from dlp.generate import assignment, coupons, matching
from dlp.storage import open_store
from tests.groupings import gather_groups
from tests.source_checks import gather

FAMILIES = [coupons, assignment, matching]


def read(path):
    store = open_store(path)
    return store.outline, gather(store)


def assert_drawn_from(values, distribution):
    assert stats.kstest(values.ravel(), distribution.cdf).pvalue > 1e-3


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("k", [1, 7, 100])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_run_of_k_columns_is_a_group_and_only_the_seed_decides_the_lp(tmp_path, family, k):
    def generate(**options):
        assert family(tmp_path, 23, k=k, overwrite=True, **options).shape[1] == 23 * k
        matrix, lower, upper = gather_groups(open_store(tmp_path))
        np.testing.assert_array_equal(matrix, np.kron(np.eye(23), np.ones(k)))
        assert (set(lower), set(upper)) == ({1 if family is assignment else -np.inf}, {1})
        outline, lp = read(tmp_path)
        assert (set(lp.lower), set(lp.upper)) == ({0}, {np.inf})
        assert outline.maximize == (family is not assignment)
        return [lp.c, lp.A, outline.row_upper]

    first = generate(threads=1)
    np.testing.assert_equal(generate(threads=3, blocks=4), first)
    assert (generate(seed=1)[0] != first[0]).any()


def test_coupons(tmp_path):
    coupons(tmp_path, users := 5000)
    outline, lp = read(tmp_path)
    value, sizes = lp.c.reshape(users, 8), np.arange(1, 9)
    np.testing.assert_array_equal(lp.A[:8], np.tile(np.eye(8), users))
    assert_drawn_from(lp.A[8].reshape(users, 8) / sizes / value, stats.uniform(0.5, 1))
    assert_drawn_from(lp.A[9], stats.gamma(2))
    random = np.random.RandomState(0)
    noise = random.lognormal(0, 0.2, (users, 8))
    recipe = random.beta(2, 8, (users, 1)) * sizes ** random.uniform(0.2, 0.9, (users, 1)) * noise
    for measure in (lambda v: v[:, 0], lambda v: v[:, 7] / v[:, 0], lambda v: v[:, 7] / v[:, 6]):
        assert stats.ks_2samp(measure(value), measure(recipe)).pvalue > 1e-3
    assert outline.row_lower.tolist() == [-np.inf] * 9 + [9500]
    assert outline.row_upper.tolist() == [750] * 8 + [4000, np.inf]


def test_assignment(tmp_path):
    assignment(tmp_path, 2000)
    outline, lp = read(tmp_path)
    use = lp.A.sum(axis=0)
    np.testing.assert_array_equal(lp.A != 0, np.tile(np.eye(20), 2000))
    assert set(use) == set(range(1, 101))
    assert set(lp.c - 111 + use) == set(range(-10, 11))
    np.testing.assert_allclose(outline.row_upper, 0.8 / 20 * lp.A.sum(axis=1))


def test_matching(tmp_path):
    matching(tmp_path, sources := 3000, k=3, m=(m := 150))
    outline, lp = read(tmp_path)
    assert (np.count_nonzero(lp.A, axis=0) == 1).all()
    destination, spend = lp.A.argmax(axis=0), lp.A.sum(axis=0)
    assert (np.diff(destination.reshape(sources, 3)) > 0).all()
    assert stats.chisquare(np.bincount(destination, minlength=m)).pvalue > 1e-3

    price = np.zeros(m)
    price[destination] = spend / lp.c
    np.testing.assert_allclose(spend, lp.c * price[destination])
    assert_drawn_from(price, stats.lognorm(1))
    worth = np.bincount(destination, np.log(lp.c)) / np.bincount(destination)
    assert_drawn_from(worth, stats.norm(-4, 0.75))
    rest = (np.log(lp.c) - worth[destination]).reshape(sources, 3)
    np.testing.assert_allclose(np.cov(rest.T), 0.25 + 0.25 * np.eye(3), atol=0.04)
    assert lp.c.max() == 0.5

    best = 3 * np.arange(sources) + lp.c.reshape(sources, 3).argmax(axis=1)
    greedy = lp.A[:, best].sum(axis=1)
    assert_drawn_from(outline.row_upper[greedy > 0] / greedy[greedy > 0], stats.uniform(0.5, 0.5))


def test_a_source_may_be_open_to_every_destination_but_no_more(tmp_path):
    matching(tmp_path, 5, k=4, m=4)
    np.testing.assert_array_equal(read(tmp_path)[1].A != 0, np.tile(np.eye(4), 5))
    with pytest.raises(InputError, match="only m = 4 destinations"):
        matching(tmp_path, 5, k=5, m=4)


def test_memory_stays_within_the_limit(tmp_path):
    tracemalloc.start()
    try:
        coupons(tmp_path, 200_000, memory_limit="30MB")  # the LP takes 70 MB
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
