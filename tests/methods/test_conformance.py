"""What every method must do. One that is added to the registry is tested here unasked."""

import functools
from dataclasses import replace

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.methods.registry import AUTO, METHODS
from dlp.solver.plan import FirstSet, Sifting
from tests.lps import DIET, KNOWN, any_small_lp, dense, random_lp, sparse, wide_lp
from tests.oracle.families import grade
from tests.plans import amend_plans
from tests.reference import Answer, assert_solved, assert_truthful, highs

PROBLEM = random_lp(0, rows=12, cols=120)


APPROXIMATE = [name for name, method in METHODS.items() if method.approximate]
SPECIAL = [name for name, method in METHODS.items() if not method.screens]
"""They hold the whole LP, and would take long on the wide ones here."""


@pytest.fixture(params=[name for name in (AUTO, *METHODS) if name not in SPECIAL])
def solve(request):
    """Each method that screens, polished if it is not meant to reach the tolerance alone."""
    return functools.partial(dlp.solve, method=request.param, polish=request.param in APPROXIMATE)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Put an LP in a store, whose blocks go to separate threads however small they are."""
    monkeypatch.setattr("dlp.engine.threaded.SHARD_WORK", 1)

    def stored(problem, blocks):
        dlp.write(tmp_path / "lp.zarr", problem, blocks=blocks)
        return tmp_path / "lp.zarr"

    return stored


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_known_answers(solve, known):
    result = solve(known.problem)
    assert_solved(known.problem, result, known)
    if known.status == "optimal":
        assert_allclose(result.x, known.x, atol=1e-6)
        assert_allclose(result.y, known.y, atol=1e-6)


@pytest.mark.parametrize("layout", [sparse, dense])
@pytest.mark.parametrize(("blocks", "threads"), [(1, 1), (5, 1), (3, 2)])
def test_any_layout_blocks_and_threads(solve, stored, layout, blocks, threads):
    assert_solved(PROBLEM, solve(stored(layout(PROBLEM), blocks), threads=threads))


@pytest.mark.parametrize("screening", [True, False])
def test_a_wide_lp(solve, screening, monkeypatch):
    if screening:  # with a batch that suits a small LP
        amend_plans(monkeypatch, sifting=Sifting(FirstSet.SAMPLE, batch=30, capacity=300))
    problem = wide_lp(rows=4, cols=300)
    assert_solved(problem, solve(problem, screening=screening))


@pytest.mark.parametrize("sum_memory", [10**6, 8000], ids=["columns held", "by passes"])
def test_with_no_room_for_a_factor(solve, stored, sum_memory, no_factor):
    no_factor(sum_memory)
    assert_solved(PROBLEM, solve(stored(sparse(PROBLEM), 3), threads=1))


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_known_answers_with_no_room_for_a_factor(method, known, no_factor):
    no_factor(10**6)
    assert_solved(known.problem, dlp.solve(known.problem, method), known)


def test_a_rerun_gives_the_same_digits(solve, stored):
    path = stored(wide_lp(), blocks=3)
    first, second = (solve(path, threads=2, max_iter=30) for _ in range(2))
    assert first.x.any()
    assert (first.objective, first.passes) == (second.objective, second.passes)
    assert_array_equal(first.x, second.x)
    assert_array_equal(first.y, second.y)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_the_tolerance_is_met(solve, tol):
    result = solve(PROBLEM, tol=tol)
    assert result.status == "optimal"
    assert_truthful(PROBLEM, result, tol)


def test_a_tolerance_beyond_reach_ends_at_a_good_point(solve):
    result = solve(PROBLEM, tol=1e-30)
    assert result.status == "inaccurate"
    assert result.residuals.worst <= 1e-8
    assert_truthful(PROBLEM, result)


@pytest.mark.parametrize("problem", [PROBLEM, wide_lp()], ids=["whole", "screened"])
@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda record: record.iteration == 2}, "interrupted", 2),
    ],
)
def test_a_limit_leaves_a_point_with_true_residuals(solve, problem, limit, status, iterations):
    result = solve(problem, **limit)
    assert (result.status, result.iterations) == (status, iterations)
    assert_truthful(problem, result)


@pytest.mark.parametrize("seed", range(12))
def test_haste_gives_the_right_answer_or_uses_every_iteration(solve, seed):
    problem, max_iter = any_small_lp(seed), 3 + 2 * seed
    result = solve(problem, max_iter=max_iter)
    if result.status == "iteration_limit":
        assert result.iterations == max_iter
        assert_truthful(problem, result)
    else:
        assert_solved(problem, result)


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("method", APPROXIMATE)
def test_without_polish_an_approximate_method_comes_near(method, known):
    result = dlp.solve(known.problem, method)
    assert_truthful(known.problem, result)
    if known.status == "optimal":
        assert result.status == ("optimal" if result.residuals.worst <= 1e-8 else "inaccurate")
        assert result.objective == pytest.approx(known.objective, rel=1e-3)
    else:
        assert result.status == known.status


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("method", SPECIAL)
def test_known_answers_of_a_special_method(method, known):
    assert_solved(known.problem, dlp.solve(known.problem, method), known)


def test_numbers_whose_squares_overflow_are_solved(solve):
    huge = replace(DIET.problem, c=1e300 * DIET.problem.c, A=1e150 * DIET.problem.A, offset=0)
    result = solve(huge)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(1e150 * (DIET.objective - DIET.problem.offset))
    assert_allclose(1e150 * result.x, DIET.x, atol=1e-6)


def test_sums_that_overflow_give_no_false_answer(solve):
    huge = replace(PROBLEM, c=1e300 * PROBLEM.c, A=1e150 * PROBLEM.A, offset=0)
    rows = {name: 1e-150 * getattr(PROBLEM, name) for name in ("row_lower", "row_upper")}
    expected = Answer("optimal", 1e300 * highs(replace(PROBLEM, offset=0, **rows)).objective)
    result = solve(huge, max_iter=100)
    assert grade(expected, result.status, result.objective) != "wrong"


def test_the_problem_is_left_as_it_was(solve):
    problem = random_lp(0, rows=12, cols=120)
    solve(problem)
    assert_array_equal(problem.A.data, PROBLEM.A.data)
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        assert_array_equal(getattr(problem, name), getattr(PROBLEM, name))
