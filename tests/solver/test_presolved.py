"""Whole solves that go through presolve, which here takes on LPs of any size."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

import dlp
from dlp.solver import plan
from dlp.transforms.presolve.in_memory import InMemoryPresolve
from tests import reference
from tests.lps import INF, dense, negated, random_lp
from tests.oracle.families import FAMILIES, case, grade
from tests.passes import notes
from tests.plans import amend_plans
from tests.transforms.models import reducible
from tests.vertices import assert_optimal_basis

PRESOLVED = "presolve leaves"


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    amend_plans(monkeypatch, presolve=plan.Presolving.IN_MEMORY)


def model(seed):
    """Too large to be confirmed by pivots, which would hide a poor point."""
    return reducible(seed, 400, 500, longest=30)


@pytest.mark.parametrize("method", ["auto", "ipm", "golikov"])
@pytest.mark.parametrize("change", [lambda problem: problem, negated])
@pytest.mark.usefixtures("newton_plans")
def test_the_answer_is_in_the_users_terms(method, change):
    result = dlp.solve(problem := change(model(0)), method)
    reference.assert_solved(problem, result)
    assert PRESOLVED in notes(result)
    assert result.details["recoveries"] == []
    assert "simplex" not in result.method


@pytest.mark.parametrize("kind", [{}, {"feasible": False}, {"bounded": False}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_every_status_is_proved_on_the_users_lp(seed, kind):
    problem = reducible(seed, **kind)
    reference.assert_solved(problem, dlp.solve(dense(problem) if seed % 2 else problem))


def test_presolve_may_leave_nothing():
    result = dlp.solve(dlp.Problem([1, 3], [[1, 1], [1, -1]], [4, -INF], [4, 2]))
    assert_allclose(result.x, [3, 1])
    assert_allclose(result.y, [2, -1])
    assert result.status == "optimal"


@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_numbers_get_the_exact_answer(family):
    for seed in range(3):
        lp = case(family, seed)
        result = dlp.solve(dlp.Problem(*lp.arrays))
        assert grade(lp.exact(), str(result.status), result.objective) == "right", seed


def test_an_optimum_with_duals_as_large_as_a_penalty_is_not_the_last_word():
    lp = case("penalty-costs", 190)
    result = dlp.solve(dlp.Problem(*lp.arrays))
    assert grade(lp.exact(), str(result.status), result.objective) == "right"


@pytest.mark.parametrize("seed", range(3))
def test_a_basis_is_one_of_the_users_lp(seed):
    problem = reducible(seed, 60, 80, longest=20)
    result = dlp.solve(problem, vertex=True)
    reference.assert_solved(problem, result)
    assert PRESOLVED in notes(result)
    assert_optimal_basis(problem, result.x, result.y, result.basis)


@pytest.mark.usefixtures("newton_plans")
def test_a_warm_start_goes_forward():
    cold = dlp.solve(problem := model(1))
    warm = dlp.solve(problem, warm_start=cold)
    reference.assert_solved(problem, warm)
    assert PRESOLVED in notes(warm)
    assert warm.iterations <= cold.iterations / 3


def test_a_checkpoint_holds_the_users_point_and_is_resumed(tmp_path):
    whole = dlp.solve(problem := model(2), "ipm")
    first = dlp.solve(problem, "ipm", checkpoint=tmp_path / "saved", max_iter=6)
    reference.assert_truthful(problem, first)
    second = dlp.solve(problem, "ipm", checkpoint=tmp_path / "saved")
    reference.assert_solved(problem, second)
    assert second.iterations <= whole.iterations - 3


def test_a_projection_is_not_the_optimum_that_presolve_chooses():
    """Solving the equation for one column would leave the other on a bound."""
    result = dlp.solve(dlp.Problem([1, 1], [[1, 1]], 2, 2), "golikov", project=0)
    assert_allclose(result.x, [1, 1])


def test_an_lp_with_nothing_to_find_is_solved_as_it_is():
    problem = random_lp(0, 10, 30, density=1.0, column_kinds=["lower"], row_kinds=["fixed"])
    assert PRESOLVED not in notes(dlp.solve(problem))


def wide(row_upper):
    """The last row has only positive entries, and forces its columns if its bound is 0."""
    random = np.random.default_rng(0)
    A = random.uniform(1, 2, (10, 200)) * (random.random((10, 200)) < 0.6)
    return dlp.Problem(-random.random(200), csc_array(A), -INF, [*[5] * 9, row_upper])


def test_a_wide_lp_with_nothing_to_find_costs_one_pass_and_no_copy(monkeypatch):
    monkeypatch.setattr(InMemoryPresolve, "__init__", None)
    surveyed = dlp.solve(wide(5))
    amend_plans(monkeypatch, presolve=plan.Presolving.NONE)
    assert surveyed.passes == dlp.solve(wide(5)).passes + 1


def test_a_wide_lp_with_a_forcing_row_is_presolved():
    result = dlp.solve(wide(0))
    reference.assert_solved(wide(0), result)
    assert PRESOLVED in notes(result)


@pytest.mark.parametrize("kind", [{}, {"feasible": False}, {"bounded": False}], ids=str)
def test_an_lp_that_does_not_fit_loses_rows_in_passes(monkeypatch, kind):
    amend_plans(monkeypatch, presolve=plan.Presolving.IN_PASSES)
    result = dlp.solve(problem := reducible(0, 400, 500, longest=30, **kind))
    reference.assert_solved(problem, result)
    if not kind:
        assert re.search(r"presolve leaves \d+ of 400 rows(?! and)", notes(result))
        assert result.details["recoveries"] == []


def test_a_point_that_comes_back_spoilt_is_mended_on_the_users_lp(monkeypatch):
    back = InMemoryPresolve.back

    def spoilt(self, point):
        point = back(self, point)
        return replace(point, y=point.y * (1 + 1e-6))

    monkeypatch.setattr(InMemoryPresolve, "back", spoilt)
    result = dlp.solve(problem := model(3))
    reference.assert_solved(problem, result)
    assert result.method.endswith("+simplex")
