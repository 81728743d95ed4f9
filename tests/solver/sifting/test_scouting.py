"""The first pass in stages, on LPs of 200,000 columns or more in sixteen blocks."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from scipy.sparse import csc_array

import dlp
from dlp.engine.base import ShardedEngine
from tests.clusters import client, hosts  # noqa: F401
from tests.lps import INF, wide_lp
from tests.plans import amend_plans
from tests.reference import Answer, assert_solved, assert_truthful

BLOCKS, COLS = 16, 400_000


@pytest.fixture
def visits(monkeypatch):
    """For each pass, the blocks of each of its stages."""
    seen, sweep_stage = {}, ShardedEngine.sweep_stage

    def recorded(engine, goal, handles, blocks):
        total = sweep_stage(engine, goal, handles, blocks)
        seen.setdefault(engine.passes, []).append(list(blocks))
        return total

    monkeypatch.setattr(ShardedEngine, "sweep_stage", recorded)
    return seen


def stored(problem, folder):
    dlp.write(folder / "lp.zarr", problem, blocks=BLOCKS)
    return folder / "lp.zarr"


def planted(seed=0, rows=12, spread=True):
    """With equations, and its optimum. Unless `spread`, each run of columns has its own rows."""
    random = np.random.default_rng(seed)
    places = random.integers(0, rows, (COLS, 2))
    if not spread:
        places = (np.arange(COLS) * rows // COLS)[:, None] + [0, 0]
    entries = random.uniform(0.5, 2, 2 * COLS)
    A = csc_array((entries, places.ravel(), np.arange(0, 2 * COLS + 1, 2)), (rows, COLS))
    A.sum_duplicates()
    x, y = np.zeros(COLS), random.uniform(1, 2, rows)
    x[np.linspace(0, COLS - 1, 3 * rows).astype(int)] = random.uniform(1, 2, 3 * rows)
    c = A.T @ y + random.uniform(0.01, 1, COLS) * (x == 0)
    return dlp.Problem(c, A, A @ x, A @ x), Answer("optimal", c @ x)


@pytest.mark.parametrize(("method", "seed"), [("golikov", 0), ("golikov", 1), ("auto", 2)])
def test_three_passes_do_where_a_sample_would_take_one_more(tmp_path, monkeypatch, method, seed):
    path = tmp_path / "lp.zarr"
    optimum = dlp.generate.golikov(path, 40, COLS, 0.125, seed, blocks=BLOCKS).objective
    staged = dlp.solve(path, method)
    amend_plans(monkeypatch, {"stage": 0})
    sampled = dlp.solve(path, method)
    assert staged.status == sampled.status == "optimal"
    assert staged.objective == pytest.approx(optimum, rel=1e-9)
    assert staged.passes <= 3 < sampled.passes


@pytest.mark.parametrize("spread", [True, False])
def test_every_pass_reads_each_block_once(tmp_path, visits, spread):
    problem, expected = planted(spread=spread)
    assert_solved(problem, dlp.solve(stored(problem, tmp_path), "golikov"), expected)
    # A sample that lacks rows is no guide, and the rest of the pass completes it.
    assert len(visits[1]) == (4 if spread else 2)
    for stages in visits.values():
        assert sorted(chain(*stages)) == list(range(BLOCKS))


def test_columns_off_zero_count_although_the_first_stage_has_none(tmp_path, visits):
    problem, expected = planted()
    shift = np.where(np.arange(COLS) // (COLS // BLOCKS) == 3, 1e-3, 0.0)
    b = problem.row_lower + problem.A @ shift
    shifted = replace(problem, lower=shift, row_lower=b, row_upper=b)
    result = dlp.solve(stored(shifted, tmp_path), "golikov")
    assert len(visits[1]) > 2
    assert 3 not in visits[1][0]
    assert_solved(shifted, result, Answer("optimal", expected.objective + problem.c @ shift))


@pytest.mark.parametrize("method", ["auto", "ipm", "newton"])
def test_inequalities_and_a_maximum(tmp_path, method):
    problem = wide_lp(rows=4, cols=COLS // 2, maximize=True)
    result = dlp.solve(stored(problem, tmp_path), method, polish=True)
    assert result.status == "optimal"
    assert_truthful(problem, result)


def test_an_infeasible_lp_is_proved_so(tmp_path):
    problem, _ = planted()
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    lower[0], upper[0] = -INF, -1.0
    problem = replace(problem, row_lower=lower, row_upper=upper)
    result = dlp.solve(stored(problem, tmp_path), "golikov")
    assert result.status == "infeasible"
    assert_truthful(problem, result)


def test_a_limit_within_the_first_pass_gives_a_point_that_is_judged_on_all_columns(tmp_path):
    problem, _ = planted()
    result = dlp.solve(stored(problem, tmp_path), "golikov", max_iter=3)
    assert result.status == "iteration_limit"
    assert result.objective == pytest.approx(problem.c @ result.x)
    assert_truthful(problem, result)


def test_workers_go_through_the_stages_too(tmp_path, client, visits):  # noqa: F811
    problem, expected = planted()
    result = dlp.solve(stored(problem, tmp_path), "golikov", client=client)
    assert_solved(problem, result, expected)
    assert len(visits[1]) == 4
