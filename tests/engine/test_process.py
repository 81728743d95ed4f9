import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, which is limited too)
from threadpoolctl import threadpool_info, threadpool_limits

from dlp.engine.process import blas_threads


def counts():
    """CVXPY's solvers, which other tests load, bring a BLAS that is built without threads."""
    pools = (pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled")
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.mark.skipif(not counts(), reason="this BLAS does not let its threads be set")
def test_overlapping_limits_may_end_in_any_order():
    with threadpool_limits(3, "blas"):
        first, second = blas_threads(1), blas_threads(2)
        first.__enter__()
        assert counts() == {1}
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {2}
        second.__exit__(None, None, None)
        assert counts() == {3}
