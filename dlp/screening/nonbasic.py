"""The values at which the columns outside a working set are held."""

from dataclasses import replace

import numpy as np

from dlp.certify.tolerances import FAR
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.units import units_of

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples fill the unit interval evenly, in step with no period."""

WELL_INSIDE = 1e-3
"""Of its range. A column nearer to a bound than this is simply put on that bound."""


def by_cost(block: Block) -> Floats:
    """Where each column lies before anything has moved it. Local rows are met, if they can be."""
    return units_of(block).cheapest()


def at_lower(block: Block) -> Floats:
    """On the lower bound of two, whatever c is."""
    return by_cost(replace(block, c=constant(0.0, block.cols)))


def by_reduced_cost(block: Block, y: Floats) -> Floats:
    return units_of(block).choose(matrix.reduced_costs(block, y)).x


def nearest(block: Block, x: Floats) -> Floats:
    """x on its nearest bounds, or 0 where it has none that is not far.

    But boxed columns that are well inside go up or down in proportion. If a face has more of them
    than can be gathered, their errors in the rows then mostly cancel.
    """
    lower, upper = block.lower, block.upper
    rounded = np.where(x - lower <= upper - x, lower, upper)
    width = upper - lower
    inside = np.flatnonzero(abs(x - rounded) > WELL_INSIDE * width)
    rises = (x - lower)[inside] > width[inside] * ((block.start + inside) * GOLDEN % 1)
    rounded[inside] = np.where(rises, upper[inside], lower[inside])
    return np.where(abs(x - rounded) > FAR * (1 + abs(x)), np.clip(0.0, lower, upper), rounded)
