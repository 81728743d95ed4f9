import tempfile
import tracemalloc
from itertools import pairwise

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dlp.errors import InputError, StoreError
from dlp.model.block import DenseColumns
from dlp.storage import Writer, open_store
from tests.source_checks import assert_holds, gather, random_problem


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    cuts=st.lists(st.integers(0, 40), max_size=12),
    density=st.sampled_from([0, 0.2, 0.5, 1]),
    block_nonzeros=st.integers(20, 250),
)
def test_any_portions_give_the_same_lp(cuts, density, block_nonzeros):
    lp = random_problem(cols=40, density=density)
    header = {name: getattr(lp, name) for name in ("maximize", "offset", "row_names", "name")}
    with tempfile.TemporaryDirectory() as path:
        with Writer(path, lp.row_lower, lp.row_upper, block_nonzeros=block_nonzeros, **header) as w:
            for turn, (start, stop) in enumerate(pairwise([0, *sorted(cuts), 40])):
                part = slice(start, stop)
                A = lp.A[:, part].toarray() if turn % 2 and density < 1 else lp.A[:, part]
                w.append(lp.c[part], A, lp.lower[part], lp.upper[part], lp.column_names[part])
        assert_holds(open_store(path), lp)


@pytest.mark.parametrize("portion", [1, 7, 105])
def test_blocks_have_the_target_size_whatever_the_portions(tmp_path, portion):
    with Writer(tmp_path, np.zeros(10), 1, block_nonzeros=250) as writer:
        for _ in range(105 // portion):
            writer.append(1, np.ones((10, portion)))
    store = open_store(tmp_path)
    assert [extent.nonzeros for extent in store.outline.extents] == [250, 250, 250, 250, 50]
    assert isinstance(store.read(0).matrix, DenseColumns)


def test_the_caller_may_reuse_its_arrays(tmp_path):
    c, A, bound = np.zeros(2), np.zeros((2, 2), order="F"), np.ones(2)
    with Writer(tmp_path, 0, bound) as writer:
        for start in (1, 3):
            c[:] = A[:] = bound[:] = [start, start + 1]
            writer.append(c, A)
        c[:] = A[:] = 0
    store = open_store(tmp_path)
    assert gather(store).c.tolist() == gather(store).A[0].tolist() == [1, 2, 3, 4]
    assert store.outline.row_upper.tolist() == [1, 1]


def test_memory_is_bounded_by_the_block_size(tmp_path):
    A = np.random.default_rng(0).random((20, 500))
    tracemalloc.start()
    try:
        with Writer(tmp_path, 0, 1, block_nonzeros=45_000) as writer:
            for _ in range(200):
                writer.append(1, A)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < open_store(tmp_path).nbytes / 8


def late_nan():
    """A matrix whose fault shows only once blocks of it have been written."""
    A = np.ones((2, 60_000))
    A[1, -1] = np.nan
    return da.from_array(A, chunks=(2, 10_000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.nan, [[1], [1]]), r"c\[0\] is nan"),
        ((1, [[1], [1], [1]]), "A has 3 rows, but the LP has 2"),
        ((1, [[1], [1]], 0, 1, ["named"]), "only some columns have names"),
        ((np.arange(60_000), late_nan()), r"A\[1, 59999\] is nan"),
    ],
)
def test_a_rejected_append_leaves_no_trace(tmp_path, arguments, message):
    with Writer(tmp_path, 0, 1, block_nonzeros=50_000) as writer:
        writer.append([1], [[1], [2]])
        with pytest.raises(InputError, match=message):
            writer.append(*arguments)
        writer.append([2], [[3], [4]])
    assert gather(open_store(tmp_path)).A.tolist() == [[1, 3], [2, 4]]
    assert [group.name for group in tmp_path.glob("*/block-*")] == ["block-0"]


def test_the_store_appears_on_closing(tmp_path):
    writer = Writer(tmp_path, [0, 0], [1, 2])
    with pytest.raises(StoreError, match="is incomplete"):
        open_store(tmp_path)
    writer.close()
    writer.close()
    outline = open_store(tmp_path).outline
    assert (outline.rows, outline.cols) == (2, 0)
    with pytest.raises(InputError, match="is closed"):
        writer.append([1], [[1], [1]])


def test_an_exception_discards_the_store(tmp_path):
    def interrupted():
        with Writer(tmp_path / "lp.zarr", 0, 1, block_nonzeros=4) as writer:
            writer.append([1, 2], [[1, 2]])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "changes",
    [{"row_lower": [2, 0]}, {"row_lower": [0, 0, 0]}, {"row_names": ["a"]}, {"block_nonzeros": 0}],
)
def test_bad_arguments_create_nothing(tmp_path, changes):
    with pytest.raises(InputError):
        Writer(tmp_path / "lp.zarr", **{"row_lower": 0, "row_upper": [1, 1], **changes})
    assert not any(tmp_path.iterdir())
