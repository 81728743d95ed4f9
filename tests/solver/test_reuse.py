"""Many solves on one matrix. What each reuses shows in its passes."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.solver import survey as surveying
from tests.lps import INF
from tests.surveys import assert_best, calibration, survey

A, TOTALS = survey()
AREA = {"row_lower": 1.01 * TOTALS, "row_upper": 1.01 * TOTALS}


def saved_passes(problem, earlier):
    """Beside a start from the same point, which is all that a pair (x, y) has."""
    result = dlp.solve(problem, warm_start=earlier)
    plain = dlp.solve(problem, warm_start=(earlier.x, earlier.y))
    assert result.status == plain.status == "optimal"
    assert result.objective == pytest.approx(plain.objective, rel=1e-8)
    return plain.passes - result.passes


def test_the_same_totals_take_one_pass_and_the_certificate():
    problem = calibration(A, TOTALS)
    assert dlp.solve(problem, warm_start=dlp.solve(problem)).passes == 2


def test_each_area_starts_from_the_last():
    problem = calibration(A, TOTALS, 0.7, 1.3)
    result = dlp.solve(problem)
    for growth in (1.001, 1.002, 1.003):
        area = problem.replace(row_lower=growth * TOTALS, row_upper=growth * TOTALS)
        assert saved_passes(area, result) == 1
        result = dlp.solve(area, warm_start=pickle.loads(pickle.dumps(result)))
        assert_best(area, result)
        assert result.passes <= dlp.solve(area).passes - 2


def test_a_store_is_known_by_its_path_and_as_a_variant(tmp_path):
    dlp.write(path := tmp_path / "survey.zarr", calibration(A, TOTALS))
    first, stored = dlp.solve(path), dlp.open(path)
    assert saved_passes(stored.replace(**AREA), first) == 1
    assert saved_passes(stored.replace(**AREA, upper=2), first) == 0


def test_with_linear_columns_the_row_factors_are_kept_too():
    problem = calibration(A, TOTALS).replace(quadratic={0: 0})
    assert saved_passes(problem.replace(**AREA), dlp.solve(problem)) >= 3


@pytest.mark.parametrize(
    "change",
    [
        {"quadratic": {0: 0}},
        {"upper": 2},
        {"c": -1.1},
        {"row_lower": {0: -INF}, "row_upper": {0: INF}},
    ],
    ids=str,
)
def test_other_columns_or_other_rows_are_scaled_afresh(change):
    problem = calibration(A, TOTALS)
    assert saved_passes(problem.replace(**change), dlp.solve(problem)) == 0


def test_units_that_were_not_found_are_not_sought_again(monkeypatch):
    looked, look = [], surveying.may_have_groups
    monkeypatch.setattr(surveying, "may_have_groups", lambda lp: looked.append(lp) or look(lp))
    problem = dlp.Problem(0, sparse.csc_array(np.ones((1, 9))), 1, 1, quadratic=1)
    dlp.solve(problem.replace(row_lower=2, row_upper=2), warm_start=dlp.solve(problem))
    assert len(looked) == 1
