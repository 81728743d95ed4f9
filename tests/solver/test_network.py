"""LPs that are transport problems in disguise, and some that only look so."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse

import dlp
from dlp.solver.plan import Shortcut
from tests.network.plans import incidence
from tests.plans import amend_plans
from tests.reference import assert_solved, highs


@pytest.fixture(autouse=True)
def _however_small(monkeypatch):
    amend_plans(monkeypatch, shortcut=Shortcut.NETWORK)


@dataclass
class Arrays:
    c: np.ndarray
    A: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: float = 0.0
    upper: float = np.inf

    def shuffled(self):
        rng = np.random.default_rng(1)
        rows, factors = rng.permutation(len(self.A)), rng.choice([1, -1, 0.25], len(self.A))
        bounds = np.sort([factors * self.row_lower, factors * self.row_upper], axis=0)[:, rows]
        A = scipy.sparse.csc_array((factors[:, None] * self.A)[rows])
        return dlp.Problem(self.c, A, *bounds, self.lower, self.upper)


def shipping(seed=0, shape=(7, 5), columns=40):
    """Some of its pairs have several columns, and some have none."""
    rng = np.random.default_rng(seed)
    A = incidence(*(rng.integers(size, size=columns) for size in shape), shape).toarray()
    totals = A @ rng.integers(0, 3, columns)
    return Arrays(rng.integers(1, 20, columns) * 1.0, A, totals, totals.copy())


@pytest.mark.parametrize("shape", [(7, 5), (12, 25)])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["equations", "supplies", "profits", "mixed", "one row less"])
def test_a_transport_problem_is_recognised(shape, seed, form):
    lp, n = shipping(seed, shape), shape[0]
    if form == "supplies":
        lp.row_lower[:n], lp.row_upper[:n], lp.row_upper[n:] = -np.inf, lp.row_upper[:n] + 2, np.inf
    elif form == "profits":
        lp.c, lp.row_lower[:], lp.upper = 10 - lp.c, 0, lp.row_upper.max()
    elif form == "mixed":
        lp.row_lower[::3], lp.row_upper[1::4] = -np.inf, np.inf
    elif form == "one row less":
        lp.A, lp.row_lower, lp.row_upper = lp.A[1:], lp.row_lower[1:], lp.row_upper[1:]
    result = dlp.solve(problem := lp.shuffled())
    assert result.method == "network"
    assert_solved(problem, result)


def test_rows_may_be_groups():
    lp = shipping()
    groups = dlp.Groups(lp.A[:7].argmax(axis=0), lp.row_lower[:7], lp.row_upper[:7])
    A = scipy.sparse.csc_array(lp.A[7:])
    result = dlp.solve(dlp.Problem(lp.c, A, lp.row_lower[7:], lp.row_upper[7:], groups=groups))
    assert (result.status, result.method) == ("optimal", "network")
    assert result.objective == pytest.approx(highs(lp.shuffled()).objective)


def test_totals_that_differ_give_a_ray():
    lp = shipping()
    lp.row_lower[0] = lp.row_upper[0] = lp.row_upper[0] + 1
    result = dlp.solve(problem := lp.shuffled())
    assert (result.status, result.method) == ("infeasible", "network")
    assert_solved(problem, result)


@pytest.mark.parametrize("flaw", ["odd cycle", "gain", "capacity", "lower bound", "range"])
def test_any_other_lp_is_left_to_the_general_methods(flaw):
    lp = shipping()
    if flaw == "odd cycle":
        lp.A[:, 0] = np.arange(12) < 2
    elif flaw == "gain":
        lp.A[:, 0] *= 2
    elif flaw == "capacity":
        lp.upper = 2.0
    elif flaw == "lower bound":
        lp.lower = -1.0
    else:
        lp.row_upper += 1
    result = dlp.solve(problem := lp.shuffled())
    assert "network" not in {step.method for step in result.history}
    assert result.details["recoveries"][0] == "general methods"
    assert_solved(problem, result)
