"""Each group on its own, with squares: minimise z'x + sum(q x^2) / 2 within its row and bounds.

In t_j = w_j x_j, an item has the ratio r_j = z_j / w_j and the curvature h_j = q_j / w_j^2. At the
group's dual v it takes

    t_j(v) = clip((v - r_j) / h_j),      which is a step at r_j if h_j = 0.

The slack is one more item, with r = h = 0, and v is where the t add up to 0. A small h magnifies
the rounding error of v, so the t are made to meet the row by themselves, and not through v.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers
from dlp.support.jit import Accumulator, Strided, block_kernel, kernel
from dlp.units.interface import SLACK

RATIO, CURVATURE, BOTTOM, TOP, LEAVES, ARRIVES, TAKEN, OTHER = range(8)
"""The rows of a table of items. One `LEAVES` its bottom, and `ARRIVES` at its top, at those v."""


@block_kernel
def solve(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    group_lower: Strided,
    group_upper: Strided,
    lower: Strided,
    upper: Strided,
    q: Strided,
    z: Accumulator,
    x: Accumulator,
) -> tuple[Floats, Integers, NDArray[np.int8]]:
    """Set the members' x, and add q x - W'v to z. Returns a `Choice`'s v, keys and `lacking`."""
    count, longest = indptr.size - 1, 0
    for g in range(count):
        longest = max(longest, int(np.int64(indptr[g + 1] - indptr[g])))
    duals, keys, lacking = np.empty(count), np.empty(count, np.int64), np.zeros(count, np.int8)
    items, kinks = np.empty((8, longest + 1)), np.empty(2 * longest + 2)
    for g in range(count):
        # Item 0 is the slack. As a rule the columns start from 0, and each could fill the group.
        first, size = np.int64(indptr[g]) - 1, int(np.int64(indptr[g + 1] - indptr[g])) + 1
        low, high = group_lower[g], group_upper[g]
        usual = size > 1 and 0.0 < high < np.inf and (low <= 0.0 or low == high)
        for i in range(1, size):
            j = members[first + i]
            w = weights[j]
            inverse = 1.0 / w if w else 0.0
            items[RATIO, i], items[CURVATURE, i] = z[j] * inverse, q[j] * inverse * inverse
            usual &= (lower[j] == 0.0) & (w * upper[j] >= high) & (items[CURVATURE, i] > 0.0)
            usual &= w > 0.0
        if usual:
            dual, key = _on_a_simplex(items, size, high, low < high)
        else:
            items[RATIO, 0], items[CURVATURE, 0] = 0.0, 0.0
            items[BOTTOM, 0], items[TOP, 0] = -high, -low
            for i in range(1, size):
                j = members[first + i]
                ends = weights[j] * lower[j], weights[j] * upper[j]
                items[BOTTOM, i], items[TOP, i] = min(ends), max(ends)
            dual, key, lacking[g] = _in_general(items, kinks, size)
            if not (low if dual > 0.0 else -high) > -np.inf:
                dual = 0.0

        duals[g], keys[g] = dual, np.int64(members[first + key]) if key else SLACK
        for i in range(1, size):
            j = members[first + i]
            w, t = weights[j], items[TAKEN, i]
            if t == w * lower[j]:
                x[j] = lower[j]
            elif t == w * upper[j]:
                x[j] = upper[j]
            else:
                x[j] = min(max(t / w, lower[j]), upper[j])
            z[j] += q[j] * x[j] - w * dual
    return duals, keys, lacking


@kernel
def _on_a_simplex(items: Floats, size: int, total: float, has_slack: bool) -> tuple[float, int]:
    """v and the key, for t >= 0 with sum(t) = total, or at most that.

    It is Michelot's method: v falls, and items drop out. The level is v less the least ratio.
    """
    key, least = 1, items[RATIO, 1]
    for i in range(2, size):
        key, least = i if items[RATIO, i] < least else key, min(least, items[RATIO, i])
    ceiling = -least if has_slack else np.inf
    level, before = min(ceiling, total * items[CURVATURE, key]), size
    while True:
        count, slope, offset = 0, 0.0, total
        for i in range(1, size):
            if items[RATIO, i] - least < level:
                count, slope = count + 1, slope + 1.0 / items[CURVATURE, i]
                offset += (items[RATIO, i] - least) / items[CURVATURE, i]
        if count <= 1 or count == before:
            break
        level, before = min(level, offset / slope), count

    left = total
    for i in range(1, size):
        items[TAKEN, i] = 0.0
        if items[RATIO, i] - least < level:
            items[TAKEN, i] = (level - (items[RATIO, i] - least)) / items[CURVATURE, i]
            left -= items[TAKEN, i]
            key = i if items[CURVATURE, i] < items[CURVATURE, key] else key
    if level == ceiling and left >= 0.0:
        return 0.0, 0
    items[TAKEN, key] = total if count <= 1 else items[TAKEN, key] + left
    return least + level, key


