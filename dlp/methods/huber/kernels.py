"""Loops over one block for the Huber function's path of minimisers."""

import numpy as np

from dlp.model.block import Floats
from dlp.support.jit import Strided, block_kernel, interpretable

TENTHS = 10


@block_kernel
@interpretable
def gaps_along_path(z: Floats, r0: Floats, lower: Strided, upper: Strided, gamma: float) -> Floats:
    """Section 4.2's gaps Delta_k at delta = k gamma / 10, and how many signs have changed there.

    z is the middle of the bounds less r / gamma, and r0 is r at the path's end, x(0).
    """
    sums = np.zeros((2, TENTHS))
    for j in range(z.size):
        if lower[j] == upper[j]:
            continue
        start = 0.5 * (lower[j] + upper[j]) - z[j]
        s = (z[j] < lower[j]) - 1.0 * (z[j] > upper[j])
        if s * r0[j] > 0.0:  # then s stays all the way, and |r| + r y = 0
            continue
        for k in range(TENTHS):
            left = 1.0 - k / TENTHS
            r = left * gamma * start + (1.0 - left) * r0[j]
            ratio = r / (left * gamma)
            sums[0, k] += abs(r) - r * (ratio if s == 0.0 else s)
            sums[1, k] += k > 0 and (abs(ratio) > 1.0 if s == 0.0 else s * ratio < 1.0)
    return sums
