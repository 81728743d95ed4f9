"""The threshold of Golikov, Evtushenko and Mollaverdi's Theorem 1.

For A x = b and x >= 0, let x* be the projection of x^ on the optimal set, and let its positive
columns A_l have rank m. One maximisation of (9) gives x* for any beta from

    (18)   beta* = max q_j / v_j  over the other columns with v_j > 0,   where
    (15)   q = x^ + A'(A_l A_l')^-1 A_l (x* - x^)_l,   v = c - A'(A_l A_l')^-1 A_l c_l
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Floats
from dlp.sources.arrays.pieces import as_array

DEPENDENT = 1e-11
"""Of a unit diagonal. With a smaller pivot in A_l A_l', the rank is taken to be short of m."""

TIED = 1e-9
"""A reduced cost under this share of its terms is 0, and so is an x_j against the largest."""


@dataclass(frozen=True)
class _Positive(Totals):
    gram: Floats | sparse.csc_array  # A_l A_l'
    moves: Floats  # A_l (x* - x^)_l
    costs: Floats  # A_l c_l
    other_bounds: int


@dataclass(frozen=True)
class _Largest(Totals):
    value: float = largest()


def beta_star(lp: LP, x: PerBlock[Floats], target: PerBlock[Floats], budget: int) -> float | None:
    """None where the theorem does not apply, or A_l A_l' would not fit in `budget`."""
    if not lp.rows or not np.array_equal(lp.row_lower, lp.row_upper) or 24 * lp.rows**2 > budget:
        return None
    x = lp.derive(_without_noise, x, TIED * lp.sweep(_largest, x).value)
    positive = lp.sweep(_positive, lp.block, x, target)
    if positive.other_bounds:
        return None
    gram = sparse.coo_array(positive.gram).toarray()
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    gram /= norms
    gram /= norms[:, None]
    if linalg.lapack.dpstrf(gram, tol=DEPENDENT)[2] < lp.rows:
        return None
    factor = linalg.cho_factor(gram, overwrite_a=True)
    p, u = (linalg.cho_solve(factor, v / norms) / norms for v in (positive.moves, positive.costs))
    ratio = float(lp.sweep(_ratio, lp.block, x, target, p, u).value)
    return ratio if ratio > -np.inf else 0.0  # where the paper allows any number


def _largest(x: Floats) -> _Largest:
    return _Largest(x.max(initial=0.0))


def _without_noise(x: Floats, noise: float) -> Floats:
    return np.where(x > noise, x, 0.0)


def _positive(block: Block, x: Floats, target: Floats) -> _Positive:
    others = np.count_nonzero((block.lower != 0) | (block.upper != np.inf))
    used = np.flatnonzero((x > 0) & (others == 0))
    A = as_array(matrix.take_columns(block.matrix, used))
    return _Positive(A @ A.T, A @ (x[used] - target[used]), A @ block.c[used], int(others))


def _ratio(block: Block, x: Floats, target: Floats, p: Floats, u: Floats) -> _Largest:
    q, v = target + matrix.transpose_product(block.matrix, p), matrix.reduced_costs(block, u)
    terms = abs(block.c) + matrix.column_magnitudes(block.matrix, u, np.arange(block.cols))
    sigma = (x == 0) & (v > TIED * terms)
    return _Largest(np.max(q[sigma] / v[sigma], initial=-np.inf))
