"""What sifting does about the columns that squares hold between their bounds.

A few join a working set like any others. Thousands are brought in at once, as a band about an
estimate of y. With yet more, the dual function is so smooth that a few Newton steps on all columns
take less time than any working set.
"""

import sys

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.model.block import Block, Floats, Integers
from dlp.screening import nonbasic
from dlp.screening.freedom import superbasic
from dlp.solver.task import Attempt, SetbackError, Start, Trouble
from dlp.units import units_of

FREE_BAND = 3.0
"""Columns in a band for each that is free: itself, any group's key, and a margin."""

MANY_FREE = 0.03
"""Of the columns. With so many free, a band takes as long as Newton steps on all from its y."""

FREE_PER_ROW = 5
"""With fewer, the free columns may not span the rows, and Newton's method takes many steps."""


def setback_if_many(
    lp: LP, free: float, y: Floats, capacity: int, best: Attempt | None = None
) -> SetbackError | None:
    """If about so many columns are free at this y, and the driver can hold `capacity`."""
    is_smooth = free > max(MANY_FREE * lp.cols, FREE_PER_ROW * lp.rows)
    if not (is_smooth or FREE_BAND * free > capacity / 2):
        return None
    reason = f"the squares hold about {min(1.0, free / lp.cols):.0%} of the columns between bounds"
    return giving_way(lp, y, reason, best)


def setback_at_no_prices(lp: LP) -> SetbackError | None:
    """For an LP too narrow to sample. The middle block's bounded units at y = 0 show whether the
    squares outweigh the differences in cost. Prices as a rule only narrow those."""
    if not lp.has_squares:
        return None
    middle = len(lp.engines[0].outline.extents) // 2
    free, cols = lp.sweep_stage([middle], _free_and_bounded, lp.block)
    return setback_if_many(lp, lp.cols * free / max(1, cols), np.zeros(lp.rows), sys.maxsize)


def giving_way(lp: LP, y: Floats, reason: str, best: Attempt | None = None) -> SetbackError:
    """To steps on all columns, from this y."""
    start = Start(Point(lp.derive(nonbasic.by_reduced_cost, lp.block, y), y))
    return SetbackError(Trouble.MANY_FREE, reason, best, start=start)


def _free_and_bounded(block: Block) -> Integers:
    """The number of such columns, and of all."""
    free, lone = superbasic(block, block.c), units_of(block).lone
    free[lone] &= np.isfinite(block.upper[lone] - block.lower[lone])
    return np.array([np.count_nonzero(free), block.cols])
