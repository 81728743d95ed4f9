"""Whether an LP has the form that the projective method needs."""

from dataclasses import dataclass

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats

CANCELLED = 1e-10
"""A row of C sums to zero if the sum is this share of its entries' magnitudes."""


@dataclass(frozen=True)
class _Survey(Totals):
    row_sums: Floats
    row_magnitudes: Floats
    other_bounds: int  # columns whose bounds are not 0 and infinity
    other_entries: int  # of the row e'x = 1, that are not 1


def has_form(lp: LP) -> bool:
    """All of (3.1) that one pass can tell, which leaves the optimal value."""
    is_simplex = lp.row_lower != 0
    equations = np.array_equal(lp.row_lower, lp.row_upper)
    if not equations or lp.row_lower[is_simplex].tolist() != [1.0] or lp.cols < 2:
        return False
    survey = lp.sweep(_survey, lp.block, is_simplex.astype(float))
    cancelled = abs(survey.row_sums) <= CANCELLED * survey.row_magnitudes
    return not (survey.other_bounds or survey.other_entries) and all(cancelled | is_simplex)


def _survey(block: Block, is_simplex: Floats) -> _Survey:
    return _Survey(
        *matrix.product_and_magnitude(block.matrix, np.ones(block.cols)),
        int(np.count_nonzero((block.lower != 0) | (block.upper != np.inf))),
        int(np.count_nonzero(matrix.transpose_product(block.matrix, is_simplex) != 1)),
    )
