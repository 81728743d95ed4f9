"""What kind of LP some columns are from, told in ways that no row's or column's unit affects."""

import numpy as np

from dlp.kernels import matrix
from dlp.model.block import Block, Floats
from dlp.solver import tuning


def has_ties(block: Block) -> bool:
    """Whether the entries repeat, as whole numbers do, which makes an LP degenerate.

    Units are chosen that make the entries of a spanning tree 1. Each other entry is then a product
    around a cycle, and the same in any units.
    """
    A = block.matrix
    wanted = (
        max(tuning.SAMPLED_ENTRIES, tuning.ENTRIES_PER_ROW * A.rows) * A.cols // max(1, A.nonzeros)
    )
    picked = np.arange(0, A.cols, max(1, A.cols // max(tuning.LEAST_COLUMNS, wanted)))
    indptr, rows, entries = matrix.arrays(matrix.as_sparse(matrix.take_columns(A, picked)))
    if not entries.size:
        return True
    columns, logs = np.repeat(np.arange(picked.size), np.diff(indptr)), np.log2(abs(entries))
    row_logs, column_logs = np.full(A.rows, np.nan), np.full(picked.size, np.nan)
    row_logs[np.bincount(rows).argmax()] = 0.0
    for _ in range(tuning.DEPTH):
        for own, at, other, across in (
            (column_logs, columns, row_logs, rows),
            (row_logs, rows, column_logs, columns),
        ):
            reached = np.isnan(own[at]) & ~np.isnan(other[across])
            own[at[reached]] = logs[reached] - other[across[reached]]
    left = np.sort(logs - row_logs[rows] - column_logs[columns])
    tree = np.isfinite(row_logs).sum() + np.isfinite(column_logs).sum() - 1
    cycles, ties = np.isfinite(left).sum() - tree, (np.diff(left) < tuning.SAME).sum() - (tree - 1)
    return bool(ties >= tuning.TIED_SHARE * cycles)


def count_boxed(block: Block, row_lower: Floats, row_upper: Floats) -> int:
    """The columns with two bounds that may both matter."""
    widths = block.upper - block.lower
    boxed = np.flatnonzero(np.isfinite(widths))
    if not boxed.size:
        return 0
    bounds = np.minimum(abs(row_lower), abs(row_upper))
    per_bound = np.divide(1.0, bounds, out=np.zeros(bounds.size), where=bounds > 0)
    reach = widths[boxed] * matrix.column_norms(block.matrix, per_bound, boxed)
    return int(np.count_nonzero(reach < tuning.LOOSE))
