"""A warm start that has a basis goes on by pivots. HiGHS gives the answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.simplex import tuning
from tests.lps import FACTORY, any_small_lp, wide_lp
from tests.reference import assert_solved
from tests.vertices import assert_optimal_basis


def moved(problem, seed, size):
    """With all its costs and bounds changed."""
    random, (rows, cols) = np.random.default_rng(seed), problem.shape
    by_row, by_column = size * random.normal(size=rows), size * random.normal(size=cols)
    return problem.replace(
        c=problem.c + size * random.normal(size=cols),
        row_lower=problem.row_lower + by_row,
        row_upper=problem.row_upper + by_row,
        lower=problem.lower + by_column,
        upper=problem.upper + by_column,
    )


@pytest.mark.parametrize("kind", [{}, {"upper": 0.5, "free": 2, "maximize": True}])
def test_a_small_change_takes_one_pass_to_gather_and_one_to_certify(tmp_path, kind):
    problem = wide_lp(**kind)
    dlp.write(tmp_path / "lp", problem, blocks=4)
    dlp.solve(tmp_path / "lp", vertex=True, output=tmp_path / "first")
    change = {"row_lower": {0: 1.01 * problem.row_lower[0]}}
    change["row_upper"] = change["row_lower"]
    result = dlp.solve(dlp.open(tmp_path / "lp").replace(**change), warm_start=tmp_path / "first")
    assert (result.method, result.passes) == ("simplex", 2)
    assert_solved(problem.replace(**change), result)
    assert_optimal_basis(problem.replace(**change), result.x, result.y, result.basis)


def test_any_change_to_any_lp_gets_the_right_status():
    endings = set()
    for seed in range(40):
        if (first := dlp.solve(problem := any_small_lp(seed), vertex=True)).basis is not None:
            result = dlp.solve(changed := moved(problem, seed, 0.3), warm_start=first)
            assert_solved(changed, result)
            endings.add((result.method, result.status))
    assert endings >= {("simplex", status) for status in ("optimal", "infeasible", "unbounded")}


def test_columns_that_were_appended_are_priced():
    whole = wide_lp()
    part = replace(
        whole, c=whole.c[:5000], A=sparse.csc_array(whole.A)[:, :5000], lower=0, upper=None
    )
    result = dlp.solve(whole, warm_start=dlp.solve(part, vertex=True))
    assert result.method == "simplex"
    assert_solved(whole, result)


def test_a_large_change_is_left_to_the_methods(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_WARM_PIVOTS", 2)
    problem = wide_lp()
    changed = problem.replace(row_lower=-problem.row_upper, row_upper=-problem.row_lower)
    result = dlp.solve(changed, warm_start=dlp.solve(problem, vertex=True))
    assert "changed too much" in result.history[0].note
    assert_solved(changed, result)


def test_a_basis_that_is_singular_for_this_lp_is_mended():
    first = dlp.solve(FACTORY.problem, vertex=True)
    other = replace(FACTORY.problem, A=[[1, 1], [2, 2], [3, 3]])
    assert_solved(other, dlp.solve(other, warm_start=first))


def test_a_method_that_is_named_is_run():
    first = dlp.solve(FACTORY.problem, vertex=True)
    result = dlp.solve(FACTORY.problem.replace(c={"doors": 9}), "golikov", warm_start=first)
    assert result.method.startswith("golikov")
