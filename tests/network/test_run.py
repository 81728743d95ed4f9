"""Limits, threads and clusters mean for `transport` what they do for `solve`."""

import signal
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import dlp
from dlp.monitoring.deadline import GRACE_SECONDS, current_deadline
from dlp.network.entry import transport
from tests.clusters import in_process
from tests.network.plans import assert_optimal

pytestmark = pytest.mark.usefixtures("_in_rounds")

X, Y = np.random.default_rng(0).random((2, 420, 2))
COST, MASSES = cdist(X, Y, "sqeuclidean"), np.full(420, 1 / 420)
FORMS = {
    "points": {"points": (X, Y)},
    "matrix": {"cost": COST},
    "function": {"points": (X, Y), "metric": lambda x, y: cdist(x, y, "sqeuclidean")},
}


@pytest.fixture
def _many_blocks(monkeypatch):
    monkeypatch.setattr("dlp.network.tuning.BLOCK_SOURCES", 110)
    monkeypatch.setattr("dlp.engine.threaded.SHARD_WORK", 1)


@pytest.mark.parametrize("form", ["points", "matrix"])
@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [({"time_limit": 0}, "time_limit", 0), ({"max_iter": 2}, "iteration_limit", 2)],
)
def test_a_limit_leaves_a_plan_with_true_residuals(form, limit, status, iterations):
    result = transport(**FORMS[form], **limit)
    assert (result.status, result.iterations) == (status, iterations)
    assert result.objective == pytest.approx(result.plan.multiply(COST).sum())
    moved = np.append(result.plan.sum(axis=1), result.plan.sum(axis=0))
    assert result.residuals.primal == pytest.approx(abs(420 * moved - 1).max(), abs=1e-12)
    violation = (result.u[:, None] + result.v - COST).max()
    assert result.residuals.dual == pytest.approx(violation / result.objective, rel=1e-2)


@pytest.mark.parametrize("form", FORMS)
def test_the_message_says_that_time_ran_out(form):
    assert transport(**FORMS[form], time_limit=0).message.startswith("time ran out")


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_while_the_arguments_are_read():
    class Interrupting:
        def __array__(self, dtype=None, copy=None):
            signal.raise_signal(signal.SIGINT)
            return COST

    result = transport(cost=Interrupting())
    assert (result.status, result.iterations) == ("interrupted", 0)
    assert result.message.startswith("interrupted")


def outstay_the_grace(_=None):
    current_deadline().interrupt()
    time.sleep(GRACE_SECONDS)


def test_no_cost_is_computed_after_the_grace():
    calls = []

    def slow(x, y):
        calls.append(outstay_the_grace())
        return cdist(x, y)

    result = transport(points=(X, Y), metric=slow, threads=1)
    assert (result.status, len(calls)) == ("interrupted", 1)
    assert result.residuals.dual == result.residuals.gap == np.inf


@pytest.mark.parametrize("dimensions", [2, 9])
def test_points_get_a_whole_plan_even_if_the_start_is_given_up(dimensions):
    points = tuple(np.random.default_rng(0).random((2, 420, dimensions)))
    result = transport(points=points, callback=outstay_the_grace)
    assert result.status == "interrupted"
    assert_allclose(result.plan.sum(axis=0), MASSES)
    assert_allclose(result.plan.sum(axis=1), MASSES)
    cost = cdist(*points, "sqeuclidean")
    assert result.objective == pytest.approx(result.plan.multiply(cost).sum())
    assert (result.u[:, None] + result.v <= cost).all()
    if dimensions == 2:  # the clusters' plan is kept: the order of one coordinate costs 1/6
        assert result.objective < 0.05


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_ends_the_round(capsys):
    result = transport(
        points=(X, Y), callback=lambda _: signal.raise_signal(signal.SIGINT), progress=True
    )
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert_allclose(result.plan.sum(axis=0), MASSES)
    assert "solving between 32 and 32 clusters" in capsys.readouterr().err


def test_a_loose_tolerance_bounds_the_error_of_the_cost():
    loose, exact = (transport(points=(X, Y), tol=tol) for tol in (0.9, 1e-12))
    assert loose.status == exact.status == "optimal"
    assert loose.iterations < exact.iterations
    assert loose.objective - exact.objective <= loose.residuals.gap * loose.objective


def test_a_tolerance_beyond_doubles_is_not_claimed():
    assert transport(points=(X[:30], Y[:30]), tol=1e-18).status == "inaccurate"


def test_too_little_memory_is_refused():
    with pytest.raises(dlp.ResourceError, match=r"420 and 420 points needs .* raise memory_limit"):
        transport(points=(X, Y), memory_limit="1MB")


@pytest.mark.usefixtures("_many_blocks")
def test_threads_and_workers_give_the_same_plan():
    with in_process(2) as client, dlp.recording_passes() as passes:
        for form in FORMS.values():
            alone = transport(**form, threads=1)
            assert_optimal(alone, MASSES, MASSES, COST)
            for shared in {"threads": 3}, {"client": client}:
                assert_array_equal(transport(**form, **shared).u, alone.u)
                assert passes[-1].tasks > 1
