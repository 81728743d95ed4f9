"""golikov on problems with squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from tests.lps import INF
from tests.squares import planted


@pytest.mark.parametrize("local", [None, "groups", "subproblems"])
@pytest.mark.parametrize("squared", [1.0, 0.6, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_a_planted_optimum_is_found(seed, squared, local):
    case = planted(seed, squared=squared, local=local)
    result = dlp.solve(case.problem, "golikov")
    case.assert_solved_by(result)
    assert result.method == "golikov"


def test_without_bounds_it_is_one_linear_system():
    """x_j = y / q_j, and those add up to 7."""
    problem = dlp.Problem(0, np.ones((1, 3)), 7, 7, -INF, INF, quadratic=[1, 2, 4])
    result = dlp.solve(problem, "golikov")
    assert_allclose(result.x, (4, 2, 1))
    assert_allclose(result.y, 4)
    assert [record.step for record in result.history] == [0, 1]
