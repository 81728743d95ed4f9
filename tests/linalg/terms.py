"""Passes without an engine, over a matrix that a test has in hand."""

import functools
import operator
import pickle

import numpy as np
import scipy.sparse as sp

from dlp.engine.totals import flush
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg.normal import Terms
from dlp.model.block import DenseColumns
from dlp.sources.arrays.pieces import sparse_columns

BLOCKS = 3


def terms_of(A, D, dense=False, passes=None):
    """Of A D A', as a cluster has them, from an A that is stored with other scales."""
    rows = RowScaling.of(np.append(0.0, np.full(A.shape[0], 4.0)))  # the first is dropped
    stored, blocks = sp.vstack((sp.eye_array(1, D.size), A / 2), format="csc"), []
    for part in np.array_split(np.arange(D.size), BLOCKS):
        B = stored[:, part].sorted_indices()
        columns = sparse_columns(B.shape[0], B.indptr, B.indices, B.data)
        columns = DenseColumns(B.T.toarray()) if dense else columns
        blocks.append((ScaledMatrix(columns, rows, np.full(part.size, 0.5)), D[part]))

    def sweep(function, _A, _D, argument):
        if passes is not None:
            passes.append(function)
        results = [function(*block, _sent(argument)) for block in blocks]
        return functools.reduce(operator.add, map(_sent, results))

    return Terms(sweep, None, None)


def _sent(value):
    flush(value)
    return pickle.loads(pickle.dumps(value))
