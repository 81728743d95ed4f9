"""An order of elimination that keeps a Cholesky factor sparse: METIS's nested dissection."""

import math

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg import tuning
from dlp.model.block import Integers


def graph_of(upper: csr_array) -> csr_array:
    """The pattern of the whole symmetric matrix, without its diagonal."""
    present = np.ones(upper.nnz, bool)
    heads = upper.indptr[:-1][(filled := np.flatnonzero(np.diff(upper.indptr)))]
    present[heads] = upper.indices[heads] != filled
    half = csr_array((present, upper.indices, upper.indptr), shape=upper.shape)
    return half + half.T  # which drops what is False


def nested_dissection(graph: csr_array) -> Integers:
    """The rows, in the order of their elimination."""
    dense = np.diff(graph.indptr) > tuning.DENSE_ROW * math.sqrt(graph.shape[0])
    linked = (graph @ ~dense) & ~dense
    inner = np.flatnonzero(linked)
    if inner.size:
        inner = inner[_dissect(graph if linked.all() else graph[inner][:, inner])]
    return np.concatenate((np.flatnonzero(~linked & ~dense), inner, np.flatnonzero(dense)))


def _dissect(graph: csr_array) -> Integers:
    import pymetis  # only an LP with many rows pays for loading it

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0], np.int64)
