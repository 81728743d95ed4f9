import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from dlp import InputError
from dlp.network.entry import transport

COST = np.arange(6.0).reshape(2, 3) ** 2
X, Y = np.zeros((2, 2)), np.ones((3, 2))


def spoilt(array, value):
    changed = array.copy()
    changed[1, -1] = value
    return changed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a cost matrix or points"),
        ({"cost": COST, "points": (X, Y)}, "and not both"),
        ({"cost": COST, "metric": "euclidean"}, "leave metric out"),
        ({"cost": COST[0]}, r"cost has shape \(3,\)"),
        ({"cost": COST[:0]}, r"cost has shape \(0, 3\)"),
        ({"cost": COST * 1j}, "cost is complex"),
        ({"cost": spoilt(COST, np.nan)}, r"cost\[1, 2\] is nan"),
        ({"cost": spoilt(COST.T, -np.inf)}, r"cost\[1, 1\] is -inf"),
        ({"cost": spoilt(COST, 1e308)}, "or inf to forbid"),
        ({"cost": scipy.sparse.csr_array(spoilt(COST, np.nan))}, r"cost\[1, 2\] is nan"),
        ({"cost": COST, "a": [1, 1, 1]}, "the number of sources is 2"),
        ({"cost": COST, "b": [1, -1, 1]}, r"b\[1\] is -1"),
        ({"cost": COST, "a": [np.nan, 1]}, r"a\[0\] is nan"),
        ({"cost": COST, "a": [0, 0]}, "the total of a is 0"),
        ({"cost": COST, "a": [1e-20, 2e-20], "b": [1e-20, 1e-20, 2e-20]}, "3e-20 .* 4e-20"),
        ({"cost": COST, "a": [10**7, 1], "b": [10**7, 0, 0]}, "10000001 .* 10000000"),
        ({"points": X}, r"a pair of arrays \(X, Y\)"),
        ({"points": (X, Y.T)}, "as many coordinates"),
        ({"points": (X[:0], Y)}, "at least one point"),
        ({"points": (X, spoilt(Y, np.inf))}, r"Y\[1, 1\] is inf"),
        ({"points": (X, Y), "metric": "cosine"}, "'cityblock', or a function"),
        ({"points": (X, Y), "metric": lambda x, y: y @ x.T}, r"returned shape \(3, 2\)"),
        ({"points": (X, Y), "metric": lambda x, y: spoilt(COST, np.nan)}, r"X\[1\] and Y\[2\]"),
        ({"cost": COST, "tol": 0}, "tol is 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        transport(**arguments)


def test_missing_masses_are_equal_and_match_the_other_total():
    assert_allclose(transport([2, 4], None, COST).plan.sum(axis=0), [2, 2, 2])
    assert_allclose(transport(None, None, COST).plan.sum(axis=1), [0.5, 0.5])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_totals_may_differ_by_rounding(dtype):
    a, b = np.array([0.7, 0.3], dtype), np.array([0.1, 0.2, 0.7], dtype)
    b[2] += 4 * np.finfo(dtype).eps
    given = b.copy()
    result = transport(a, b, COST)
    assert result.status == "optimal"
    assert_allclose(result.plan.toarray(), [[0, 0, 0.7], [0.1, 0.2, 0]], atol=1e-6)
    assert_array_equal(b, given)
