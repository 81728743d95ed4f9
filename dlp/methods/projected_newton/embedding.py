"""Karmarkar's form: whether an LP has it, and the self-dual embedding that gives it to any LP.

Write the LP as  minimise c'w  subject to  G w >= h  and  w >= 0.  With u = (v, w, tau) and

        |  0    G   -h |
    M = | -G'   0    c |,    any u >= 0 with M u >= 0 and tau > 0
        |  h'  -c'   0 |

gives an optimal w / tau, and its duals v / tau. Since M is skew-symmetric, some u other than 0
always has M u >= 0 (Goldman and Tucker). So with r = e - M e, the optimal value of

    minimise theta   subject to   M u - s + r theta = 0,   e'(u, s, theta) = 1,   u, s, theta >= 0

is 0, and its rows sum to 0: this is (3.1) and (3.2), with no big M. An interior method ends where
tau is positive if it can be, which is when the LP has an optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.model.source import Outline
from dlp.sources.arrays.matrices import check_matrix, take_columns
from dlp.sources.arrays.pieces import as_array

CANCELLED = 1e-10
"""A row of C sums to zero if the sum is this share of its entries' magnitudes."""


BYTES_PER_ENTRY = 250
"""Each of the LP's entries, rows and columns appears four times or more, and is copied."""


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


class Embedding:
    """Of an LP whose rows are equations. The sizes are those of a typical x and a typical cost."""

    def __init__(self, lp: LP, primal_size: float, dual_size: float) -> None:
        self._own = own = matrix.join(list(lp.stream(lp.block)))
        self._rows, self._sizes = lp.rows, (primal_size, dual_size)

        # x = origin + T w. A free column has two entries of w, and a fixed one has none.
        below, above, moves = np.isfinite(own.lower), np.isfinite(own.upper), own.lower < own.upper
        self._origin = np.where(below, own.lower, np.where(above, own.upper, 0.0))
        rising, falling = np.flatnonzero(moves & (below | ~above)), np.flatnonzero(~below)
        unit = sparse.eye_array(own.cols, format="csc")
        self._T = T = sparse.hstack((unit[:, rising], -unit[:, falling]), format="csr")

        A, boxed = sparse.csc_array(as_array(own.matrix)), np.flatnonzero(moves & below & above)
        b = (lp.row_lower - A @ self._origin) / primal_size
        widths = (own.upper - own.lower)[boxed] / primal_size
        shrink = 1 / np.maximum(1.0, widths)
        G = sparse.vstack((A @ T, -A @ T, -sparse.diags_array(shrink) @ T[boxed]))
        h, c = np.concatenate((b, -b, -shrink * widths))[:, None], (own.c @ T)[:, None] / dual_size
        M = sparse.block_array([[None, G, -h], [-G.T, None, c], [h.T, -c.T, None]], format="csc")
        self._w = slice(h.size, h.size + c.size)

        size = M.shape[0]
        C = sparse.hstack((M, -sparse.eye_array(size), 1 - M.sum(axis=1)[:, None]))
        cols = 2 * size + 1
        whole = take_columns(check_matrix(sparse.vstack((C, np.ones((1, cols))))), 0, cols)
        last_row, last_column = (np.append(np.zeros(count), 1.0) for count in (size, cols - 1))
        self.block = Block(0, whole, last_column, constant(0.0, cols), constant(np.inf, cols))
        self.rows = Outline(last_row, last_row, ())

    def back(self, point: Floats) -> tuple[Floats, Floats]:
        """The LP's x and y."""
        (primal_size, dual_size), m = self._sizes, self._rows
        u = point / point[self._w.stop]
        x = self._origin + primal_size * (self._T @ u[self._w])
        return np.clip(x, self._own.lower, self._own.upper), dual_size * (u[:m] - u[m : 2 * m])
