"""A warm start that has a basis goes on by pivots. HiGHS gives the answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.simplex import tuning
from tests.grouped import allocation, as_if_plain, assert_proved_optimal, with_plain_rows
from tests.lps import FACTORY, KINDS, any_small_lp, random_lp, wide_lp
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


@pytest.mark.parametrize("seed", range(8))
def test_a_tall_lp_goes_on_from_the_basis_of_its_dual(seed):
    kinds = [KINDS, ["boxed"], ["lower"], ["free"]][seed % 4]
    problem = random_lp(seed, 1000, 8, column_kinds=kinds, row_kinds=KINDS[:3], maximize=seed > 3)
    first = dlp.solve(problem, vertex=True)
    same = dlp.solve(problem, warm_start=first)
    assert (same.details["plan"]["form"], same.details["pivots"]) == ("dual", 0)
    assert same.basis == first.basis
    changed = problem.replace(c=problem.c * np.linspace(0.9, 1.1, 8))
    result = dlp.solve(changed, warm_start=first)
    assert (result.method, result.details["recoveries"]) == ("simplex", [])
    assert_solved(changed, result)
    assert_optimal_basis(changed, result.x, result.y, result.basis)


def interleaved(problem):
    order = np.random.default_rng(0).permutation(problem.shape[1])
    A, groups = sparse.csc_array(problem.A)[:, order], dlp.Groups(problem.groups.labels[order])
    return replace(problem, c=problem.c[order], A=A, groups=groups)


@pytest.mark.parametrize("arranged", [lambda problem: problem, interleaved])
@pytest.mark.parametrize("what", ["c", "row_upper"])
@pytest.mark.parametrize("groups", [200, 4000])
def test_an_lp_with_groups_pivots_on_the_few_that_change(groups, what, arranged):
    problem = arranged(allocation(groups))
    old = getattr(problem, what)
    changed = problem.replace(**{what: old * np.linspace(0.998, 1.004, old.size)})
    result = dlp.solve(changed, warm_start=dlp.solve(problem, vertex=True))
    assert (result.method, result.details["recoveries"]) == ("simplex", [])
    assert result.history[-1].columns < 5000
    assert_proved_optimal(changed, result)
    if groups == 200:  # the check is dense
        plain = as_if_plain(result)
        assert_optimal_basis(with_plain_rows(changed), plain.x, plain.y, result.basis)


def test_a_large_change_with_groups_is_left_to_the_methods():
    problem = allocation(8000)
    changed = problem.replace(c=problem.c[::-1].copy())
    result = dlp.solve(changed, warm_start=dlp.solve(problem, vertex=True))
    assert result.details["recoveries"][0] == "general methods"
    assert_proved_optimal(changed, result)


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
