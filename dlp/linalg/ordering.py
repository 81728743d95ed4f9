"""An order of elimination that keeps a Cholesky factor sparse.

It is METIS's nested dissection, or SuperLU's minimum degree where PyMetis is not installed.
"""

import importlib.util
import math
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csc_array, csr_array, triu

from dlp.linalg import tuning
from dlp.model.block import Integers
from dlp.monitoring.background import POLL_SECONDS
from dlp.monitoring.deadline import heed


def graph_of(upper: csr_array) -> csr_array:
    """The pattern of the whole symmetric matrix, without its diagonal."""
    present = np.ones(upper.nnz, bool)
    heads = upper.indptr[:-1][(filled := np.flatnonzero(np.diff(upper.indptr)))]
    present[heads] = upper.indices[heads] != filled
    half = csr_array((present, upper.indices, upper.indptr), shape=upper.shape)
    return half + half.T  # which drops what is False


def ordering_bytes(upper: csr_array) -> int:
    """The memory that it takes to order a matrix with this upper triangle."""
    metis = importlib.util.find_spec("pymetis") is not None
    return int(upper.nnz) * (tuning.METIS_BYTES if metis else tuning.COLAMD_BYTES)


def nested_dissection(graph: csr_array) -> Integers:
    """The rows, in the order of their elimination."""
    dense = np.diff(graph.indptr) > tuning.DENSE_ROW * math.sqrt(graph.shape[0])
    linked = (graph @ ~dense) & ~dense
    inner = np.flatnonzero(linked)
    if inner.size:
        inner = inner[_dissect(graph if linked.all() else graph[inner][:, inner])]
    return np.concatenate((np.flatnonzero(~linked & ~dense), inner, np.flatnonzero(dense)))


def _dissect(graph: csr_array) -> Integers:
    try:
        import pymetis  # only an LP with many rows pays for loading it
    except ImportError:
        return _minimum_degree(graph)

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0], np.int64)


def _minimum_degree(graph: csr_array) -> Integers:
    """COLAMD's order, which SciPy gives only with a factor: here one that keeps only its diagonal.

    SciPy's other order, MMD, takes the graph as it is, but is many times slower on one that fills.
    """
    from scipy.sparse.linalg import spilu

    B = _incidence(graph)
    factor = spilu(B, drop_tol=1, fill_factor=1, permc_spec="COLAMD", relax=1, panel_size=1)
    return np.argsort(factor.perm_c[: graph.shape[0]]).astype(np.int64)


def _incidence(graph: csr_array) -> csc_array:
    """B = 4 I + [0, 0; E, 0], where E has a row for each edge. COLAMD orders B'B, and so E'E."""
    nodes, edges = graph.shape[0], triu(graph, format="coo")
    diagonal = np.arange(nodes + edges.nnz, dtype=np.intc)
    rows = np.concatenate((diagonal, diagonal[nodes:], diagonal[nodes:]))
    cols = np.concatenate((diagonal, edges.row, edges.col), dtype=np.intc)
    return csc_array((np.where(rows == cols, np.float32(4), np.float32(1)), (rows, cols)))


Value = TypeVar("Value")

_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, argument = pickle.load(sys.stdin.buffer)
pickle.dump(function(argument), sys.stdout.buffer)
"""


def in_a_process(function: Callable[[Any], Value], argument: Any) -> Value:
    """Call a pure function that cannot be interrupted in a process, which the deadline can end.

    If that process fails, the call is made here. `multiprocessing` would import the user's script
    again, or fork a process that has threads.
    """
    heed()
    with suppress(OSError, pickle.UnpicklingError), tempfile.TemporaryFile() as request:
        pickle.dump(sys.path, request)
        pickle.dump((function, argument), request)
        request.seek(0)
        if (reply := _reply_to(request)) is not None:
            value: Value = pickle.loads(reply)
            return value
    return function(argument)


def _reply_to(request: Any) -> bytes | None:
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        stdin=request,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the caller to act on
    ) as child:
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    reply, _ = child.communicate(timeout=POLL_SECONDS)
                    return reply if child.returncode == 0 else None
                heed()
        finally:
            child.kill()
