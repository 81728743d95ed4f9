"""Theorem 1: one maximisation gives the projection from beta* on, and not before."""

import numpy as np
import pytest

import dlp
from tests.lps import DIET, negated

# The least norm among x + y + z = 1 has z = (1 - 2 beta) / 3, which is 0 from beta = 1/2 on.
SIMPLEX = dlp.Problem([0, 0, 1], [[1, 1, 1]], 1, 1)


def details(problem, project=0):
    return dlp.solve(problem, "golikov", project=project).details


@pytest.mark.parametrize("problem", [SIMPLEX, negated(SIMPLEX)])
def test_by_hand(problem):
    assert details(problem)["beta_star"] == pytest.approx(0.5)
    assert details(problem, [0, 0, -3])["beta_star"] == pytest.approx(-2.5)


def test_under_screening_it_is_the_threshold_of_all_columns(tmp_path):
    dlp.generate.golikov(tmp_path / "lp", 10, 20_000, 0.3, blocks=3)
    threshold = details(tmp_path / "lp")["beta_star"]
    above, below = (
        dlp.solve(tmp_path / "lp", "golikov", project=0, beta=factor * threshold, screening=False)
        for factor in (1.01, 0.99)
    )
    assert above.status == "optimal"
    assert np.count_nonzero(below.x) > np.count_nonzero(above.x)


def test_there_is_none_where_the_theorem_does_not_apply():
    short_of_rank = dlp.Problem([0, 1, 1], [[1, 1, 1], [0, 1, -1]], [1, 0], [1, 0])
    for problem in (DIET.problem, SIMPLEX.replace(upper=0.7), short_of_rank):
        assert "beta_star" not in details(problem)
