"""Keeping a tall LP by its rows: from arrays, through transposition, and in a store."""

import pickle
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import zarr
from scipy import sparse

import dlp
from dlp.solver.read_write import open_source
from dlp.sources.arrays.pieces import as_array
from dlp.sources.by_rows import ByRows, is_tall
from dlp.sources.digest import identify
from dlp.sources.problem import as_source
from dlp.storage import open_store
from dlp.storage.stored_problem import source_of
from tests import corpus
from tests.passes import given_lp
from tests.source_checks import assert_holds, random_problem


def tall_problem(density=0.3):
    return replace(random_problem(1200, 7, density), column_names=list("abcdefg"))


@pytest.mark.parametrize(
    ("shape", "tall"),
    [((1000, 200), True), ((1000, 201), False), ((999, 1), False), ((5000, 0), False)],
)
def test_which_shapes_are_tall(shape, tall):
    assert is_tall(*shape) == tall


@corpus.needs_corpus
def test_no_public_model_is_tall():
    assert not [model for model in corpus.models() if is_tall(model.rows, model.cols)]


@pytest.mark.parametrize("density", [0.3, 1])
@pytest.mark.parametrize("blocks", [None, 5])
def test_a_tall_problem_is_stored_by_rows(tmp_path, density, blocks):
    problem = tall_problem(density)
    dlp.write(tmp_path, problem, blocks=blocks)
    store = open_store(tmp_path)
    assert len(store.original.outline.extents) == (blocks or 1)
    assert store.original.outline.cols == 1200
    assert_holds(store, problem)
    assert pickle.loads(pickle.dumps(store.original)).read(0).matrix.rows == 7


@pytest.mark.parametrize("density", [0.3, 1])
def test_transposing_through_a_file_changes_nothing(monkeypatch, density):
    monkeypatch.setattr("dlp.sources.by_rows.SCRATCH_MEMORY", 1)  # which leaves room for 1 MB
    problem = random_problem(100, 4000, density)
    assert_holds(given_lp(problem, 4).by_rows, problem)


@pytest.mark.parametrize("memory_limit", ["1GB", "4MB"])
@pytest.mark.parametrize("density", [0.3, 1])
def test_a_shuffle_transposes_either_way(monkeypatch, density, memory_limit):
    monkeypatch.setattr("dlp.sources.arrays.partition.SHARED_WEIGHT", 0)
    problem = random_problem(100, 2000, density)
    rows = given_lp(problem, 4, memory_limit=memory_limit).by_rows
    assert len(rows.original.outline.extents) == 8
    assert_holds(given_lp(rows, memory_limit=memory_limit).by_columns, problem)
    entries = sparse.hstack(
        [sparse.csc_array(as_array(each.matrix)) for each in rows.original.blocks()]
    )
    assert (sparse.csc_array(problem.A) != entries.T).nnz == 0


@pytest.mark.parametrize("density", [0.3, 1])
def test_transposing_into_several_blocks_changes_nothing(monkeypatch, density):
    monkeypatch.setattr("dlp.sources.arrays.partition.SHARED_WEIGHT", 0)
    problem = random_problem(300, 21, density)
    rows = given_lp(problem, 4).by_rows
    assert len(rows.original.outline.extents) == len(rows.outline.extents) == 8
    assert_holds(rows, problem)


def test_a_tall_lp_goes_to_mps_and_back(tmp_path):
    problem = tall_problem()
    dlp.write(tmp_path / "first.zarr", problem, blocks=3)
    dlp.write(tmp_path / "lp.mps", tmp_path / "first.zarr")
    dlp.write(tmp_path / "second.zarr", tmp_path / "lp.mps", blocks=2)
    with open_source(tmp_path / "second.zarr") as store:
        assert isinstance(store, ByRows)
        assert_holds(store, problem)


def test_a_lazy_matrix_is_read_once_by_rows(tmp_path):
    problem, seen = tall_problem(1), []

    def note(chunk):
        seen.append(chunk.shape)
        return chunk

    A = dask.array.from_array(problem.A, (100, 7)).map_blocks(note, meta=np.empty((0, 0)))
    dlp.write(tmp_path, replace(problem, A=A, c=dask.array.from_array(problem.c)), blocks=4)
    assert seen == [(100, 7)] * 12
    assert_holds(open_store(tmp_path), problem)


def test_a_fault_in_a_lazy_matrix_is_named_by_its_own_place(tmp_path):
    problem = tall_problem(1)
    A = zarr.create_array(tmp_path / "A", data=problem.A, chunks=(100, 7))
    A[1001, 2] = np.nan
    with pytest.raises(dlp.InputError, match=r"A\[1001, 2\] is nan"):
        dlp.write(tmp_path / "lp", replace(problem, A=A), blocks=4)


def test_identity_covers_the_costs_but_not_the_cut():
    problem = tall_problem()
    assert identify(as_source(problem)) == identify(as_source(problem, 5))
    assert identify(as_source(problem)) != identify(as_source(replace(problem, c=1.0)))


@pytest.mark.parametrize("changes", [{"c": 2.0}, {"row_upper": np.arange(1200.0)}])
def test_a_store_by_rows_can_be_varied(tmp_path, changes):
    problem = tall_problem()
    dlp.write(tmp_path, problem, blocks=3)
    source = source_of(dlp.open(tmp_path).replace(**changes))
    assert source.fingerprint != open_store(tmp_path).fingerprint
    assert_holds(source, replace(problem, **changes))
    stored_upper = np.concatenate([rows.upper for rows in source.original.blocks()])
    np.testing.assert_array_equal(stored_upper, source.outline.row_upper)


def test_columns_cannot_be_appended_to_rows(tmp_path):
    dlp.write(tmp_path, tall_problem())
    with pytest.raises(dlp.StoreError, match="stored by rows"):
        dlp.Writer.append_to(tmp_path)
    assert_holds(open_store(tmp_path), tall_problem())


@pytest.mark.parametrize("array", ["c", "block-0/row_lower", "block-0/data"])
def test_damage_is_found(tmp_path, array):
    dlp.write(tmp_path, tall_problem())
    next(tmp_path.glob(f"data-*/{array}/c/0")).unlink()
    with pytest.raises(dlp.StoreError, match="is damaged"):
        dlp.solve(tmp_path)
