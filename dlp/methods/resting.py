"""Where a column lies when nothing has moved it."""

import numpy as np

from dlp.block import Block, Floats, is_constant
from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.kernels import pricing


def resting_point(lp: LP) -> Point:
    return Point(lp.derive(rest, lp.block), np.zeros(lp.rows))


def cheapest(block: Block) -> Floats:
    """The x that minimises c'x within the bounds, and is nearest zero where c is zero."""
    neutral = np.clip(0.0, block.lower, block.upper)
    return np.where(block.c > 0, block.lower, np.where(block.c < 0, block.upper, neutral))


def rest(block: Block) -> Floats:
    """The bound that c prefers; failing that the other bound; and 0 for a free column."""
    lower, upper = block.lower, block.upper
    if is_constant(lower) and is_constant(upper) and lower[0] > -np.inf and upper[0] == np.inf:
        return lower
    return pricing.rest(block.c, lower, upper)
