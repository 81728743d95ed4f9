import numpy as np
import pytest

from dlp import Problem
from dlp.experiments.comparison.statistics import improvement_rate, standing_of
from dlp.model.vector import DenseVector
from dlp.sources.problem import as_source
from tests.passes import given_lp

INF = np.inf

# x1 + x2 = 4, x1 >= 3, 0 <= x2 <= 0.5 as a row; x0 is (1, 0).
PROBLEM = Problem(
    [1, 2], [[1, 1], [1, 0], [0, 1]], [4, 3, 0], [4, INF, 0.5], [1, -5], maximize=True, offset=10
)


@pytest.mark.parametrize(
    "layout",
    [lambda source: source, lambda source: given_lp(source).by_rows],
    ids=["columns", "rows"],
)
def test_the_statistics_of_a_worked_example(layout):
    source = layout(as_source(PROBLEM, blocks=2))
    start, end = standing_of(source, None), standing_of(source, DenseVector(np.array([2.75, 1.0])))
    assert start.merit() == -11 + 1e6 * (3 + 2)
    assert end.merit() == -14.75 + 1e6 * (0.25 + 0.25 + 0.5)
    assert end.merit(0.375) == -14.75 + 1e6 * 0.125
    assert improvement_rate(start, end, seconds=2) == (4e6 + 3.75) / 2
