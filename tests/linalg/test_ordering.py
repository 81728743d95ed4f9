"""The order of elimination where PyMetis is not installed."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

import dlp
from dlp.linalg.ordering import graph_of, nested_dissection, ordering_bytes


@pytest.fixture(autouse=True)
def _without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)


def entries_in_factor(edges):
    """Of a matrix with these entries above the diagonal, shuffled and then ordered by dlp."""
    size = edges.shape[0]
    shuffle = np.random.default_rng(0).permutation(size)
    matrix = sp.csr_array(-(edges + edges.T))[shuffle][:, shuffle]
    matrix += sp.diags_array(1 - matrix.sum(axis=0))
    order = nested_dissection(graph_of(sp.csr_array(sp.triu(matrix))))
    assert sorted(order) == list(range(size))
    return np.count_nonzero(np.linalg.cholesky(matrix.toarray()[order][:, order]))


@pytest.mark.parametrize("size", [2, 3, 500])
def test_a_tree_has_no_fill(size):
    children = np.arange(1, size)
    tree = sp.coo_array((np.ones(size - 1), ((children - 1) // 3, children)), (size, size))
    assert entries_in_factor(tree) == 2 * size - 1


def test_a_grid_fills_far_less_than_its_band():
    side = 40
    path = sp.eye_array(side, k=1)
    assert entries_in_factor(sp.kronsum(path, path)) < side**3 / 2


def test_more_memory_is_set_aside_than_for_metis(monkeypatch):
    upper = sp.eye_array(1000, format="csr")
    without = ordering_bytes(upper)
    monkeypatch.undo()
    pytest.importorskip("pymetis")
    assert ordering_bytes(upper) < 128 * upper.nnz <= without


def test_an_lp_with_many_rows_is_solved():
    planted = dlp.generate.grid(None, rows=1600, cols=6400)
    result = dlp.solve(planted.problem, "ipm")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective)
