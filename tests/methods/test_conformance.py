"""What every method must do. One that is added to the registry is tested here unasked."""

import functools
from contextlib import nullcontext, suppress
from dataclasses import replace

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.methods.method import Method
from dlp.methods.registry import AUTO, METHODS
from tests.lps import KNOWN, any_small_lp, dense, random_lp, sparse, wide_lp
from tests.reference import PROOFS, assert_solved, assert_truthful, highs

PROBLEM = random_lp(0, rows=12, cols=120)


APPROXIMATE = [name for name, method in METHODS.items() if method.approximate]
SPECIAL = [name for name, method in METHODS.items() if method.check is not Method.check]


@pytest.fixture(params=[name for name in (AUTO, *METHODS) if name not in SPECIAL])
def solve(request):
    """Each method that takes any LP, polished if it is not meant to reach the tolerance alone."""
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
    monkeypatch.setattr("dlp.methods.screening.batch_size", lambda _: 30)  # to keep the LP small
    problem = wide_lp(rows=4, cols=300)
    assert_solved(problem, solve(problem, screening=screening))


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
def test_haste_never_gives_a_wrong_status(solve, seed):
    problem = any_small_lp(seed)
    result = solve(problem, max_iter=3 + 2 * seed)
    assert_truthful(problem, result)
    assert result.status not in PROOFS or result.status == highs(problem).status


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("method", APPROXIMATE + SPECIAL)
def test_an_approximate_or_special_method_claims_nothing_false(method, known):
    with suppress(dlp.InputError) if method in SPECIAL else nullcontext():
        result = dlp.solve(known.problem, method)
        assert_truthful(known.problem, result)
        assert result.status not in PROOFS or result.status == known.status


def test_overflow_gives_a_status_and_no_exception(solve):
    huge = replace(PROBLEM, c=1e300 * PROBLEM.c, A=1e150 * PROBLEM.A)
    assert solve(huge, max_iter=100).status in set(dlp.Status) - {"unbounded"}


def test_the_problem_is_left_as_it_was(solve):
    problem = random_lp(0, rows=12, cols=120)
    solve(problem)
    assert_array_equal(problem.A.data, PROBLEM.A.data)
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        assert_array_equal(getattr(problem, name), getattr(PROBLEM, name))
