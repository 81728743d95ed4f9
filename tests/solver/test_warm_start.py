from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.engine.collect import FileVector, snapshot
from dlp.methods.ipm import Ipm
from dlp.model.vector import PIECE, DenseVector, SparseVector
from tests.lps import DIET, FACTORY, random_lp, wide_lp
from tests.reference import assert_truthful

SMALL = random_lp(0, 6, 30, maximize=True)


def assert_optimal(problem, result):
    assert result.status == "optimal"
    assert_truthful(problem, result)


def test_a_small_change_in_the_rows_takes_half_the_passes(tmp_path):
    dlp.generate.golikov(tmp_path, rows=100, cols=200_000, density=0.05)
    problem = dlp.open(tmp_path)
    b = problem.row_lower * np.random.default_rng(0).uniform(0.99, 1.01, 100)
    changed = problem.replace(row_lower=b, row_upper=b)
    cold, warm = dlp.solve(changed), dlp.solve(changed, warm_start=dlp.solve(problem))
    assert warm.status == "optimal"
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.passes <= cold.passes / 2


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize("method", ["auto", "golikov", "ipm"])
def test_after_a_change_in_the_costs_every_method_begins_nearer(method, screening):
    problem = wide_lp(maximize=True)
    changed = replace(problem, c=problem.c - 1e-3 * np.random.default_rng(1).random(problem.c.size))
    cold = dlp.solve(changed, method, screening=screening, max_iter=1)
    warm = dlp.solve(changed, method, screening=screening, warm_start=dlp.solve(problem))
    assert_optimal(changed, warm)
    assert warm.history[0].residuals.worst < cold.history[0].residuals.worst


def test_a_saved_solution_starts_as_its_result_does_and_may_be_replaced(tmp_path):
    earlier = dlp.solve(SMALL, max_iter=3, output=tmp_path)
    from_result = dlp.solve(SMALL, warm_start=earlier)
    from_store = dlp.solve(SMALL, warm_start=tmp_path, output=tmp_path, overwrite=True)
    np.testing.assert_array_equal(from_store.x, from_result.x)
    assert dlp.verify(SMALL, tmp_path).confirmed


def test_the_start_is_the_point_given_within_the_new_bounds_with_new_columns_at_rest():
    earlier = dlp.solve(FACTORY.problem)
    wider = dlp.Problem(
        [3, 5, -1, 1],
        np.hstack([FACTORY.problem.A, np.ones((3, 2))]),
        None,
        FACTORY.problem.row_upper,
        lower=[0, 0, 0.5, -1],
        upper=[1, np.inf, 2, 0.25],
        maximize=True,
    )
    start = dlp.solve(wider, warm_start=earlier, max_iter=0)
    assert start.x.tolist() == [1, earlier.x[1], 0.5, 0.25]
    assert start.y.tolist() == earlier.y.tolist()
    assert_optimal(wider, dlp.solve(wider, warm_start=earlier))


def test_a_checkpoint_with_a_save_comes_before_a_warm_start(tmp_path):
    keywords = {"warm_start": dlp.solve(SMALL, max_iter=3), "checkpoint": tmp_path}
    first = dlp.solve(SMALL, **keywords)
    assert first.iterations == dlp.solve(SMALL, warm_start=keywords["warm_start"]).iterations
    assert dlp.solve(SMALL, **keywords).iterations == 0


@pytest.mark.parametrize("shape", [(5, 30), (7, 30), (6, 29)])
def test_a_start_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(dlp.InputError, match="warm_start solves an LP of 6 x 30"):
        dlp.solve(random_lp(0, *shape), warm_start=dlp.solve(SMALL, max_iter=0))


@pytest.mark.parametrize(
    "change",
    [
        {"y": np.array([0, np.inf])},
        {"_x": DenseVector(np.array([1, np.nan, 2]))},
        {"_x": SparseVector(3, np.array([1]), np.array([np.nan]))},
    ],
)
def test_a_start_that_is_not_finite_is_refused(change):
    with pytest.raises(dlp.InputError, match="holds NaN or an infinity"):
        dlp.solve(DIET.problem, warm_start=replace(dlp.solve(DIET.problem), **change))


def test_a_method_that_would_start_cold_is_refused(monkeypatch):
    monkeypatch.setattr(Ipm, "starts_warm", False)
    with pytest.raises(dlp.InputError, match=r"'ipm' cannot start .* auto, golikov"):
        dlp.solve(SMALL, "ipm", warm_start=dlp.solve(SMALL, max_iter=0))


def test_what_is_not_a_solution_is_refused(tmp_path):
    with pytest.raises(dlp.InputError, match="warm_start is a ndarray"):
        dlp.solve(SMALL, warm_start=np.zeros(30))
    with pytest.raises(dlp.StoreError, match="does not exist"):
        dlp.solve(SMALL, warm_start=tmp_path / "missing")
    dlp.write(tmp_path, SMALL)
    with pytest.raises(dlp.StoreError, match="holds a problem, not a solution"):
        dlp.solve(SMALL, warm_start=tmp_path)


@pytest.mark.parametrize(
    ("stride", "budget", "form"),
    [(1000, 1 << 20, SparseVector), (2, 1 << 30, DenseVector), (20, 1 << 20, FileVector)],
)
def test_a_snapshot_keeps_to_its_budget_and_pads_with_zeros(stride, budget, form):
    entries = np.zeros(2 * PIECE + 5)
    entries[::stride] = np.arange(entries[::stride].size)
    copy = snapshot(DenseVector(entries), budget, entries.size + 3)
    assert isinstance(copy, form)
    assert np.array_equal(copy.dense(), np.pad(entries, (0, 3)))
