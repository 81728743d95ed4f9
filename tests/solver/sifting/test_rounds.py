from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.engine.launch import recording_passes
from dlp.solver.read_write import open_source
from tests.lps import INF, dense, random_lp, rescaled, wide_lp
from tests.passes import notes
from tests.plans import amend_plans
from tests.reference import Answer, assert_solved, highs

COLS = 10_000


def with_entries(problem, name, where, value):
    entries = np.array(getattr(problem, name))
    entries[where] = value
    return replace(problem, **{name: entries})


def infeasible():
    """The first row has no negative entry, and must be negative."""
    problem = dense(wide_lp())
    problem = with_entries(problem, "A", 0, abs(problem.A[0]))
    return with_entries(with_entries(problem, "row_lower", 0, -1), "row_upper", 0, -1)


def needle():
    """Only one column, and a dear one, can meet the first row."""
    return with_entries(with_entries(infeasible(), "A", (0, 7777), -1), "c", 7777, 1e3)


def shifted():
    """No column rests at zero, and half have only an upper bound."""
    problem, random = wide_lp(), np.random.default_rng(0)
    sign, shift = random.choice([-1, 1], COLS), random.normal(size=COLS)
    A = problem.A * sign
    lower, upper = np.where(sign > 0, shift, -INF), np.where(sign > 0, INF, shift)
    rows = (problem.row_lower + A @ shift, problem.row_upper + A @ shift)
    return dlp.Problem(problem.c * sign, A, *rows, lower, upper, offset=5.0)


CASES = {
    "one-sided": (wide_lp, "optimal"),
    "boxed": (lambda: wide_lp(upper=0.5), "optimal"),
    "free": (lambda: wide_lp(free=3), "optimal"),
    "maximised": (lambda: wide_lp(maximize=True), "optimal"),
    "dense": (lambda: dense(wide_lp()), "optimal"),
    "shifted": (shifted, "optimal"),
    "badly-scaled": (lambda: rescaled(wide_lp(), 0, octaves=8), "optimal"),
    "every-kind": (lambda: random_lp(0, 5, COLS, row_kinds=["boxed", "fixed"]), "optimal"),
    "needle": (needle, "optimal"),
    "infeasible": (infeasible, "infeasible"),
    "unbounded": (lambda: with_entries(wide_lp(), "c", 7777, -1e3), "unbounded"),
}


@pytest.mark.parametrize(("build", "status"), CASES.values(), ids=CASES)
def test_screening_changes_no_answer(build, status, tmp_path):
    problem, store = build(), tmp_path / "lp.zarr"
    dlp.write(store, problem, blocks=3)
    screened, whole = dlp.solve(store), dlp.solve(problem, screening=False)
    expected = highs(problem)
    assert expected.status == status
    assert_solved(problem, whole, expected)
    assert_solved(problem, screened, expected)
    assert screened.history[0].columns < COLS
    assert whole.history[0].columns == COLS


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_planted_lp_takes_few_passes_and_few_columns(method, tmp_path):
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 40, 100_000, density=0.1, blocks=4)
    result = dlp.solve(tmp_path / "lp.zarr", method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-9)
    assert result.passes <= 10
    assert max(record.columns for record in result.history) <= 25_000


@pytest.mark.parametrize("rows", [100, 500])
def test_the_main_job_reads_its_store_once_and_makes_few_passes(rows, tmp_path):
    dlp.generate.golikov(tmp_path / "lp.zarr", rows, 500_000, density=5 / rows)
    with open_source(tmp_path / "lp.zarr") as source:
        stored = sum(extent.nbytes for extent in source.outline.extents)
    with recording_passes() as passes:
        result = dlp.solve(tmp_path / "lp.zarr", threads=2)
    assert result.status == "optimal"
    assert result.passes <= 6
    assert [each.bytes_read for each in passes] == [stored] + [0] * (result.passes - 1)
    assert [each.tasks for each in passes] == [2] * result.passes


def test_without_screening_every_step_takes_a_pass():
    result = dlp.solve(wide_lp(), screening=False)
    assert result.passes > result.iterations


def test_a_working_set_too_large_for_memory_gives_way_to_all_columns(monkeypatch):
    problem = wide_lp()
    amend_plans(monkeypatch, {"batch": 100, "capacity": 150, "ipm_batch": 0})
    result = dlp.solve(problem)
    assert_solved(problem, result, highs(problem))
    assert "memory" in notes(result)
    assert "all columns" in result.details["recoveries"]
    assert (result.history[0].columns, result.history[-1].columns) == (100, COLS)


def median_regression(cols, rows=4, seed=0):
    """Its dual: half of the columns end on each bound."""
    random = np.random.default_rng(seed)
    A = np.vstack((np.ones(cols), random.normal(size=(rows - 1, cols))))
    observed = random.normal(size=rows) @ A + random.standard_t(3, cols)
    return dlp.Problem(-observed, A, 0, 0, -0.5, 0.5)


@pytest.mark.parametrize("method", ["auto", "golikov"])
@pytest.mark.parametrize("seed", range(2))
def test_an_lp_with_half_its_columns_at_each_bound_is_screened_too(method, seed):
    problem = median_regression(100_000, seed=seed)
    result = dlp.solve(problem, method)
    assert_solved(problem, result, dlp.solve(problem, screening=False))
    assert max(record.columns for record in result.history) <= 20_000
    assert result.passes <= 10


def test_such_an_lp_starts_warm_from_its_y():
    problem = median_regression(100_000)
    changed = replace(problem, row_lower=problem.row_lower + 5, row_upper=problem.row_upper + 5)
    cold, warm = dlp.solve(changed), dlp.solve(changed, warm_start=dlp.solve(problem))
    assert_solved(changed, warm, cold)
    assert warm.passes < cold.passes
    assert max(record.columns for record in warm.history) <= 20_000


def test_such_an_lp_that_is_infeasible_is_proved_so():
    problem = with_entries(median_regression(20_000), "row_upper", 0, INF)
    problem = with_entries(problem, "row_lower", 0, 10_001)  # its entries add up to 10,000 at most
    result = dlp.solve(problem)
    assert_solved(problem, result, Answer("infeasible", None))


@pytest.mark.usefixtures("newton_plans")
def test_a_small_lp_of_several_blocks_is_joined_and_its_sweeps_still_count(tmp_path):
    dlp.write(tmp_path / "lp.zarr", problem := random_lp(0, 12, 120), blocks=5)
    joined, single = dlp.solve(tmp_path / "lp.zarr"), dlp.solve(problem)
    assert_solved(problem, joined)
    assert joined.passes == single.passes + 3  # to gather, take x back, and certify on the store


@pytest.mark.parametrize("method", ["auto", "golikov"])
def test_an_lp_whose_costs_say_nothing_of_the_bounds_soon_gives_way_to_all_columns(method):
    A = np.random.default_rng(0).random((4, 40_000))
    b = A @ np.full(40_000, 0.3)
    result = dlp.solve(problem := dlp.Problem(0, A, b, b, 0, 1), method)
    assert_solved(problem, result, Answer("optimal", 0.0))
    assert notes(result).count("outside the working set") <= 2
