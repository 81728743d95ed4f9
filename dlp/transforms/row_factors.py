"""Row factors, found in a few passes. A column's factor follows from them, so none is stored.

Rows and columns are balanced by geometric means, as in Curtis and Reid's scaling, which does not
depend on the units the model came in. Half a step towards equal 2-norms follows. More such steps
do harm: on a matrix that cannot be balanced they drive the factors apart without end.
"""

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats

GEOMETRIC_PASSES = 4
BALANCED_OCTAVES = 0.5
"""Balancing stops early once the rows' factors change by amounts within this of each other."""


def row_factors(lp: LP) -> Floats:
    """Positive factors with a geometric mean of 1, except that a free row has 0."""
    bounded = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
    if not bounded.any():
        return np.zeros(lp.rows)
    octaves = np.zeros(lp.rows)
    for sweep in range(1 + GEOMETRIC_PASSES):
        excess, entries = lp.sweep(_row_octaves, lp.block, bounded, octaves, sweep > 0)
        change = excess / np.maximum(entries, 1)
        octaves -= change
        if np.ptp(change[entries > 0] if entries.any() else 0.0) <= BALANCED_OCTAVES:
            break
    squares = lp.sweep(_row_squares, lp.block, np.exp2(octaves) * bounded)
    octaves -= np.log2(np.where(squares > 0, squares, 1.0)) / 4
    used = squares > 0
    octaves = np.where(used, octaves - (octaves[used].mean() if used.any() else 0.0), 0.0)
    return np.exp2(_with_empty_rows(lp, octaves, used)) * bounded


def _with_empty_rows(lp: LP, octaves: Floats, used: Flags) -> Floats:
    """A working set may have no entry in a row yet. Its bound is then brought to the usual size."""
    bounds = np.minimum(abs(lp.row_lower), abs(lp.row_upper))
    telling = (bounds > 0) & (bounds < np.inf)
    if used[telling].all() or not used[telling].any():
        return octaves
    logs = np.log2(np.where(telling, bounds, 1.0))
    return np.where(telling & ~used, np.median((logs + octaves)[telling & used]) - logs, octaves)


def _row_octaves(block: Block, bounded: Flags, octaves: Floats, centred: bool) -> Floats:
    return matrix.row_octaves(block.matrix, bounded, block.lower < block.upper, octaves, centred)


def _row_squares(block: Block, row_scale: Floats) -> Floats:
    return matrix.row_squares(block.matrix, block.lower < block.upper, row_scale)
