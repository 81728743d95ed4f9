"""Subproblems with coupling rows, solved in their blocks. HiGHS on the plain rows is the judge."""

from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.methods.registry import make_method
from dlp.solver.plan import FirstSet, Form, Request, Sifting
from dlp.solver.planner import plan
from dlp.solver.survey import Decomposition, Glance, Shape, Structure
from tests.clusters import client, hosts
from tests.coupled import Coupled, farms, flows, plans, retail
from tests.decomposed import decomposed
from tests.plans import amend_plans
from tests.reference import highs, residuals

__all__ = ["client", "hosts"]

MODELS = {"plans": lambda: plans(1200), "farms": lambda: farms(1200), "flows": lambda: flows(400)}


@pytest.fixture
def sifted(monkeypatch):
    """The plan for a larger LP."""
    amend_plans(monkeypatch, sifting=Sifting(FirstSet.EDGES, 1500, 10**6, 1500))


def assert_optimal(lp, result, recoveries=()):
    assert result.status == "optimal"
    assert result.details["recoveries"] == list(recoveries)
    assert result.objective == pytest.approx(highs(lp.plain).objective, rel=1e-7)
    assert max(residuals(lp.plain, result.x, np.append(result.local_duals, result.y))) <= 1e-8


def widest_step(result):
    return max(step.columns for step in result.history)


@pytest.mark.parametrize("name", MODELS)
def test_subproblems_are_eliminated(name):
    lp = MODELS[name]()
    result = dlp.solve(lp.stated, screening=False)
    assert_optimal(lp, result)
    assert result.details["plan"]["form"] != Form.SUBPROBLEMS_AS_ROWS
    assert result.iterations < 50


@pytest.mark.parametrize("name", MODELS)
def test_only_the_edges_in_doubt_reach_a_method(name, sifted):
    lp = MODELS[name]()
    result = dlp.solve(lp.stated)
    assert_optimal(lp, result)
    assert result.passes <= 12
    assert widest_step(result) < lp.plain.c.size / 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fault", [None, "infeasible", "unbounded"])
def test_random_subproblems_with_every_kind_of_bound(seed, fault):
    lp = decomposed(seed, count=400, rows=seed, shared=seed % 2, fault=fault)
    result, expected = dlp.solve(lp.source()), highs(lp.plain)
    assert result.status == expected.status
    assert "plain rows" not in result.details["recoveries"]
    if expected.status == "optimal":
        assert result.objective == pytest.approx(expected.objective, rel=1e-7)


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        lambda: plans(1200, spare=0.9),
        lambda: farms(600, wanted=100),
        lambda: farms(600, sells=True),
    ],
)
def test_coupling_rows_that_leave_no_optimum(make, screening, monkeypatch, tmp_path):
    if screening:
        amend_plans(monkeypatch, sifting=Sifting(FirstSet.EDGES, 1000, 10**6, 1000))
    lp = make()
    result = dlp.solve(lp.stated, screening=screening, output=tmp_path / "x.zarr")
    assert result.status == highs(lp.plain).status != "optimal"
    assert "plain rows" not in result.details["recoveries"]
    assert dlp.verify(lp.stated, tmp_path / "x.zarr").confirmed


