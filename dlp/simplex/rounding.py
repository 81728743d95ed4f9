"""Doubles for a basic solution whose variables are huge, and whose objective is not.

Rounding an x of 1e11 moves the objective by 1e-5. But the rows that hold such an x cannot be met
more nearly either, so there is room in them to move other variables until that is made up for.
"""

import numpy as np

from dlp.certify.evidence import size
from dlp.model.block import Floats
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import MOVES


def keeping_the_objective(tableau: Tableau, loss: float, tol: float) -> Floats:
    """The tableau's x, with c'x raised by `loss`. The rows give up half their tolerance to that."""
    rows, x = tableau.rows, np.clip(tableau.x, tableau.lower, tableau.upper)
    A = abs(tableau.A[:, rows:])
    terms = (A @ abs(x[rows:])) / tableau.row_scale
    slack = tableau.row_scale * size(np.zeros(rows), terms) * tol / (2 * MOVES)
    movable = tableau.basic[(tableau.basic >= rows) & (tableau.c[tableau.basic] != 0)]
    if not movable.size:
        return x
    reach = 1 / A[:, movable - rows].multiply(1 / slack[:, None]).max(axis=0).toarray()
    c, bounds = tableau.c[movable], (tableau.lower[movable], tableau.upper[movable])
    for _ in range(MOVES):
        moved = np.clip(x[movable] + np.clip(loss / c, -reach, reach), *bounds)
        left = loss - c * (moved - x[movable])
        best = int(np.argmin(abs(left)))
        x[movable[best]], loss = moved[best], left[best]
    return x
