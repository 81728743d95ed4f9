"""The values at which the columns outside a working set are held."""

from dataclasses import replace

import numpy as np

from dlp.kernels import matrix
from dlp.model.block import FAR, Block, Floats, constant
from dlp.units import units_of

GOLDEN = (5**0.5 - 1) / 2
"""The multiples of the golden ratio, modulo 1, fill [0, 1) evenly and have no period."""

WELL_INSIDE = 1e-3
"""A column that is nearer to a bound than this share of its range is simply put on that bound."""


def by_cost(block: Block) -> Floats:
    """Where each column lies before anything has moved it. Local rows are met, if they can be."""
    return units_of(block).cheapest()


def at_lower(block: Block) -> Floats:
    """As `by_cost` with costs of 0, which puts boxed columns on their lower bounds."""
    return by_cost(replace(block, c=constant(0.0, block.cols)))


def by_reduced_cost(block: Block, y: Floats) -> Floats:
    return units_of(block).answer(matrix.reduced_costs(block, y)).x


def nearest(block: Block, x: Floats) -> Floats:
    """x rounded to its nearest bounds, or to 0 where both bounds are far.

    A boxed column that is well inside goes up with a probability of (x - lower) / (upper - lower).
    If there are more such columns than can be gathered, their errors in the rows mostly cancel.
    """
    lower, upper = block.lower, block.upper
    rounded = np.where(x - lower <= upper - x, lower, upper)
    width = upper - lower
    inside = np.flatnonzero(abs(x - rounded) > WELL_INSIDE * width)
    rises = (x - lower)[inside] > width[inside] * ((block.start + inside) * GOLDEN % 1)
    rounded[inside] = np.where(rises, upper[inside], lower[inside])
    return np.where(abs(x - rounded) > FAR * (1 + abs(x)), np.clip(0.0, lower, upper), rounded)
