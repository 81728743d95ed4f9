import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.simplex import pushes
from dlp.simplex.crash import crash
from tests.lps import random_lp
from tests.vertices import assert_optimal_basis


def with_rows(A):
    return sparse.hstack((-sparse.eye_array(A.shape[0]), sparse.csc_array(A)), format="csc")


def test_a_forest_is_joined_into_a_spanning_tree():
    """A path of six nodes: arcs 0, 1, 3 and 4 are wanted, 2 is welcome, and the chord is not."""
    A = np.zeros((6, 6))
    for arc, (tail, head) in enumerate([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 2)]):
        A[tail, arc], A[head, arc] = 1, -1
    wanted, welcome = (np.isin(np.arange(12) - 6, arcs) for arcs in ([0, 1, 3, 4], [2]))
    basic = crash(with_rows(A), wanted, welcome)
    assert sorted(basic[basic >= 6] - 6) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(5))
def test_the_basis_is_never_singular(seed):
    random = np.random.default_rng(seed)
    A = with_rows(sparse.random_array((30, 80), density=0.07, rng=random).ceil())
    basic = crash(A, *(random.random((2, 110)) < 0.3))
    assert abs(np.linalg.det(A[:, basic].toarray())) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_crossover_goes_on_from_it(seed, monkeypatch):
    monkeypatch.setattr(pushes, "CRASH_ROWS", 1)
    monkeypatch.setattr("dlp.simplex.tableau.SPARSE_ROWS", 1)
    problem = random_lp(seed, 40, 70, density=0.06, integers=seed % 2)
    result = dlp.solve(problem, vertex=True)
    assert_optimal_basis(problem, result.x, result.y, result.basis)
