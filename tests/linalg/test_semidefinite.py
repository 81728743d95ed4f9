import numpy as np
import pytest
from numpy.testing import assert_allclose

from dlp.linalg.backend import Resources
from dlp.linalg.normal import Gram
from dlp.linalg.system import NewtonSystem, rank_shift, solve_unshifted, split

COLUMNS = np.random.default_rng(0).normal(size=(20, 8)) / 4
G = np.random.default_rng(1).normal(size=8)


def factor_of(columns):
    system, C = NewtonSystem(Resources(), modifies=True), Gram(np.triu(columns.T @ columns))
    system.update(C, rank_shift(C, column_squares=1.0))
    return system


def assert_factor_of(factor, columns):
    C = columns.T @ columns
    inverse = np.linalg.pinv(C, rcond=1e-12, hermitian=True)
    consistent = C @ G
    # The null space's eigenvalues are rounding errors, some thousandths of the shift.
    assert_allclose(split(factor, G)[1], G - inverse @ consistent, atol=0.02)
    assert_allclose(columns @ split(factor, G)[1], 0, atol=1e-12)
    h, null = split(factor, consistent)
    assert_allclose(C @ h, consistent, atol=1e-13)
    assert_allclose(h, inverse @ consistent, atol=1e-4)
    assert_allclose(null, 0, atol=1e-14)


@pytest.mark.parametrize("count", [0, 1, 5, 8, 20])
def test_any_rank(count):
    assert_factor_of(factor_of(COLUMNS[:count]), COLUMNS[:count])


@pytest.mark.parametrize(
    ("before", "after"),
    [((0, 12), (3, 16)), ((0, 3), (0, 10)), ((0, 10), (6, 10)), ((0, 4), (2, 7))],
    ids=["full-rank", "rank-rises", "rank-falls", "singular"],
)
def test_updates_give_the_factor_of_the_new_columns(before, after):
    factor = factor_of(COLUMNS[slice(*before)])
    assert factor.modify(COLUMNS[before[1] : after[1]], COLUMNS[before[0] : after[0]])
    assert_factor_of(factor, COLUMNS[slice(*after)])


def test_a_downdate_to_an_indefinite_matrix_is_refused():
    assert not factor_of(COLUMNS[:4]).modify([], COLUMNS[4:5])


@pytest.mark.parametrize("count", [5, 20], ids=["singular", "regular"])
def test_refinement_undoes_the_shift(count):
    system, C = NewtonSystem(Resources()), COLUMNS[:count].T @ COLUMNS[:count]
    system.update(Gram(C), 1e-5)
    assert_allclose(solve_unshifted(system, C @ G), np.linalg.pinv(C, 1e-12) @ C @ G, atol=1e-9)
