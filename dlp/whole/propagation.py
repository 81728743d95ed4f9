"""Bounds that a row implies. An entry a lets its column go (the row's room) / |a| from the bound at
which it leaves the most room, and a whole column only the whole part of that."""

import math

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Flags, Floats, Integers
from dlp.support.jit import block_kernel
from dlp.whole.tuning import INTEGRALITY, ROW_NOISE


@block_kernel
def implied_bounds(
    indptr: Integers,
    indices: NDArray[np.int32],
    data: Floats,
    row_lower: Floats,
    row_upper: Floats,
    lower: Floats,
    upper: Floats,
    integer: Flags,
) -> tuple[Floats, Floats, Flags, bool]:
    """The new bounds, the rows that can bind within the old, and whether no x can meet them."""
    rows, clash = row_lower.size, False
    least, most, terms = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for j in range(lower.size):
        low, high = lower[j], upper[j]
        if low == 0 and high == 0:
            continue
        size = max(abs(low) if low > -math.inf else 0.0, abs(high) if high < math.inf else 0.0)
        for k in range(indptr[j], indptr[j + 1]):
            i, a = indices[k], data[k]
            least[i] += a * (low if a > 0 else high)
            most[i] += a * (high if a > 0 else low)
            terms[i] += abs(a) * size

    above, below, binding = np.empty(rows), np.empty(rows), np.empty(rows, np.bool_)
    for i in range(rows):
        noise = INTEGRALITY + 100 * ROW_NOISE * terms[i]
        above[i], below[i] = row_upper[i] - least[i] + noise, most[i] - row_lower[i] + noise
        binding[i] = terms[i] > 0 or least[i] < most[i]
        binding[i] = binding[i] and (least[i] < row_lower[i] or most[i] > row_upper[i])
        clash = clash or above[i] < 0 or below[i] < 0

    new_lower, new_upper = lower.copy(), upper.copy()
    for j in range(lower.size):
        if integer[j] and lower[j] < upper[j]:
            rise = fall = math.inf
            for k in range(indptr[j], indptr[j + 1]):
                i, a = indices[k], data[k]
                rise = min(rise, (above[i] if a > 0 else below[i]) / abs(a))
                fall = min(fall, (below[i] if a > 0 else above[i]) / abs(a))
            if rise < math.inf:
                new_upper[j] = min(upper[j], lower[j] + np.floor(rise))
            if fall < math.inf:
                new_lower[j] = max(lower[j], upper[j] - np.floor(fall))
        clash = clash or new_lower[j] > new_upper[j]
    return new_lower, new_upper, binding, clash
