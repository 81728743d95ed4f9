"""How many columns their squares hold between bounds.

An LP has about one such column to a row. With squares any number may be free, and a working set
must hold them all.
"""

import numpy as np

from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats
from dlp.units import units_of

ROUGHLY_MET = 0.5
"""A row that is missed by under this share of its terms can be met with most columns still free."""


def superbasic(block: Block, z: Floats) -> Flags:
    """The squared columns that are between bounds at these reduced costs, but for groups' keys."""
    if block.quadratic is None:
        return np.zeros(block.cols, np.bool_)
    best = units_of(block).answer(z)
    free = (block.quadratic > 0) & (block.lower < best.x) & (best.x < block.upper)
    free[best.keys[best.keys >= 0]] = False
    return free


def are_mostly_free(sample: Block, cols: int, row_lower: Floats, row_upper: Floats) -> bool:
    """Whether an even sample of so many lone columns shows that without a y: most are free where
    the objective alone is least, and that x roughly meets most rows. It is so in calibration."""
    if 2 * np.count_nonzero(superbasic(sample, sample.c)) <= sample.cols:
        return False
    x = units_of(sample).answer(sample.c).x * (cols / sample.cols)
    Ax, terms = matrix.product_and_magnitude(sample.matrix, x)
    missed = abs(Ax - np.clip(Ax, row_lower, row_upper)) > ROUGHLY_MET * terms
    return bool(2 * np.count_nonzero(missed & (terms > 0)) <= np.count_nonzero(terms))