def test_the_proof_of_an_infeasible_subproblem_has_only_its_rows(sifted):
    lp = plans(1200)
    upper = np.where(np.arange(12_000) // 10 == 700, 0.0, np.inf)
    result = dlp.solve(replace(lp.stated, upper=upper))
    assert result.status == "infeasible"
    assert not result.ray.any()
    assert result.iterations == 0
    assert set(np.flatnonzero(result.local_ray) // 5) == {700}


def test_subproblems_that_nothing_couples_take_no_step():
    stated = plans(300).stated
    lp = Coupled(dlp.Problem(stated.c, stated.local.B, stated.local.lower, stated.local.upper), 0)
    result = dlp.solve(lp.stated)
    assert_optimal(lp, result)
    assert result.iterations == 0


@pytest.mark.parametrize("seed", [4, 5, 7])
def test_bounds_that_stand_for_none_leave_no_gap(seed, sifted):
    lp = flows(300, seed)
    lp = replace(lp, plain=replace(lp.plain, upper=1e9))
    assert_optimal(lp, dlp.solve(lp.stated))


@pytest.mark.parametrize("seed", [0, 3])
def test_few_wide_subproblems_close_in_on_a_band_that_memory_can_hold(seed, monkeypatch):
    """Samples of whole subproblems would hold two or three of them. With the seed 3, the first
    optimum of the whole band misses a balance row of the LP."""
    amend_plans(monkeypatch, sifting=Sifting(FirstSet.EDGES, 1000, 4000, 1000))
    lp = retail(40, seed)
    result = dlp.solve(lp.stated)
    assert_optimal(lp, result)
    assert widest_step(result) <= 4000


def test_items_that_all_tie_are_stepped_on(sifted):
    lp = plans(1200, alike=True)
    assert_optimal(lp, dlp.solve(lp.stated), ["all columns"])


@pytest.mark.parametrize("screening", [True, False])
def test_a_warm_start_saves_steps(screening, request):
    if screening:
        request.getfixturevalue("sifted")
    first, lp = dlp.solve(plans(1200).stated), plans(1200, spare=1.021)
    result = dlp.solve(lp.stated, warm_start=first)
    assert_optimal(lp, result)
    assert result.iterations < first.iterations


@pytest.mark.parametrize("screening", [True, False])
def test_a_solve_that_is_cut_short_goes_on_from_its_checkpoint(screening, request, tmp_path):
    if screening:
        request.getfixturevalue("sifted")
    lp, path = plans(1200), tmp_path / "checkpoint"
    whole, optimum = dlp.solve(lp.stated), highs(lp.plain).objective
    short = dlp.solve(lp.stated, max_iter=2 * whole.iterations // 3, checkpoint=path)
    assert short.status == "iteration_limit"
    assert short.bound <= optimum
    rest = dlp.solve(lp.stated, checkpoint=path)
    assert_optimal(lp, rest)
    assert rest.iterations < whole.iterations


def test_a_limit_during_the_samples_leaves_a_bound(sifted):
    lp = plans(1200)
    result = dlp.solve(lp.stated, max_iter=3)
    assert result.status == "iteration_limit"
    assert 0.9 * highs(lp.plain).objective < result.bound <= highs(lp.plain).objective


@pytest.mark.parametrize("screening", [True, False])
def test_bases_and_factors_that_spill_give_the_same_digits(screening, request, monkeypatch):
    if screening:
        request.getfixturevalue("sifted")
    problem = plans(1200).stated
    held = dlp.solve(problem)
    monkeypatch.setattr("dlp.engine.cache.Cache.has_room", lambda self, nbytes: False)
    assert np.array_equal(dlp.solve(problem).x, held.x)


def test_workers_keep_the_bases(sifted, client, tmp_path):
    lp = plans(1200)
    dlp.write(tmp_path / "lp.zarr", lp.stated, blocks=4)
    assert_optimal(lp, dlp.solve(tmp_path / "lp.zarr", client=client))


def planned(rows, count, height, width, method=None, budget=10**9):
    own = Decomposition(count, count * height, 2 * count * width)
    shape = Shape(rows, count * width, count * width, blocks=8, subproblems=own)
    return plan(Structure(shape, Glance()), Request(method and make_method(method, {}, ()), budget))


@pytest.mark.parametrize(
    ("sizes", "is_flat", "is_sifted"),
    [
        ((60, 10**6, 12, 36), False, True),
        ((100, 500, 2103, 200_300), False, True),
        ((100, 20, 2103, 200_300), False, False),  # too few to sample
        ((340, 500, 60, 341), False, False),  # too narrow
        ((10, 100, 20_000, 60_000), False, False),  # too large for pivots
        ((60, 10**6, 12, 36, "ipm"), False, True),
        ((60, 100, 12, 36, "golikov"), True, None),
        ((2000, 100, 12, 36), True, None),
        ((20_000, 10**4, 12, 36), True, None),  # a dense system would not fit
    ],
)
def test_the_plan(sizes, is_flat, is_sifted):
    found = planned(*sizes)
    assert found.form is (Form.SUBPROBLEMS_AS_ROWS if is_flat else Form.AS_GIVEN)
    assert is_flat or (found.method.name == "ipm" and bool(found.sifting) == is_sifted)
