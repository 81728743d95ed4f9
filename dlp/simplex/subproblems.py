"""Solving each of a block's subproblems by the simplex method, as a pure function.

The answers depend only on the arguments, so a worker that has lost them finds the same again.
"""

import numpy as np

from dlp.model.block import Floats, Integers, Subproblems
from dlp.simplex.batches import Bounds, Optima, solve_whole
from dlp.simplex.compiled.loading import Bits
from dlp.simplex.wide import are_wide, solve_by_sifting


def solve_each(
    own: Subproblems,
    c: Floats,
    bounds: Bounds,
    row_bounds: Bounds,
    bases: Bits | None = None,
    picked: Integers | None = None,
) -> Optima:
    """Minimise c'x subject to these bounds on x and on W x, in all subproblems or those `picked`.

    Each starts from its earlier basis, if `bases` are given.
    """
    solve = solve_by_sifting if are_wide(own) else solve_whole
    return solve(own, c, bounds, row_bounds, bases, picked)


def duals_at(own: Subproblems, c: Floats, bases: Bits, picked: Integers | None = None) -> Floats:
    """Those of these very bases. With all bounds at 0, every basis is optimal."""
    columns, rows = np.zeros(c.size), np.zeros(own.count)
    return solve_each(own, c, (columns, columns), (rows, rows), bases, picked).duals
