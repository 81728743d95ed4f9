"""Small random LPs against HiGHS: every pattern of bounds and ranges, and all three outcomes."""

import itertools

import pytest

import dlp
from tests.lps import KINDS, any_small_lp, random_lp, rescaled
from tests.reference import PROOFS, assert_solved, highs

SEEDS = range(100, 150)


@pytest.fixture(params=["auto", "golikov", "ipm"])
def method(request):
    """The methods that must settle any LP, where others need only never be wrong."""
    return request.param


def test_the_seeds_reach_every_outcome():
    assert {highs(any_small_lp(seed)).status for seed in SEEDS} == set(PROOFS)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_small_lp(method, seed):
    problem = any_small_lp(seed)
    assert_solved(problem, dlp.solve(problem, method))


@pytest.mark.parametrize(("column_kind", "row_kind"), list(itertools.product(KINDS, KINDS)))
def test_each_kind_of_column_with_each_kind_of_row(method, column_kind, row_kind):
    problem = random_lp(0, 4, 6, column_kinds=[column_kind], row_kinds=[row_kind])
    assert_solved(problem, dlp.solve(problem, method))


@pytest.mark.parametrize("shape", [(0, 0), (0, 6), (6, 0), (1, 1)], ids=str)
@pytest.mark.parametrize("planted", [True, False])
def test_no_rows_or_no_columns(method, shape, planted):
    problem = random_lp(1, *shape, feasible=planted, bounded=planted)
    assert_solved(problem, dlp.solve(problem, method))


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_dependent_rows(method, seed, feasible):
    problem = random_lp(seed, 20, 60, row_kinds=["fixed"], integers=True, rank=8, feasible=feasible)
    assert_solved(problem, dlp.solve(problem, method))


@pytest.mark.parametrize("seed", range(200, 212))
def test_units_do_not_change_the_answer(method, seed):
    problem = any_small_lp(seed)
    in_other_units = rescaled(problem, seed, octaves=10)
    assert_solved(in_other_units, dlp.solve(in_other_units, method), highs(problem))
