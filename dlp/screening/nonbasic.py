"""Where a column lies when nothing has moved it."""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats, Integers, constant, is_constant

HORIZON = 1e7
"""A bound of this magnitude most often stands for none. A column rests on one only if an estimate
of y says so, since the other columns could not make up for it."""


def resting_point(lp: LP) -> Point:
    return Point(lp.derive(rest, lp.block), np.zeros(lp.rows))


def cheapest(block: Block, picked: Integers) -> Floats:
    """For some columns, the x within bounds that minimises c'x, and is nearest 0 where c is 0."""
    c, lower, upper = block.c[picked], block.lower[picked], block.upper[picked]
    return np.where(c > 0, lower, np.where(c < 0, upper, np.clip(0.0, lower, upper)))


def rest(block: Block) -> Floats:
    """On a bound, if it has one; and on the one that c prefers, if it has two."""
    lower, upper = block.lower, block.upper
    one_sided = is_constant(upper) and upper[0] == np.inf
    if is_constant(lower) and lower[0] > -HORIZON and (one_sided or block.c.min() >= 0):
        return lower
    return pricing.rest(block.c, lower, upper, HORIZON)


def rest_low(block: Block) -> Floats:
    """As `rest`, but on the lower bound of two, whatever c is."""
    return rest(replace(block, c=constant(0.0, block.cols)))


def rest_at(block: Block, y: Floats) -> Floats:
    """As `rest`, but by the reduced costs at y."""
    return pricing.rest(matrix.reduced_costs(block, y), block.lower, block.upper, np.inf)
