import dataclasses
import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import zarr

from dlp.errors import InputError
from dlp.model.block import DenseColumns, SparseColumns, is_constant
from dlp.sources.problem import Problem, as_source
from tests.source_checks import assert_holds, blocks_of, gather, random_problem

MATRIX = np.array([[1, 0, 2, 0], [0, 0, 0, 0], [3, 0, 4, 5]])


def problem(**changes):
    return Problem(**{"c": [1, 2, 3, 4], "A": MATRIX, "row_lower": 0, "row_upper": 9, **changes})


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        np.uint8,
        lambda A: A.astype(object),
        lambda A: A.astype(">f8"),
        lambda A: sp.csr_matrix(A).todense(),
        lambda A: da.from_array(A, chunks=2),
        lambda A: da.from_array(A, chunks=2).map_blocks(sp.csr_matrix),
        zarr.array,
        sp.csr_matrix,
        *(getattr(sp, f"{form}_array") for form in ("csc", "coo", "lil", "dok", "dia", "bsr")),
    ],
)
def test_any_kind_of_matrix_gives_the_same_blocks(convert):
    assert_holds(as_source(problem(A=convert(MATRIX)), blocks=2), problem())


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
@pytest.mark.parametrize("form", ["csc", "csr", "coo"])
def test_untidy_sparse_entries_are_summed_without_overflow_or_side_effects(form, dtype):
    data, minor = np.array([100, 7, 100, 0, 5, -5], dtype), np.array([1, 0, 1, 0, 1, 1])
    if form == "coo":
        A = sp.coo_array((data, (minor, [0, 0, 0, 1, 1, 1])))
    else:
        A = getattr(sp, f"{form}_array")((data, minor, [0, 3, 6]))
    before = pickle.dumps(A)
    found = gather(as_source(Problem(1, A, 0, 1))).A
    assert (found.T if form == "csr" else found).tolist() == [[7, 0], [200, 0]]
    assert pickle.dumps(A) == before


def test_equal_entries_take_no_memory():
    (block,) = blocks_of(as_source(problem(c=1, A=sp.csc_array(MATRIX > 0), lower=np.zeros(4))))
    assert all(map(is_constant, (block.c, block.lower, block.upper, block.matrix.data)))


def test_blocks_share_the_users_values():
    c, sparse, dense = np.arange(4.0), sp.csc_array(MATRIX * 1.0), np.asfortranarray(MATRIX + 1.0)
    block = as_source(problem(c=c, A=sparse), blocks=2).read(1)
    assert np.shares_memory(block.c, c)
    assert np.shares_memory(block.matrix.data, sparse.data)
    assert np.shares_memory(as_source(problem(A=dense)).read(0).matrix.transposed, dense)


def test_a_mostly_zero_array_becomes_sparse():
    assert isinstance(as_source(problem(A=np.eye(4))).read(0).matrix, SparseColumns)
    assert isinstance(as_source(problem(A=np.ones((4, 4)))).read(0).matrix, DenseColumns)


def test_huge_bounds_and_none_mean_no_bound():
    upper = np.array([1e20, 9e19, 1e30, np.inf])
    lp = problem(lower=-1e20, upper=upper, row_lower=None, row_upper=1e25)
    assert lp.upper.tolist() == [np.inf, 9e19, np.inf, np.inf]
    assert {*lp.lower, *lp.row_lower, *-lp.row_upper} == {-np.inf}
    assert upper[0] == 1e20


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
@pytest.mark.parametrize("make", [np.zeros, sp.csc_array, da.zeros])
def test_no_rows_or_no_columns(make, shape):
    assert gather(as_source(Problem(1, make(shape), 0, 1))).A.shape == shape


def test_an_empty_list_is_a_matrix_without_rows():
    assert Problem([1, 2], [], [], []).shape == (0, 2)


