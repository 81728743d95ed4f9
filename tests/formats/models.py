"""Whole models as plain arrays, read by dlp or by HiGHS, for tests to compare."""

import warnings
from dataclasses import dataclass, fields

import highspy
import numpy as np
from scipy import sparse

from dlp.errors import DlpWarning
from dlp.formats import read_model
from dlp.model.block import index_type, join_integers, join_squares


@dataclass(frozen=True)
class Whole:
    c: list
    A: sparse.csc_array
    row_lower: list
    row_upper: list
    lower: list
    upper: list
    maximize: bool
    offset: float
    row_names: list
    column_names: list
    quadratic: list | None = None
    integer: list | None = None

    @property
    def dense(self):
        return self.A.toarray().tolist()

    @property
    def bounds(self):
        return dict(zip(self.column_names, zip(self.lower, self.upper, strict=True), strict=True))

    @property
    def row_bounds(self):
        return list(zip(self.row_lower, self.row_upper, strict=True))


def gather(source):
    """All of a source, checking on the way that its blocks keep their promises."""
    outline = source.outline
    blocks = [source.read(index) for index in range(len(outline.extents))]
    matrices, names = [sparse.csc_array((outline.rows, 0))], []
    for index, (block, extent) in enumerate(zip(blocks, outline.extents, strict=True)):
        matrix = block.matrix
        assert (block.start, block.stop) == (extent.start, extent.stop)
        assert block.start == sum(earlier.shape[1] for earlier in matrices) < block.stop
        assert matrix.nonzeros == extent.nonzeros
        assert block.nbytes <= extent.nbytes
        assert extent.has_squares or block.quadratic is None
        assert extent.has_integers == (block.integer is not None)
        assert (matrix.indptr.dtype, matrix.indices.dtype) == (np.uint32, index_type(outline.rows))
        assert np.isfinite(matrix.data).all()
        assert matrix.data.all()
        assert np.isfinite(block.c).all()
        assert (block.lower <= block.upper).all()
        arrays = (np.array(matrix.data), matrix.indices, matrix.indptr)
        matrices.append(sparse.csc_array(arrays, shape=(outline.rows, block.cols)))
        assert matrices[-1].has_canonical_format
        names += source.column_names(index) or []
    assert (outline.row_lower <= outline.row_upper).all()
    return Whole(
        c=[value for block in blocks for value in block.c.tolist()],
        A=sparse.hstack(matrices, format="csc"),
        row_lower=outline.row_lower.tolist(),
        row_upper=outline.row_upper.tolist(),
        lower=[value for block in blocks for value in block.lower.tolist()],
        upper=[value for block in blocks for value in block.upper.tolist()],
        maximize=outline.maximize,
        offset=outline.offset,
        row_names=list(source.row_names() or []),
        column_names=names,
        quadratic=None if (q := join_squares(blocks)) is None else q.tolist(),
        integer=None if (flags := join_integers(blocks)) is None else flags.tolist(),
    )


def read(path, **options):
    with read_model(path, **options) as model:
        return gather(model)


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DlpWarning)
        return read(path, **options)


def highs_with(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def read_with_highs(path):
    model = highs_with(path).getModel()
    lp, Q = model.lp_, model.hessian_
    squares = None
    if Q.dim_:
        squares = sparse.csc_array((Q.value_, Q.index_, Q.start_), (Q.dim_, Q.dim_)).diagonal()
    flags = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    arrays = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    return Whole(
        c=list(lp.col_cost_),
        A=sparse.csc_array(arrays, shape=(lp.num_row_, lp.num_col_)),
        row_lower=list(lp.row_lower_),
        row_upper=list(lp.row_upper_),
        lower=list(lp.col_lower_),
        upper=list(lp.col_upper_),
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        row_names=list(lp.row_names_),
        column_names=list(lp.col_names_),
        quadratic=None if squares is None else squares.tolist(),
        integer=flags if any(flags) else None,
    )


def differences(first, second):
    """The names of the fields in which two models differ, by as little as one bit."""
    names = [field.name for field in fields(Whole) if field.name != "A"]
    different = [name for name in names if getattr(first, name) != getattr(second, name)]
    if first.A.shape != second.A.shape or (first.A != second.A).nnz:
        different.append("A")
    return different
