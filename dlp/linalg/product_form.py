"""I + V V', for a V of few columns, as L_1 ... L_k D L_k' ... L_1' (Goldfarb and Scheinberg, 2004).

L_a is the identity plus the part of p_a beta_a' below the diagonal. Every pivot is a sum of
positive terms, so the form stays accurate where V is huge. The Woodbury formula would then cancel.
"""

import numpy as np

from dlp.model.block import Floats
from dlp.support.jit import Accumulator, block_kernel


@block_kernel
def factorise(V: Accumulator) -> tuple[Floats, Floats]:
    """Overwrite V's columns with the p_a, and return the beta_a and D."""
    m, k = V.shape
    beta, D = np.empty((m, k)), np.empty(m)
    excess, carried = np.zeros(k), np.zeros((k, k))
    for j in range(m):
        pivot = 1.0
        for a in range(k):
            p, before = V[j, a], 1.0 + excess[a]
            excess[a] += p * p / pivot
            beta[j, a] = factor = p / (pivot * (1.0 + excess[a]))
            pivot += p * p / before
            for b in range(np.uint64(a + 1), np.uint64(k)):
                V[j, b] -= p * carried[a, b]
                carried[a, b] += factor * V[j, b]
        D[j] = pivot
    return beta, D


@block_kernel
def solve(P: Floats, beta: Floats, D: Floats, v: Accumulator) -> None:
    """v <- (I + V V')^-1 v."""
    m, k = P.shape
    down, up = np.zeros(k), np.zeros(k)
    for j in range(m):
        entry = v[j]
        for a in range(k):
            entry -= P[j, a] * down[a]
            down[a] += beta[j, a] * entry
        v[j] = entry / D[j]
    for j in range(m - 1, -1, -1):
        entry = v[j]
        for a in range(k - 1, -1, -1):
            entry -= beta[j, a] * up[a]
            up[a] += P[j, a] * entry
        v[j] = entry