@kernel
def _in_general(items: Floats, kinks: Floats, size: int) -> tuple[float, int, int]:
    """v, the key, and the sign of what the row lacks. The kinks of sum(t) are bisected."""
    floor, ceiling = _confine(items, size)
    count = 0
    for i in range(size):
        r, h = items[RATIO, i], items[CURVATURE, i]
        items[LEAVES, i] = r + h * items[BOTTOM, i] if h else r
        items[ARRIVES, i] = r + h * items[TOP, i] if h else r
        for kink in (items[LEAVES, i], items[ARRIVES, i]):
            kinks[count] = kink
            count += floor <= kink <= ceiling

    left, right, pivot = -np.inf, np.inf, min(max(0.0, floor), ceiling)
    while True:
        if _take(items, size, pivot, False, TAKEN) > 0.0:
            right = pivot
        elif _take(items, size, pivot, True, OTHER) < 0.0:
            left = pivot
        else:
            return pivot, _at_a_kink(items, size, pivot), 0
        kept = 0
        for k in range(count):
            kinks[kept] = kinks[k]
            kept += left < kinks[k] < right
        if kept == 0:
            return _between_kinks(items, size, left, right)
        count, pivot = kept, kinks[kept * 2654435761 % 4294967291 % kept]  # in step with no order


@kernel
def _confine(items: Floats, size: int) -> tuple[float, float]:
    """The range of v that linear items without a bottom, or without a top, allow.

    If it is empty, there is no minimum. Their ratios then move to the middle, or to the slack's.
    """
    floor, ceiling = -np.inf, np.inf
    for i in range(size):
        if items[CURVATURE, i] == 0.0:
            floor = max(floor, items[RATIO, i]) if items[BOTTOM, i] == -np.inf else floor
            ceiling = min(ceiling, items[RATIO, i]) if items[TOP, i] == np.inf else ceiling
    if floor <= ceiling:
        return floor, ceiling
    v = 0.5 * (floor + ceiling)
    v = 0.0 if (items[TOP, 0] if v > 0.0 else -items[BOTTOM, 0]) == np.inf else v
    for i in range(size):
        r = items[RATIO, i]
        if items[CURVATURE, i] == 0.0 and (items[TOP, i] if r < v else -items[BOTTOM, i]) == np.inf:
            items[RATIO, i] = v
    return v, v


@kernel
def _take(items: Floats, size: int, v: float, ties_rise: bool, row: int) -> float:
    """Put t(v) in that row, and return its sum. Items whose step is at v take their top or not."""
    total = 0.0
    for i in range(size):
        bottom, top = items[BOTTOM, i], items[TOP, i]
        if v >= items[ARRIVES, i] and (ties_rise or v > items[LEAVES, i]):
            t = top
        elif v <= items[LEAVES, i]:
            t = bottom
        else:
            t = min(max((v - items[RATIO, i]) / items[CURVATURE, i], bottom), top)
        items[row, i] = t
        total += t
    return total


@kernel
def _at_a_kink(items: Floats, size: int, v: float) -> int:
    """The items whose step is at v meet the row, one after another. Returns the key."""
    need, key = 0.0, 0
    for i in range(size):
        if items[TAKEN, i] == -np.inf:
            items[TAKEN, i] = items[TOP, i] if items[TOP, i] < np.inf else 0.0
        need -= items[TAKEN, i]
        key = i if v != 0.0 and (items[LEAVES, i] == v or items[ARRIVES, i] == v) else key
    for i in range(size):
        t = items[TAKEN, i]
        if items[LEAVES, i] == v == items[ARRIVES, i]:
            reached = min(max(t + need, items[BOTTOM, i]), items[TOP, i])
            if reached != t:
                items[TAKEN, i], key = reached, i
                need = 0.0 if reached == t + need else need - (reached - t)
    return key


@kernel
def _between_kinks(items: Floats, size: int, left: float, right: float) -> tuple[float, int, int]:
    """Each t is linear there. They move from the end at which the row is more nearly met."""
    below = _take(items, size, left, True, TAKEN) if left > -np.inf else -np.inf
    above = _take(items, size, right, False, OTHER) if right < np.inf else np.inf
    from_left, slope, key = -below <= above, 0.0, 0
    for i in range(size):
        rate = 0.0
        if right - left < np.inf:
            rate = (items[OTHER, i] - items[TAKEN, i]) / (right - left)
        elif items[LEAVES, i] <= left and right <= items[ARRIVES, i]:
            rate = 1.0 / items[CURVATURE, i]
        items[TAKEN, i], items[OTHER, i] = items[TAKEN if from_left else OTHER, i], rate
        slope, key = slope + rate, i if rate > items[OTHER, key] else key
    v, need = (left, -below) if from_left else (right, -above)
    if slope == 0.0:
        return v, _at_a_kink(items, size, v), 1 if from_left else -1
    v += need / slope
    for _ in range(2):  # the t at that end may be so large that they leave a rounding error
        total = 0.0
        for i in range(size):
            t = items[TAKEN, i] + need * (items[OTHER, i] / slope)
            items[TAKEN, i] = min(max(t, items[BOTTOM, i]), items[TOP, i])
            total += items[TAKEN, i]
        need = -total
    return v, key, 0
