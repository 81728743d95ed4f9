"""What a variable's bounds become in the dual, and the places within them that points take."""

import numpy as np

from dlp.model.block import Block, DenseColumns, Flags, Floats, Integers

SAME = 1e-14
"""Numbers that differ by less than this share of their terms are the same but for rounding."""


def without_entries(c: Floats, lower: Floats, upper: Floats) -> Block:
    return Block(0, DenseColumns(np.empty((c.size, 0))), c, lower, upper)


def dual_row(c: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds of the dual's row for each column. A bound of 0 makes that an inequality."""
    return np.where(lower == 0, -np.inf, c), np.where(upper == 0, np.inf, c)


def unit_row(columns: Block) -> tuple[Floats, Floats]:
    """The bounds that `dual_row` leaves to a row of the LP."""
    lower, upper = columns.lower, columns.upper
    return np.where(lower == 0, -np.inf, lower), np.where(upper == 0, np.inf, upper)


def has_unit_row(columns: Block) -> Flags:
    lower, upper = unit_row(columns)
    return np.isfinite(lower) | np.isfinite(upper)


def on_bounds(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each on its nearer bound, or 0 if it has none."""
    return np.nan_to_num(np.where(x - lower <= upper - x, lower, upper), neginf=0.0)


def off_bounds(lower: Floats, upper: Floats, most: Floats) -> Floats:
    """The point nearest to 0, moved inwards by at most so much if that is on a bound."""
    w = np.clip(0.0, lower, upper)
    return w + np.minimum(most, (upper - lower) / 2) * (1.0 * (w == lower) - (w == upper))


def flagged(picked: Integers, size: int) -> Flags:
    flags = np.zeros(size, np.bool_)
    flags[picked] = True
    return flags
