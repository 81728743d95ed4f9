"""A problem with few pairs takes one round on all of them, and keeps every keyword."""

import pickle
import signal
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import dlp
from tests.clusters import in_process
from tests.network.plans import assert_optimal

X, Y = np.random.default_rng(0).random((2, 30, 2))
COST, MASSES = cdist(X, Y, "sqeuclidean"), np.full(30, 1 / 30)
FORMS = {
    "points": {"points": (X, Y)},
    "matrix": {"cost": COST},
    "sparse": {"cost": scipy.sparse.csr_array(COST)},
    "function": {"points": (X, Y), "metric": lambda x, y: cdist(x, y, "sqeuclidean")},
}


@pytest.mark.parametrize("shape", [(20, 20), (100, 100), (7, 300), (300, 200)])
@pytest.mark.parametrize("dimensions", [2, 9])
@pytest.mark.parametrize("spread", [0, 1, 40])
def test_one_round_and_one_pass_however_the_masses_are_spread(shape, dimensions, spread):
    rng = np.random.default_rng(0)
    points = tuple(rng.random((size, dimensions)) for size in shape)
    a, b = (10 ** rng.uniform(-spread, 0, size) for size in shape)
    a, b, cost = a / a.sum(), b / b.sum(), cdist(*points, "sqeuclidean")
    for given in {"points": points}, {"cost": cost}:
        result = dlp.transport(a, b, **given)
        assert_optimal(result, a, b, cost)
        assert (result.iterations, result.passes, result.history[0].columns) == (1, 1, cost.size)


@pytest.mark.parametrize("form", ["points", "matrix", "sparse"])
def test_costs_at_hand_need_no_engine(form):
    with dlp.recording_passes() as passes:
        assert_optimal(dlp.transport(**FORMS[form]), MASSES, MASSES, COST)
    assert passes == []


def test_a_function_gives_each_cost_once():
    sizes = []

    def metric(x, y):
        sizes.append(len(x) * len(y))
        return cdist(x, y, "sqeuclidean")

    assert_optimal(dlp.transport(points=(X, Y), metric=metric), MASSES, MASSES, COST)
    assert sum(sizes) == COST.size


def test_plans_of_one_shape_are_ordinary_arrays_that_share_nothing():
    first, second = (dlp.transport(cost=cost[:, :20].T).plan for cost in (COST, -COST))
    before = second.toarray()
    first.check_format(full_check=True)
    assert first.has_canonical_format
    assert_array_equal(pickle.loads(pickle.dumps(first)).toarray(), first.toarray())
    first.data[:] = 0
    first.eliminate_zeros()
    first.resize((3, 3))
    assert_array_equal(second.toarray(), before)
    assert_array_equal(dlp.transport(cost=-COST[:, :20].T).plan.toarray(), before)


def test_penalties_of_many_sizes_are_shed_one_after_another():
    rng = np.random.default_rng(0)
    cost = np.where(rng.random((60, 60)) < 0.97, 10.0 ** (14 * rng.integers(1, 20, (60, 60))), 0)
    cost += rng.random((60, 60))
    np.fill_diagonal(cost, 1.0)
    result = dlp.transport(cost=cost)
    assert result.status == "optimal"
    allowed = np.where(cost > 1, np.inf, cost)
    assert result.objective == pytest.approx(cost[linear_sum_assignment(allowed)].mean())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("limit", ["time_limit", "max_iter"])
def test_a_limit_of_zero_leaves_a_whole_plan_with_true_residuals(form, limit):
    result = dlp.transport(**FORMS[form], **{limit: 0})
    assert result.status == {"time_limit": "time_limit", "max_iter": "iteration_limit"}[limit]
    assert result.iterations == 0
    assert_allclose([result.plan.sum(axis=0), result.plan.sum(axis=1)], 1 / 30)
    assert result.objective == pytest.approx(result.plan.multiply(COST).sum())
    violation = (result.u[:, None] + result.v - COST).max()
    assert result.residuals.dual == pytest.approx(violation / result.objective, rel=1e-2)


@pytest.mark.usefixtures("default_sigint")
def test_the_round_is_reported_and_ctrl_c_is_caught(capsys):
    seen = []

    def callback(step):
        seen.append(step)
        signal.raise_signal(signal.SIGINT)

    result = dlp.transport(cost=COST, callback=callback, progress=True)
    assert tuple(seen) == result.history
    assert_optimal(result, MASSES, MASSES, COST)
    assert "solving between 30 and 30 points" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_cluster_gives_the_same_digits():
    with in_process(1) as client:
        for form in FORMS.values():
            assert_array_equal(dlp.transport(**form, client=client).u, dlp.transport(**form).u)


@pytest.mark.parametrize(("limit", "whole"), [(8_000_000, False), (80_000_000, True)])
def test_all_pairs_are_held_only_within_the_memory_limit(limit, whole):
    cost = np.random.default_rng(0).random((300, 300))
    dlp.transport(cost=cost, memory_limit=limit)  # compiling takes memory too
    tracemalloc.start()
    try:
        result = dlp.transport(cost=cost, memory_limit=limit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.objective == pytest.approx(cost[linear_sum_assignment(cost)].mean())
    assert (result.history[0].columns == cost.size) == whole
    assert peak < limit / 4
