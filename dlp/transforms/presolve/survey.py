"""One pass that tells whether an LP is worth copying for presolve.

It counts what most chains of reductions begin with. Duplicates alone escape it.
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers
from dlp.transforms.presolve.forcing_in_passes import extremes_of, reach_of
from dlp.transforms.presolve.tuning import PROMISING_COLUMNS, PROMISING_ROWS


@dataclass(frozen=True)
class _Survey(Totals):
    extremes: Floats
    row_lengths: Integers
    slight_columns: int  # fixed, or with at most one entry


def is_promising(lp: LP) -> bool:
    survey = lp.sweep(_survey, lp.block)
    reach = reach_of(lp, survey.extremes)
    short = survey.row_lengths <= np.where(lp.row_lower == lp.row_upper, 2, 1)
    rows = int(np.count_nonzero(short | reach.redundant | (reach.signs != 0)))
    return rows >= PROMISING_ROWS * lp.rows or survey.slight_columns >= PROMISING_COLUMNS * lp.cols


def _survey(block: Block) -> _Survey:
    movable = block.lower < block.upper
    slight = ~movable | (np.diff(matrix.as_sparse(block.matrix).indptr) <= 1)
    return _Survey(extremes_of(block), matrix.tally_rows(block, movable)[0], int(slight.sum()))
