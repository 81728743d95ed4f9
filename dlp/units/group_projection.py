"""The projection on each group's own feasible set, for the piecewise quadratic penalty.

It is x = clip(z + w v), where the group's multiplier v is 0 or else holds the group on a bound.
z is kept with w v added, so that x is its plain clip, and a small move of z needs a small one of v.
"""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats
from dlp.support.jit import Accumulator, Strided, block_kernel

ROUNDING = 2e-15
"""A group is met once it is off by this share of its terms."""

MOST_STEPS = 100
"""A projection ends after so many steps. Newton's method takes two or three, and the bisection that
guards it has run out of digits by then."""


@block_kernel
def project(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    group_lower: Strided,
    group_upper: Strided,
    lower: Strided,
    upper: Strided,
    z: Accumulator,
    multipliers: Accumulator,
) -> None:
    """In place. A group that cannot be met comes as near as it can."""
    for g in range(multipliers.size):
        v, low, high = multipliers[g], group_lower[g], group_upper[g]
        shift, behind, ahead = 0.0, -np.inf, np.inf  # the root lies between v plus these two
        for step in range(MOST_STEPS):
            total = magnitude = slope = 0.0
            for k in range(indptr[g], indptr[g + 1]):
                j = members[k]
                w = weights[j]
                z[j] = moved = z[j] + w * shift
                term = w * min(max(moved, lower[j]), upper[j])
                total, magnitude = total + term, magnitude + abs(term)
                slope += w * w * ((lower[j] < moved) & (moved < upper[j]))
            v, behind, ahead = v + shift, behind - shift, ahead - shift
            aim = min(max(total, low), high) if v == 0.0 else low if v > 0.0 else high
            need = aim - total
            if not abs(need) > ROUNDING * magnitude or step == MOST_STEPS - 1:
                break

            behind, ahead = (0.0, ahead) if need > 0.0 else (behind, 0.0)
            shift = need / slope
            if slope == 0.0:  # go on to the column that would meet the need first
                for k in range(indptr[g], indptr[g + 1]):
                    j = members[k]
                    w, rising = weights[j], weights[j] * need > 0.0
                    if lower[j] < upper[j] and (z[j] < upper[j] if rising else z[j] > lower[j]):
                        trial = ((lower[j] if rising else upper[j]) - z[j] + need / w) / w
                        shift = trial if abs(trial) < abs(shift) else shift
            if low < high and v * (v + shift) < 0.0:
                shift = -v
            if not behind < shift < ahead:
                shift = 0.5 * (behind + ahead)
                if not behind < shift < ahead:
                    break
        multipliers[g] = v


@block_kernel
def curvature(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    group_lower: Strided,
    group_upper: Strided,
    lower: Strided,
    upper: Strided,
    z: Floats,
    multipliers: Floats,
    d: Floats,
) -> float:
    """The sum of (w'D d)^2 / (w'D w) over the groups that bind. D marks the z strictly inside."""
    total = 0.0
    for g in range(multipliers.size):
        along = squares = 0.0
        if multipliers[g] != 0.0 or group_lower[g] == group_upper[g]:
            for k in range(indptr[g], indptr[g + 1]):
                j = members[k]
                w = weights[j] * ((lower[j] < z[j]) & (z[j] < upper[j]))
                along, squares = along + w * d[j], squares + w * w
        total += along * along / squares if squares > 0.0 else 0.0
    return total
