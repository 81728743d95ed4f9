"""Checks of a transport result that use nothing of dlp's."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


def incidence(sources, sinks, shape):
    """The LP's matrix: a row for each point, and a column for each of these pairs."""
    rows, columns = np.append(sources, shape[0] + sinks), np.tile(np.arange(sources.size), 2)
    return scipy.sparse.csc_array((np.ones(rows.size), (rows, columns)), (sum(shape), sources.size))


def highs_cost(a, b, cost):
    sources, sinks = np.nonzero(np.isfinite(cost))
    A = incidence(sources, sinks, cost.shape)
    return linprog(cost[sources, sinks], A_eq=A, b_eq=np.append(a, b)).fun


def assert_optimal(result, a, b, cost):
    """The plan is a vertex that meets each mass, and u and v prove that no other is cheaper."""
    assert result.status == "optimal", str(result)
    assert result.ray is None
    plan, (n, m) = result.plan.tocoo(), cost.shape
    assert plan.data.min() > 0
    assert_allclose(plan.sum(axis=1), a, rtol=1e-9)
    assert_allclose(plan.sum(axis=0), b, rtol=1e-9)
    graph = scipy.sparse.coo_array((np.ones(plan.nnz), (plan.row, n + plan.col)), (n + m, n + m))
    assert plan.nnz == n + m - connected_components(graph, directed=False)[0]

    used = cost[plan.row, plan.col]
    size = abs(used) @ plan.data
    assert result.objective == pytest.approx(used @ plan.data, rel=0, abs=1e-12 * size)
    u, v = result.u[:, None], result.v
    assert (cost - u - v >= -1e-8 * size / sum(a) - 1e-14 * (abs(u) + abs(v))).all()
    assert a @ result.u + b @ result.v == pytest.approx(result.objective, rel=0, abs=2e-8 * size)


def assert_infeasible(result, a, b, cost):
    assert result.status == "infeasible", str(result)
    sums = result.ray[: len(a), None] + result.ray[len(a) :]
    assert (sums[np.isfinite(cost)] <= 0).all()
    assert result.ray @ np.append(a, b) > 0
