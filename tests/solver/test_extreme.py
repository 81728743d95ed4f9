"""LPs with extreme numbers, against answers in rational arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp.solver.plan import Form
from tests.lps import INF, random_lp, wide_lp
from tests.oracle import simplex
from tests.oracle.families import FAMILIES, case, grade
from tests.plans import amend_plans
from tests.reference import Answer, assert_solved, highs


def grades(family, seeds, **options):
    cases = {seed: case(family, seed) for seed in seeds}
    results = {seed: dlp.solve(dlp.Problem(*lp.arrays), **options) for seed, lp in cases.items()}
    return {s: grade(cases[s].exact(), each.status, each.objective) for s, each in results.items()}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_case_is_right(family):
    assert grades(family, range(40)) == dict.fromkeys(range(40), "right")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [{"vertex": True}, {"method": "golikov", "polish": True}, {"method": "ipm", "polish": True}],
    ids=str,
)
def test_so_it_is_by_other_ways(family, options):
    assert grades(family, range(40, 46), **options) == dict.fromkeys(range(40, 46), "right")


@pytest.mark.parametrize("level", [1e9, 1e12, 1e14])
@pytest.mark.parametrize("method", ["auto", "golikov", "ipm"])
def test_a_conflict_between_huge_variables_is_found(level, method, tmp_path):
    problem = dlp.Problem([1, 1], [[1, -1], [1, -1], [1, 1]], [1, -INF, level], [INF, 0, INF])
    result = dlp.solve(problem, method, output=tmp_path / "solution.zarr")
    assert_solved(problem, result, Answer("infeasible"))
    assert dlp.verify(problem, tmp_path / "solution.zarr").confirmed


@pytest.mark.parametrize("tilt", [2.0**-30, 2.0**-40])
def test_rows_that_meet_far_away_are_followed_there(tilt):
    problem = dlp.Problem([1, 0], [[1, -1], [1, -1 - tilt]], [1, -INF], [INF, 0])
    assert_solved(problem, dlp.solve(problem), Answer("optimal", 1 + 1 / tilt))


@pytest.mark.parametrize("method", ["auto", "golikov", "ipm"])
@pytest.mark.parametrize("penalty", [1e8, 1e14])
def test_a_penalty_drowns_no_other_cost(method, penalty):
    problem = dlp.Problem([3, 5, penalty], [[1, 1, 1]], 7, 7, upper=[4, INF, INF])
    assert_allclose(dlp.solve(problem, method).x, [4, 3, 0], atol=1e-7)


@pytest.mark.parametrize("M", [1e6, 1e12])
def test_a_switch_behind_a_big_m_opens_just_enough(M):
    problem = dlp.Problem([-2, 1], [[1, -M]], -INF, 0, upper=[3, 1])
    assert_solved(problem, dlp.solve(problem), Answer("optimal", -6 + 3 / M))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("far", [1e9, 1e15])
def test_linprog_takes_a_far_box_for_none(seed, far):
    random = np.random.default_rng(seed)
    A, b, c = random.normal(size=(40, 8)), random.uniform(1, 2, 40), random.normal(size=8)
    exact = simplex.solve(c, A, np.full(40, -INF), b, np.full(8, -far), np.full(8, far))
    result = dlp.linprog(c, A, b, bounds=(-far, far))
    assert result.status == 0
    assert result.fun == pytest.approx(float(exact.objective), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_objective_survives_the_rounding_of_huge_variables(seed):
    """The first variable of an ordinary LP becomes the difference of two of at least 1e11."""
    plain = random_lp(seed, 6, 12, density=1, column_kinds=["lower"], row_kinds=["fixed"])
    A = np.asarray(plain.A.todense() if hasattr(plain.A, "todense") else plain.A)
    A = np.block([[A, -A[:, :1]], [np.eye(1, 12), -np.ones((1, 1))]])
    problem = replace(
        plain,
        c=np.append(plain.c, -plain.c[0]),
        A=A,
        row_lower=np.append(plain.row_lower, plain.lower[0]),
        row_upper=np.append(plain.row_upper, INF),
        lower=np.concatenate(([0], plain.lower[1:], [1e11])),
        upper=INF,
    )
    result = dlp.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(highs(plain).objective, rel=1e-7)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
@pytest.mark.parametrize("habit", ["far bounds", "penalties"])
def test_a_screened_lp_takes_them_in_its_stride(method, habit):
    plain = wide_lp()
    problem = replace(plain, upper=np.minimum(plain.upper, 1e15))
    if habit == "penalties":
        idle = dlp.solve(plain, vertex=True).x == plain.lower
        dear = idle & (plain.lower == 0) & (np.arange(idle.size) % 7 == 0)
        problem = replace(plain, c=np.where(dear, -1e13 if plain.maximize else 1e13, plain.c))
    result = dlp.solve(problem, method)
    assert_solved(problem, result, highs(plain))
    assert result.iterations <= 2 * dlp.solve(plain, method).iterations


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_penalty_that_is_paid_leaves_the_rest_optimal_and_the_pivots_get_the_credit(method):
    problem = dlp.Problem([1, 2, 1e12], [[1, 1, 1], [1, 1, 0]], [4, -INF], [4, 1])
    result = dlp.solve(problem, method, polish=True)
    assert result.x.tolist() == [1, 0, 3]
    assert result.method.startswith(method)
    assert result.method.endswith("+simplex")


def test_an_objective_that_overflows_is_a_numerical_error():
    assert dlp.solve(dlp.Problem([1e300, 2e300], [[1, 1]], 1e15, INF)).status == "numerical_error"


@pytest.mark.parametrize("family", FAMILIES)
def test_so_it_is_through_the_dual(family, monkeypatch):
    amend_plans(monkeypatch, form=Form.DUAL)
    seeds = (0, 1, 2, 3, 11, 22)
    assert grades(family, seeds) == dict.fromkeys(seeds, "right")
