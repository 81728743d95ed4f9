"""What every backend of the Newton system owes the methods. A new one is tested by being listed."""

import sys
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from dlp.linalg.backend import BreakdownError, Resources
from dlp.linalg.dense import Dense
from dlp.linalg.iterative import Iterative
from dlp.linalg.system import DIRECT, NewtonSystem
from tests.linalg.terms import terms_of

ROWS, COLS = 800, 900
"""Large and sparse enough for every backend to take the matrix itself."""

TOLERANCE = 1e-10


@dataclass(frozen=True)
class Way:
    backend: type
    tolerance: float = 0.0
    memory: int = sys.maxsize
    sum_memory: int = sys.maxsize


WAYS = {
    **{backend.__name__: Way(backend) for backend in DIRECT},
    "Iterative": Way(Iterative, TOLERANCE),
    "Iterative, with no room for a factor": Way(Iterative, memory=0),
    "Iterative, by passes": Way(Iterative, memory=0, sum_memory=10_000),
}


@pytest.fixture(params=WAYS.values(), ids=WAYS)
def way(request):
    return request.param


@pytest.fixture
def backend(way, monkeypatch):
    """Preferred to all others. The last is still there for what it leaves."""
    if way.backend in DIRECT:
        monkeypatch.setattr("dlp.linalg.system.DIRECT", (way.backend, DIRECT[-1]))
    return way.backend


@pytest.fixture
def system(way, backend):
    resources = Resources(way.memory, way.sum_memory)
    return NewtonSystem(resources, tolerance=way.tolerance)


def drawn(seed=0, rows=ROWS):
    """A and D, of which half is zero."""
    random = np.random.default_rng(seed)
    A = sp.random_array((rows, COLS), density=1.5 / max(rows, 2), format="csc", rng=random)
    return A, random.uniform(0.5, 2, COLS) * (random.random(COLS) < 0.5)


def update(system, A, D, shift, dense=False):
    terms = terms_of(A, D, dense)
    system.update(terms.summed(system.assembler()), shift, terms)


def times(A, D, v):
    return A @ (D * (A.T @ v))


def assert_solves(system, A, D, shift, g):
    given = g.copy()
    d = system.solve(given)
    assert norm(times(A, D, d) + shift * d - g) <= 2 * TOLERANCE * norm(g)
    assert_array_equal(given, g)


@pytest.mark.parametrize("shift", [0.1, np.linspace(0.1, 1, ROWS)], ids=["scalar", "vector"])
def test_it_solves_one_system_after_another_for_many_right_hand_sides(backend, system, shift):
    (A, D), random = drawn(), np.random.default_rng(1)
    for matrix, weights in ((A, D), (A, 3 * D), drawn(seed=1)):
        update(system, matrix, weights, shift)
        for g in random.normal(size=(2, ROWS)):
            assert_solves(system, matrix, weights, shift, g)
        assert type(system.backend) is backend


def test_a_matrix_outlives_its_updates(way, system):
    (A, D), v = drawn(), np.cos(np.arange(ROWS))
    matrix = (terms := terms_of(A, D)).summed(system.assembler())
    for shift in (0.1, 1.0):
        system.update(matrix, shift, terms)
        assert_solves(system, A, D, shift, v)
    assert_allclose(matrix.diagonal(), A.power(2) @ D, atol=1e-13)
    assert matrix.is_whole == (way.sum_memory == sys.maxsize)
    assert_allclose((matrix if matrix.is_whole else terms).times(v), times(A, D, v), atol=1e-13)


@pytest.mark.parametrize("rows", [0, 1, 30])
@pytest.mark.parametrize("dense", [False, True], ids=["sparse-blocks", "dense-blocks"])
def test_few_rows_or_none(system, rows, dense):
    A, D = drawn(rows=rows)
    update(system, A, D, 0.1, dense)
    assert_solves(system, A, D, 0.1, np.ones(rows))


def test_no_active_column_and_no_right_hand_side(system):
    A, D = drawn()
    update(system, A, 0 * D, 0.5)
    assert_allclose(system.solve(np.ones(ROWS)), 2.0)
    assert_array_equal(system.solve(np.zeros(ROWS)), 0.0)


def test_dependent_rows_do_no_harm_to_a_consistent_system(system):
    half, D = drawn(rows=ROWS // 2)
    A = sp.vstack((half, half), format="csc")
    update(system, A, D, 1e-14)
    assert_solves(system, A, D, 1e-14, times(A, D, np.cos(np.arange(ROWS))))


@pytest.mark.parametrize("weight", [np.nan, np.inf])
def test_a_weight_that_has_overflowed_is_a_breakdown(system, weight):
    A, D = drawn()
    D[A.count_nonzero(axis=0).argmax()] = weight

    def solve():
        update(system, A, D, 0.1)
        return system.solve(np.ones(ROWS))

    with np.errstate(all="ignore"), pytest.raises(BreakdownError):
        solve()


def test_it_follows_columns_in_and_out_if_it_says_that_it_does(backend, system):
    A, D = drawn()
    update(system, A, D, 0.1)
    filled = A.count_nonzero(axis=0) > 0
    j, k = np.flatnonzero(filled & (D == 0))[0], np.flatnonzero(filled & (D > 0))[0]
    entering, leaving = (A[:, [j, k]].toarray() * [1, np.sqrt(D[k])]).T
    D[[j, k]] = 1.0, 0.0
    modified = system.modify([entering], [leaving])
    assert modified == (backend is Dense)
    if not modified:
        update(system, A, D, 0.1)
    assert_solves(system, A, D, 0.1, np.ones(ROWS))


def test_it_keeps_to_its_memory_and_gives_it_back_for_the_next_matrix(backend, system):
    terms = terms_of(*drawn())
    matrix, g, vectors = terms.summed(system.assembler()), np.ones(ROWS), 100 * 8 * ROWS
    system.update(matrix, 0.1, terms)
    system.solve(g)  # which compiles
    tracemalloc.start()
    try:
        system.update(matrix, 0.1, terms)
        system.solve(g)
        system.assembler()
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= (8 * ROWS**2 if backend is Dense else 0) + vectors
    assert held <= vectors
