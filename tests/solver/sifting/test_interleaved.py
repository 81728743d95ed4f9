import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import dlp
from dlp.screening import nonbasic
from dlp.screening.pricing import sample
from dlp.screening.working_set import WorkingSet
from dlp.solver.plan import Shortcut
from dlp.solver.sifting import interleaved
from tests import corpus
from tests.lps import INF, random_lp
from tests.passes import lp_of, notes
from tests.plans import amend_plans
from tests.reference import Answer, assert_solved, highs

ROWS, COLS = 60, 20_000


@pytest.fixture(autouse=True)
def _without_the_network_simplex(monkeypatch):
    amend_plans(monkeypatch, shortcut=Shortcut.NONE)


def zeros_and_ones(random):
    A = sp.random_array((ROWS, COLS), density=5 / ROWS, format="csc", rng=random)
    A.data[:] = 1
    return A, (1 + A.sum(axis=0)) ** 0.8 * random.uniform(1, 2, COLS)


def covering(random):
    A, c = zeros_and_ones(random)
    return dlp.Problem(c, A, 1, INF, 0, 1)


def partitioning(random):
    return replace(covering(random), row_upper=1)


def packing(random):
    """Every cost prefers the upper bound, and the rows allow few columns there."""
    A, c = zeros_and_ones(random)
    return dlp.Problem(c * (A.sum(axis=0) > 0), A, -INF, 3, 0, 1, maximize=True)


def transport(random):
    """Its columns are so short that only a large sample meets the rows."""
    sources, sinks = np.divmod(columns := np.arange(200 * 200), 200)
    A = sp.csc_array(
        (np.ones(2 * columns.size), (np.r_[sources, 200 + sinks], np.tile(columns, 2)))
    )
    places, (supply, demand) = random.random((400, 2)), random.random((2, 200))
    b = np.r_[supply / supply.sum(), demand / demand.sum()]
    return dlp.Problem(((places[sources] - places[200 + sinks]) ** 2).sum(axis=1), A, b, b)


def steps(result):
    """After each pause the point to go on from is recorded too."""
    return sum(record.step > 0 for record in result.history)


@pytest.mark.parametrize("family", [covering, partitioning, packing, transport])
def test_it_takes_few_columns_and_few_passes(family):
    problem = family(np.random.default_rng(0))
    result = dlp.solve(problem)
    assert_solved(problem, result, highs(problem))
    assert max(record.columns for record in result.history) <= 0.6 * problem.shape[1]
    assert result.passes <= 10


@pytest.mark.parametrize("family", [covering, partitioning, packing])
def test_on_zeros_and_ones_it_takes_fewer_steps_than_rounds(family, monkeypatch):
    problem = family(np.random.default_rng(0))
    interleaving = steps(dlp.solve(problem))
    amend_plans(monkeypatch, {"ipm_batch": 0})
    assert interleaving < steps(dlp.solve(problem))


def test_a_run_goes_on_from_where_it_paused():
    history = dlp.solve(covering(np.random.default_rng(0))).history
    (*_, (before, after)) = (pair for pair in itertools.pairwise(history) if pair[1].step == 0)
    assert before.residuals.gap < 1e-2
    assert after.objective == pytest.approx(before.objective, rel=1e-2)


@pytest.mark.parametrize(("limit", "value"), [("MOST_PAUSES", 1), ("SHORT_STEP", 2.0)])
def test_rounds_finish_what_it_leaves(limit, value, monkeypatch):
    monkeypatch.setattr(interleaved, limit, value)
    problem = transport(np.random.default_rng(0))
    result = dlp.solve(problem)
    assert_solved(problem, result, highs(problem))
    assert ("starting again" in notes(result)) == (limit == "SHORT_STEP")


@pytest.mark.parametrize("seed", range(4))
def test_an_unbounded_optimal_face_does_not_hold_it_up(seed):
    problem = random_lp(seed, 40, 9000, density=0.1, column_kinds=["lower"], integers=True)
    result = dlp.solve(problem, "ipm")
    assert_solved(problem, result)
    assert result.iterations <= 60


@corpus.each_model(lambda model: model.name == "rail516")
def test_going_back_to_an_earlier_iterate_spares_a_new_start(model):
    result = dlp.solve(model.path, threads=2)
    assert result.objective == pytest.approx(model.objective)
    assert "starting again" not in notes(result)


def test_an_infeasible_lp_is_proved_so():
    problem = covering(np.random.default_rng(0))
    problem = replace(problem, row_lower=np.r_[problem.A[[0]].sum() + 1, np.ones(ROWS - 1)])
    assert_solved(problem, dlp.solve(problem), Answer("infeasible", None))


def test_a_limit_between_pauses_returns_a_point_of_the_whole_lp():
    problem = covering(np.random.default_rng(0))
    result = dlp.solve(problem, max_iter=12)
    assert (result.status, result.iterations) == ("iteration_limit", 12)
    assert result.objective == pytest.approx(problem.c @ result.x)


def test_ipm_takes_over_from_golikov_on_fewer_columns(tmp_path, monkeypatch):
    amend_plans(monkeypatch, {"batch": 16_000}, patience=10)
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 40, 100_000, 0.1, support=20, gamma=1e-4)
    result = dlp.solve(tmp_path / "lp.zarr")
    assert (result.status, result.method) == ("optimal", "ipm")
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    pairs = itertools.pairwise(result.history)
    before, after = next(pair for pair in pairs if pair[1].method == "ipm")
    assert after.columns < before.columns


def test_the_first_working_set_misses_no_row_of_a_transport_problem():
    """Every fifth of a regular sample would be the columns of the same sinks."""
    sources, sinks = np.divmod(columns := np.arange(100 * 500), 500)
    A = sp.csc_array(
        (np.ones(2 * columns.size), (np.r_[sources, 100 + sinks], np.tile(columns, 2)))
    )
    lp = lp_of(dlp.Problem(1.0, A, 1, 1))
    working = WorkingSet.of(sample(lp, lp.derive(nonbasic.by_cost, lp.block), 12_500))
    assert np.unique(sinks[working.thinned(10_000).columns.indices]).size == 500