def out_of_range():
    A = sp.csc_array(MATRIX)
    A.indices[0] = 7
    return A


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": [1, np.nan, 3, 4]}, r"c\[1\] is nan"),
        ({"c": np.inf}, r"c\[0\] is inf"),
        ({"c": [1]}, r"c has shape \(1,\), but the number of columns is 4"),
        ({"c": list("abcd")}, "c holds values of type"),
        ({"c": np.ma.masked_equal([1, 2, 3, 4], 2)}, "c has masked entries"),
        ({"c": da.ones(5)}, r"c has shape \(5,\)"),
        ({"A": np.where(MATRIX == 4, np.nan, MATRIX)}, r"A\[2, 2\] is nan"),
        ({"A": sp.csr_array(np.where(MATRIX == 2, -np.inf, MATRIX))}, r"A\[0, 2\] is -inf"),
        ({"A": MATRIX * 1j}, "A is complex"),
        ({"A": sp.csc_array(MATRIX * 1j)}, "A is complex"),
        ({"A": da.from_array(MATRIX * 1j)}, "A is complex"),
        ({"A": [1, 2, 3, 4]}, r"A has shape \(4,\)"),
        ({"A": [[1, 2], [3]]}, "A cannot be read as numbers"),
        ({"A": out_of_range()}, "A is a malformed sparse matrix"),
        ({"A": da.ones((3, 4))[da.ones(3) > 0]}, "compute_chunk_sizes"),
        ({"lower": [0, 0, 2, 0], "upper": 1}, r"lower\[2\] is 2.0, above upper\[2\]"),
        ({"lower": np.inf}, r"lower\[0\] is inf"),
        ({"upper": -1e20, "lower": None}, r"upper\[0\] is -1e\+20"),
        ({"upper": [1, None, 1, 1]}, r"upper\[1\] is nan.*inf for no bound"),
        ({"row_lower": [0, 10, 0]}, r"row_lower\[1\] is 10.0, above row_upper\[1\]"),
        ({"row_upper": [1, 2]}, "row_upper has shape .* the number of rows is 3"),
        ({"offset": np.nan}, "offset is nan"),
        ({"maximize": "no"}, "maximize is 'no'"),
        ({"row_names": "abc"}, "row_names is 'abc'"),
        ({"row_names": ["a", "b", 3]}, r"row_names\[2\] is 3"),
        ({"column_names": ["a"]}, "column_names has 1 entries"),
        ({"name": 3}, "name is 3"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        problem(**changes)


@pytest.mark.parametrize("blocks", [0, -1, 2.5, True])
def test_a_bad_block_count_is_refused(blocks):
    with pytest.raises(InputError, match="blocks is"):
        as_source(problem(), blocks)


def test_a_lazy_matrix_is_read_one_block_at_a_time():
    computed = []

    def record(chunk, block_id=None):
        computed.append(block_id)
        return chunk

    A = da.ones((3, 40), chunks=(3, 10)).map_blocks(record, meta=np.empty((0, 0)))
    source = as_source(Problem(da.arange(40), A, 0, 1, upper=da.ones(40)), blocks=4)
    assert not source.resident
    assert computed == []
    assert source.read(2).c.tolist() == list(range(20, 30))
    assert computed == [(0, 2)]


def test_blocks_follow_the_chunks_of_a_lazy_matrix():
    source = as_source(Problem(1, da.ones((20, 100_000), chunks=(20, 7000)), 0, 1))
    assert len(source.outline.extents) == 8
    assert all(extent.start % 7000 == 0 for extent in source.outline.extents)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": da.from_array(np.where(MATRIX == 5, np.nan, MATRIX))}, r"A\[2, 3\] is nan"),
        ({"c": da.from_array(np.array([0, 0, 0, np.inf]))}, r"c\[3\] is inf"),
        ({"upper": da.from_array(np.array([0, 0, 0, -1]))}, r"above upper\[3\]"),
    ],
)
def test_bad_lazy_values_are_found_when_read(changes, message):
    source = as_source(problem(**changes), blocks=2)
    with pytest.raises(InputError, match=message):
        source.read(1)


def test_a_memory_map_is_lazy(tmp_path):
    np.save(tmp_path / "A.npy", MATRIX)
    source = as_source(problem(A=np.load(tmp_path / "A.npy", mmap_mode="r")))
    assert not source.resident
    assert_holds(source, problem())


@pytest.mark.parametrize("density", [0.3, 1])
@pytest.mark.parametrize("blocks", [1, 7, 40, 1000])
def test_the_block_count_is_exact(blocks, density):
    lp = random_problem(cols=40, density=density)
    source = as_source(lp, blocks)
    assert source.resident
    assert len(source.outline.extents) == min(blocks, 40)
    assert_holds(source, lp)


def test_a_large_lp_is_cut_evenly_for_threads():
    A = sp.hstack([np.ones((100, 12_000)), sp.random_array((100, 60_000), density=0.1, rng=0)])
    nonzeros = [extent.nonzeros for extent in as_source(Problem(1, A, 0, 1)).outline.extents]
    assert len(nonzeros) == 8
    assert max(nonzeros) < 1.02 * min(nonzeros)


def test_a_problem_is_changed_by_making_a_checked_variant():
    lp = problem()
    with pytest.raises(dataclasses.FrozenInstanceError):
        lp.c = [0, 0, 0, 0]
    assert dataclasses.replace(lp, row_upper=2).row_upper.tolist() == [2, 2, 2]
    with pytest.raises(InputError, match="above row_upper"):
        dataclasses.replace(lp, row_upper=-2)


def test_repr():
    lp = problem(A=sp.csc_array(MATRIX), name="tiny", maximize=True)
    assert repr(lp) == "<Problem 'tiny': maximize, 3 rows x 4 columns, 5 nonzeros>"


def test_finite_entries_whose_sum_overflows_are_accepted():
    huge = np.full((4, 4), 1e308)
    assert (as_source(problem(A=huge)).read(0).matrix.transposed == huge).all()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("nonzeros", "layout"), [(5, SparseColumns), (6, DenseColumns)])
def test_nonzeros_are_counted_to_the_last_run(order, nonzeros, layout, monkeypatch):
    monkeypatch.setattr("dlp.sources.arrays.matrices.COUNTED_ENTRIES", 3)
    A = np.asarray((np.arange(16.0) >= 16 - nonzeros).reshape(4, 4) * 1.0, order=order)
    assert isinstance(as_source(problem(A=A)).read(0).matrix, layout)
