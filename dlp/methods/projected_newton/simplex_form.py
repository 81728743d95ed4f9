"""Whether an LP has the form that the projective method needs, and if not, why not."""

from dataclasses import dataclass

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.errors import InputError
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


def refusal(reason: str) -> InputError:
    return InputError(
        "method 'karmarkar' solves only: minimise c'x subject to C x = 0, e'x = 1 and x >= 0, "
        f"where C e = 0 and the optimal c'x is 0. Here {reason}; method='barrier' takes any LP"
    )


def require_form(lp: LP) -> None:
    """All of (3.1) that one pass can tell, which leaves the optimal value."""
    if (rows := np.flatnonzero(lp.row_lower != lp.row_upper)).size:
        raise refusal(f"row {rows[0]} is not an equality")
    if (rows := np.flatnonzero(lp.row_lower)).size != 1:
        raise refusal(f"{rows.size} rows have a right-hand side other than 0")
    simplex = int(rows[0])
    if lp.row_lower[simplex] != 1:
        raise refusal(f"row {simplex} has the right-hand side {lp.row_lower[simplex]:g}")
    if lp.cols < 2:
        raise refusal("there are fewer than two columns")

    is_simplex = np.arange(lp.rows) == simplex
    survey = lp.sweep(_survey, lp.block, is_simplex.astype(float))
    if survey.other_bounds:
        raise refusal(f"{survey.other_bounds:,} of the columns have other bounds")
    if survey.other_entries:
        raise refusal(f"row {simplex} has the right-hand side 1, but is not all ones")
    uncancelled = abs(survey.row_sums) > CANCELLED * survey.row_magnitudes
    if (rows := np.flatnonzero(uncancelled & ~is_simplex)).size:
        raise refusal(f"the entries of row {rows[0]} sum to {survey.row_sums[rows[0]]:g}")


def _survey(block: Block, is_simplex: Floats) -> _Survey:
    return _Survey(
        *matrix.product_and_magnitude(block.matrix, np.ones(block.cols)),
        int(np.count_nonzero((block.lower != 0) | (block.upper != np.inf))),
        int(np.count_nonzero(matrix.transpose_product(block.matrix, is_simplex) != 1)),
    )
