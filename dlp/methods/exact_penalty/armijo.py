"""The piecewise quadratic penalty at all of Armijo's trial steps, in one loop."""

import numpy as np

from dlp.model.block import Floats
from dlp.support.jit import Strided, block_kernel, interpretable

TRIALS = 64
"""The steps are 1, 1/2, 1/4 and so on. The last is too short to change any digit."""


@block_kernel
@interpretable
def excess_over_tangent(z: Floats, w: Floats, lower: Strided, upper: Strided) -> Floats:
    """phi(z + t w) - phi(z) - t w'clip(z) at t = 2^-k, for the phi whose gradient is clip(z).

    Each column's term is a product, so that nothing cancels however short the step.
    """
    excess = np.zeros(TRIALS)
    inside_from = np.zeros(TRIALS)  # w^2 of the columns that stay inside from this trial on
    for j in range(z.size):
        x, move = min(max(z[j], lower[j]), upper[j]), w[j]
        for k in range(TRIALS):
            trial = z[j] + move
            moved = min(max(trial, lower[j]), upper[j])
            if x == z[j] and moved == trial:
                inside_from[k] += w[j] * w[j]
                break
            if moved == x:
                break
            excess[k] += (moved - x) * (trial - 0.5 * (moved + x))
            move *= 0.5
    return excess + 0.5 * np.cumsum(inside_from) * 0.25 ** np.arange(TRIALS)
