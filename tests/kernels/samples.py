"""Random blocks in each layout."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Block, DenseColumns, SparseColumns, constant, index_type

START = 100


@dataclass(frozen=True)
class Sample:
    """A block, and its matrix as a plain array."""

    block: Block
    A: np.ndarray


def make_sample(layout, rows=7, cols=30, seed=0):
    """Row 1 and column 2 are empty. The layout "ones" holds its values as a constant."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, cols)) * (random.random((rows, cols)) < min(0.5, 50 / rows))
    A[-1, 0], A[1], A[:, 2] = 2.0, 0.0, 0.0
    A = (A != 0) * 1.0 if layout == "ones" else A
    if layout == "dense":
        matrix = DenseColumns(np.ascontiguousarray(A.T))
    else:
        csc = csc_array(A)
        data = constant(1.0, csc.nnz) if layout == "ones" else csc.data
        indices = csc.indices.astype(index_type(rows))
        matrix = SparseColumns(rows, csc.indptr.astype(np.uint32), indices, data)
    c, upper = random.normal(size=cols), random.random(cols)
    return Sample(Block(START, matrix, c, constant(0.0, cols), upper), A)
