"""A block's matrix as NumPy or SciPy knows it, for work that is not worth a kernel."""

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import DenseColumns, Floats, Matrix


def as_array(matrix: Matrix) -> Floats | csc_array:
    if isinstance(matrix, DenseColumns):
        return matrix.transposed.T
    index = np.int32 if max(matrix.rows, matrix.nonzeros) < 1 << 31 else np.int64
    pattern = matrix.indices.astype(index), matrix.indptr.astype(index)
    return csc_array((np.ascontiguousarray(matrix.data), *pattern), (matrix.rows, matrix.cols))
