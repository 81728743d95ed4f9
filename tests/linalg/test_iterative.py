import functools
import operator
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import dlp
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg import iterative
from dlp.linalg.backend import Resources, recording_factorisations
from dlp.linalg.held import HeldColumns
from dlp.linalg.iterative import ActiveColumns
from dlp.linalg.normal import Gram
from dlp.linalg.preconditioner import HeavyColumns
from dlp.linalg.system import NewtonSystem
from dlp.sources.arrays.pieces import sparse_columns
from tests.clusters import in_process
from tests.linalg.terms import terms_of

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
        parts.append(ActiveColumns.term(ScaledMatrix(columns, rows, scale), D, 10**9))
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
        d = direction(NewtonSystem(Resources(), tolerance=TOLERANCE), total, gradient)
    assert norm(expected @ d + shift * d - gradient) <= TOLERANCE * norm(gradient)
    assert len(record) == factorised


def test_columns_that_would_outgrow_their_product_are_multiplied(monkeypatch):
    monkeypatch.setattr("dlp.linalg.tuning.STEP_ENTRY_FLOPS", 1e-9)  # as with very many rows
    assert isinstance(summed(8000)[0], Gram)


def test_each_failure_in_a_row_doubles_the_pause(monkeypatch):
    total, expected = summed(200)
    system, tried, solve = (
        NewtonSystem(Resources(), tolerance=TOLERANCE),
        [],
        iterative.conjugate.solve,
    )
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


def near_an_optimum(rows=600, per_row=20):
    """A network whose heavy arcs form one path, as ill-conditioned as a tree can be."""
    random, arcs = np.random.default_rng(0), per_row * rows
    tails = np.append(np.arange(rows - 1), random.integers(rows, size=arcs - rows + 1))
    heads = (tails + np.where(np.arange(arcs) < rows, 1, random.integers(1, rows, arcs))) % rows
    identity = sp.eye_array(rows, format="csc")
    D = 10 ** np.where(np.arange(arcs) < rows - 1, random.uniform(2, 8, arcs), -6.0)
    order = random.permutation(arcs)
    return (identity[:, tails] - identity[:, heads])[:, order], D[order]


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("memory", [0, 100_000, 300_000])
def test_the_heaviest_columns_that_fit_are_held_and_the_others_keep_their_diagonal(memory, dense):
    A, D = near_an_optimum(rows=100, per_row=60)
    held = terms_of(A, D, dense).summed(functools.partial(HeldColumns.of, memory=memory))
    assert memory / 3 <= held.nbytes <= memory
    assert held.diagonal() == pytest.approx(A.power(2) @ D, rel=1e-12)
    weights = np.sort((2 * held.B.column_scale) ** 2)[::-1][:15]
    assert weights == pytest.approx(np.sort(D)[::-1][: weights.size])


@pytest.mark.parametrize(("sum_memory", "most_passes"), [(10**6, 2), (200_000, 8)])
def test_a_factor_of_the_heavy_columns_serves_where_the_diagonal_fails(sum_memory, most_passes):
    (A, D), notes, claims, passes = near_an_optimum(), [], [], []
    resources = Resources(1_200_000, sum_memory, claims.append, notes.append)
    system, terms = NewtonSystem(resources), terms_of(A, D, passes=passes)
    g = A @ (D * (A.T @ np.cos(np.arange(600))))
    for _ in range(2):
        passes.clear()
        system.update(terms.summed(system.assembler()), 1e-10, terms)
        with recording_factorisations() as record:
            d = system.solve(g)
        assert norm(A @ (D * (A.T @ d)) - g) <= 1e-11 * norm(g)
        assert len(record) == 1
        assert len(passes) <= most_passes
    assert [note.partition(",")[0] for note in notes] == ["Newton system: iterative"]
    assert claims[-1] <= resources.memory


def test_with_no_room_for_any_factor_a_solve_with_the_held_columns_saves_passes():
    (A, D), passes = near_an_optimum(rows=200), []
    system, terms = NewtonSystem(Resources(0, 100_000)), terms_of(A, D, passes=passes)
    system.update(terms.summed(system.assembler()), 1e-10, terms)
    g = A @ (D * (A.T @ np.cos(np.arange(200))))
    d = system.solve(g, within=1e-6 * norm(g))
    assert norm(A @ (D * (A.T @ d)) - g) <= 1e-6 * norm(g)
    assert 2 < len(passes) <= 30  # the diagonal would need about one for each node of the path


def test_a_caller_that_can_do_with_less_saves_passes():
    random = np.random.default_rng(0)
    A, D = sp.random_array((100, 3000), density=0.05, rng=random), random.uniform(0.5, 2, 3000)
    system, g, passes = NewtonSystem(Resources(0, 50_000)), np.ones(100), []
    terms = terms_of(A, D, passes=passes)
    system.update(terms.summed(system.assembler()), 0.0, terms)
    counts = []
    for within in (1e-3, 1e-10):
        passes.clear()
        assert norm(A @ (D * (A.T @ system.solve(g, within))) - g) <= within
        counts.append(len(passes))
    assert counts[0] < 0.6 * counts[1]


def test_among_many_rows_golikov_needs_no_factor_and_few_steps(tmp_path):
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 3000, 60_000, 5 / 3000)
    with recording_factorisations() as record:
        result = dlp.solve(tmp_path / "lp.zarr", "golikov")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    assert not record
    assert result.iterations < 100


@pytest.mark.parametrize("cluster", [False, True], ids=["threads", "cluster"])
def test_an_lp_whose_factor_exceeds_the_memory_limit_is_solved(tmp_path, cluster):
    path = tmp_path / "lp.zarr"
    planted = dlp.generate.golikov(path, 1200, 6000, 8 / 1200, blocks=4)
    with in_process(2) if cluster else nullcontext() as client:
        result = dlp.solve(
            path, "ipm", memory_limit="20MB" if cluster else "4MB", client=client, threads=2
        )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    assert any("Newton system: iterative" in step.note for step in result.history)
    if not cluster:  # with solves that are more exact than the gap calls for, it takes 776
        assert result.passes < 680


def test_a_dear_factor_is_made_once_its_absence_has_cost_as_much():
    (A, D), heavy, shift = near_an_optimum(), HeavyColumns(), np.full(600, 1e-10)
    held = terms_of(A, D).summed(functools.partial(HeldColumns.of, memory=10**7))
    assert heavy.factorise(held, shift, step_flops=10.0, resources=Resources()) is None
    heavy.record(10**6, with_factor=False)
    assert heavy.factorise(held, shift, step_flops=10.0, resources=Resources()) is not None
