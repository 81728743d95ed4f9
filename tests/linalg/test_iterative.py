import functools
import operator
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import dlp
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg import iterative
from dlp.linalg.backend import Usage
from dlp.linalg.iterative import Iterative
from dlp.linalg.normal import Gram
from dlp.linalg.stopwatch import recording_factorisations
from dlp.linalg.system import NewtonSystem
from dlp.model.arrays.pieces import sparse_columns

ROWS, BLOCKS, TOLERANCE = 400, 4, 3e-3


def direction(system, matrix, g):
    system.update(matrix, 1e-8)
    return system.solve(g)


def summed(active):
    """The Hessian of four blocks with so many active columns, and the same as an array."""
    random = np.random.default_rng(0)
    rows = RowScaling.of(random.uniform(0.5, 2, ROWS) * (np.arange(ROWS) % 50 > 0))
    parts, expected = [], 0
    for _ in range(BLOCKS):
        A = sp.random_array((ROWS, 3000), density=0.015, format="csc", rng=random)
        A.data -= 0.5
        scale, D = random.uniform(0.5, 2, 3000), 1.0 * (random.permutation(3000) < active / BLOCKS)
        columns = sparse_columns(ROWS, A.indptr, A.indices, A.data)
        parts.append(Iterative.assemble(ScaledMatrix(columns, rows, scale), D, 10**9))
        B = (sp.diags_array(rows.scale) @ A @ sp.diags_array(scale * D))[rows.kept]
        expected = expected + (B @ B.T).toarray()
    return functools.reduce(operator.add, parts), expected


@pytest.mark.parametrize(("active", "formed"), [(0, False), (1200, False), (8000, True)])
def test_it_is_the_same_matrix_whether_or_not_it_is_formed(active, formed):
    total, expected = summed(active)
    total = pickle.loads(pickle.dumps(total))
    assert isinstance(total, Gram) == formed
    assert np.triu(total.gram().dense()) == pytest.approx(np.triu(expected), abs=1e-12)


@pytest.mark.parametrize(("active", "factorised"), [(1200, 0), (200, 1), (8000, 1)])
def test_it_factorises_only_if_the_columns_are_many_or_do_not_span_the_rows(active, factorised):
    total, expected = summed(active)
    gradient, shift = np.random.default_rng(1).normal(size=len(expected)), 1e-8
    with recording_factorisations() as record:
        d = direction(NewtonSystem(Usage(tolerance=TOLERANCE)), total, gradient)
    assert norm(expected @ d + shift * d - gradient) <= TOLERANCE * norm(gradient)
    assert len(record) == factorised


def test_where_passes_are_dear_a_direction_is_exact():
    total, expected = summed(1200)
    gradient = np.ones(len(expected))
    with recording_factorisations() as record:
        d = direction(NewtonSystem(Usage(tolerance=TOLERANCE, nonzeros=10**8)), total, gradient)
    assert norm(expected @ d + 1e-8 * d - gradient) <= 1e-9 * norm(gradient)
    assert not record


def test_columns_that_would_outgrow_their_product_are_multiplied(monkeypatch):
    monkeypatch.setattr(iterative, "FLOPS_PER_ENTRY", 1e-9)  # as it seems with very many rows
    assert isinstance(summed(8000)[0], Gram)


def test_each_failure_in_a_row_doubles_the_pause(monkeypatch):
    total, expected = summed(200)
    system, tried, solve = NewtonSystem(Usage(tolerance=TOLERANCE)), [], iterative.conjugate.solve
    monkeypatch.setattr(iterative.conjugate, "solve", lambda *a: tried.append(step) or solve(*a))
    for step in range(11):  # noqa: B007  (the patch reads it)
        direction(system, total, np.ones(len(expected)))
    assert tried == [0, 2, 5, 10]


def test_a_planted_lp_is_solved_with_few_factorisations(tmp_path):
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 600, 100_000)
    with recording_factorisations() as record:
        result = dlp.solve(tmp_path / "lp.zarr", "golikov")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-9)
    assert len(record) <= result.iterations / 3
