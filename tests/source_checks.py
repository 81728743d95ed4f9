"""Reading a whole `Source` into plain arrays, and small LPs to store."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dlp.model.block import DenseColumns, index_type
from dlp.sources.problem import Problem


@dataclass(frozen=True)
class Whole:
    c: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    names: list | None


def blocks_of(source):
    return [source.read(index) for index in range(len(source.outline.extents))]


def gather(source):
    """All columns of `source`, whose blocks are checked for what kernels rely on."""
    outline, blocks = source.outline, blocks_of(source)
    assert [(b.start, b.stop) for b in blocks] == [(e.start, e.stop) for e in outline.extents]
    assert [0, *(b.stop for b in blocks)] == [*(b.start for b in blocks), outline.cols]
    assert all(block.cols > 0 for block in blocks)
    names = [source.column_names(index) for index in range(len(blocks))]
    return Whole(
        c=np.concatenate([[], *(block.c for block in blocks)]),
        A=np.hstack([np.empty((outline.rows, 0)), *(_dense(block.matrix) for block in blocks)]),
        lower=np.concatenate([[], *(block.lower for block in blocks)]),
        upper=np.concatenate([[], *(block.upper for block in blocks)]),
        names=[name for part in names for name in part] if any(names) else None,
    )


def assert_holds(source, problem):
    outline, whole = source.outline, gather(source)
    A = problem.A.toarray() if scipy.sparse.issparse(problem.A) else problem.A
    np.testing.assert_array_equal(whole.A, A, strict=True)
    for field in ("c", "lower", "upper"):
        np.testing.assert_array_equal(getattr(whole, field), getattr(problem, field), strict=True)
    for field in ("row_lower", "row_upper", "maximize", "offset", "name"):
        np.testing.assert_array_equal(getattr(outline, field), getattr(problem, field))
    assert tuple(source.row_names() or ()) == (problem.row_names or ())
    assert tuple(whole.names or ()) == (problem.column_names or ())


def random_problem(rows=5, cols=40, density=0.3, seed=0):
    """An LP that uses every field. It need not be feasible."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, cols)) * (random.random((rows, cols)) < density)
    return Problem(
        random.normal(size=cols),
        A if density == 1 else scipy.sparse.csc_array(A),
        row_lower=np.where(random.random(rows) < 0.3, -np.inf, -random.random(rows)),
        row_upper=random.random(rows),
        lower=-random.random(cols),
        upper=np.where(random.random(cols) < 0.3, np.inf, 1 + random.random(cols)),
        maximize=True,
        offset=0.1 + seed,
        row_names=[f"r{i}" for i in range(rows)],
        column_names=[f'x "{j}"\n\u00e9' for j in range(cols)],
        name="random",
    )


def _dense(matrix):
    if isinstance(matrix, DenseColumns):
        assert matrix.transposed.flags.c_contiguous
        assert matrix.transposed.dtype == np.float64
        return matrix.transposed.T
    assert matrix.indptr.dtype == np.uint32
    assert matrix.indices.dtype == index_type(matrix.rows)
    assert matrix.data.dtype == np.float64
    assert matrix.data.all()
    arrays = np.array(matrix.data), matrix.indices.astype(int), matrix.indptr.astype(int)
    csc = scipy.sparse.csc_array(arrays, shape=(matrix.rows, matrix.cols))
    assert csc.has_canonical_format
    return csc.toarray()


def flags_of(source):
    """Which columns are whole. The blocks, their extents and `integers` must agree on that."""
    flags = []
    for index, block in enumerate(blocks_of(source)):
        assert block.integer is None or source.outline.extents[index].has_integers
        np.testing.assert_array_equal(source.integers(index), block.integer, strict=True)
        flags += [False] * block.cols if block.integer is None else block.integer.tolist()
    return flags
