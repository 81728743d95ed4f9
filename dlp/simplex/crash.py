"""A triangular basis, found from the pattern alone.

Choosing a basis by one solve for each column takes m times m work. On a sparse LP most of it can be
had for one sweep: a column with a single entry in the rows not yet taken can take that row, and so
may leave other columns with a single entry. On a network that finds a whole spanning tree.
"""

from collections import deque

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Flags, Integers
from dlp.monitoring.deadline import heed
from dlp.simplex.tuning import STABLE

ROWS_BETWEEN_HEEDS = 1024
"""A look at the deadline takes about as long as a row does."""


def crash(A: csc_array, wanted: Flags, welcome: Flags) -> Integers:
    """For each row, the basic variable. The first m are the rows' own, and fill what is left.

    Those that are merely `welcome` get a row only while no `wanted` one can.
    """
    rows = A.shape[0]
    variables = np.flatnonzero(wanted | welcome)
    columns = A[:, variables]
    by_rows = columns.tocsr()
    floors = (STABLE * abs(columns).max(axis=0).toarray()).tolist() if columns.nnz else []
    starts, entry_rows, entries = (
        v.tolist() for v in (columns.indptr, columns.indices, columns.data)
    )
    row_starts, row_columns = by_rows.indptr.tolist(), by_rows.indices.tolist()

    open_entries, rank = np.diff(columns.indptr).tolist(), (~wanted[variables]).tolist()
    ready: tuple[deque[int], deque[int]] = deque(), deque()
    for j, count in enumerate(open_entries):
        if count == 1:
            ready[rank[j]].append(j)
    basic, taken = np.arange(rows), [False] * rows
    # A long row holds back the most columns, so it is the first to be left to its own variable.
    for spare in np.argsort(-np.diff(by_rows.indptr), kind="stable").tolist():
        while not taken[spare]:
            row = spare
            if ready[0] or ready[1]:
                j = (ready[0] or ready[1]).popleft()
                k = next(
                    (k for k in range(starts[j], starts[j + 1]) if not taken[entry_rows[k]]), -1
                )
                if k < 0 or abs(entries[k]) < floors[j]:
                    continue
                row = entry_rows[k]
                basic[row] = variables[j]
            taken[row] = True
            if row % ROWS_BETWEEN_HEEDS == 0:
                heed()
            for j in row_columns[row_starts[row] : row_starts[row + 1]]:
                open_entries[j] -= 1
                if open_entries[j] == 1:
                    ready[rank[j]].append(j)
    return basic
