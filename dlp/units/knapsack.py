"""Each group on its own: minimise z'x within its row and its columns' bounds.

That is a continuous knapsack problem. In t_j = w_j x_j, with the slack as one more item of cost 0,
the cheapest items by z_j / w_j are raised until the t add up to 0. The last one raised is the
group's *key*, and its ratio is the group's dual. So y alone settles the duals of all groups.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers
from dlp.support.jit import Accumulator, Strided, block_kernel, kernel
from dlp.units.interface import SLACK


@kernel
def _critical_ratio(ratio: Floats, room: Floats, count: int, pivot: float, need: float) -> float:
    """The least ratio up to which the room covers the need, or the largest. Reorders the items.

    It is Hoare's selection. The first pivot is the least ratio, which as a rule is the answer.
    """
    while True:
        below = level = 0.0
        for i in range(count):
            below += room[i] if ratio[i] < pivot else 0.0
            level += room[i] if ratio[i] == pivot else 0.0
        downward = below > 0.0 and below >= need
        if not downward:
            need -= below + level
            if need <= 0.0:
                return pivot
        kept = 0
        for i in range(count):
            if ratio[i] < pivot if downward else ratio[i] > pivot:
                ratio[kept], room[kept] = ratio[i], room[i]
                kept += 1
        if kept == 0:
            return pivot
        count, pivot = kept, ratio[kept * 2654435761 % 4294967291 % kept]  # in step with no order


@block_kernel
def solve(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    group_lower: Strided,
    group_upper: Strided,
    lower: Strided,
    upper: Strided,
    z: Accumulator,
    x: Accumulator,
) -> tuple[Floats, Integers, NDArray[np.int8]]:
    """Set the members' x, and subtract W'v from z. Returns a `Choice`'s v, keys and `lacking`."""
    count, longest = indptr.size - 1, 0
    for g in range(count):
        longest = max(longest, int(np.int64(indptr[g + 1] - indptr[g])))
    duals, keys, lacking = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int8)
    items = np.empty((7, longest + 1))
    ratio, bottom, top, t, w = items[0], items[1], items[2], items[3], items[4]
    open_ratio, open_room = items[5], items[6]
    for g in range(count):
        # As a rule the columns start from 0, and the cheapest can fill the group alone.
        key, dual, usual = SLACK, np.inf, 0.0 < group_upper[g] < np.inf
        for k in range(indptr[g], indptr[g + 1]):
            j = members[k]
            own = z[j] / weights[j]
            key, dual = int(np.int64(j)) if own < dual else key, min(dual, own)
            usual &= (lower[j] == 0.0) & (weights[j] > 0.0)
        if usual and key != SLACK:
            filling = (group_upper[g] if dual < 0.0 else max(group_lower[g], 0.0)) / weights[key]
            if filling <= upper[key]:
                duals[g], keys[g], lacking[g] = (
                    dual if filling else 0.0,
                    key if filling else SLACK,
                    0,
                )
                for k in range(indptr[g], indptr[g + 1]):
                    j = members[k]
                    x[j], z[j] = 0.0, z[j] - weights[j] * duals[g]
                x[key] = filling
                continue

        # Item 0 is the slack. An item without a bottom or a top confines the dual.
        first, size = np.int64(indptr[g]) - 1, np.int64(indptr[g + 1] - indptr[g]) + 1
        ratio[0], bottom[0], top[0] = 0.0, -group_upper[g], -group_lower[g]
        floor, sink = (0.0, 0) if bottom[0] == -np.inf else (-np.inf, -1)
        for i in range(1, size):
            j = members[first + i]
            w[i] = weight = weights[j]
            low, high = weight * lower[j], weight * upper[j]
            ratio[i], bottom[i], top[i] = (
                z[j] / weight if weight else 0.0,
                min(low, high),
                max(low, high),
            )
            if bottom[i] == -np.inf and not ratio[i] <= floor:
                floor, sink = ratio[i], i

        need, opened, least = 0.0, 0, np.inf
        for i in range(size):
            t[i] = bottom[i]
            if not ratio[i] > floor:
                t[i] = top[i] if top[i] < np.inf else max(bottom[i], 0.0)
            need -= t[i]
            open_ratio[opened], open_room[opened] = ratio[i], top[i] - t[i]
            least = min(least, ratio[i] if top[i] > t[i] else np.inf)
            opened += top[i] > t[i]

        key, dual = 0, 0.0
        if sink >= 0 and (need <= 0.0 or opened == 0):
            key, dual, t[sink], need = sink, floor, t[sink] + min(need, 0.0), max(need, 0.0)
        elif opened:
            dual = _critical_ratio(open_ratio, open_room, opened, least, need)
            for i in range(size if dual > least else 0):
                if ratio[i] < dual:
                    need, t[i] = need - (top[i] - t[i]), top[i]
            for i in range(size):
                if ratio[i] == dual and top[i] > t[i]:
                    key, room = i, top[i] - t[i]
                    t[i] = top[i] if need >= room else t[i] + max(need, 0.0)
                    need -= min(max(need, 0.0), room)
                    if need <= 0.0:
                        break
        if least < floor:  # there is no minimum: split the error between the two columns at fault
            for i in range(size):
                if ratio[i] == least:
                    share = abs(w[i]) / (abs(w[i]) + abs(w[sink])) if i and sink else 1.0 * (i == 0)
                    dual = floor + share * (least - floor)
        if not (group_lower[g] if dual > 0.0 else -group_upper[g]) > -np.inf:
            dual = 0.0

        duals[g], keys[g] = dual, np.int64(members[first + key]) if key else SLACK
        lacking[g] = (need > 0.0) - (need < 0.0)
        for i in range(1, size):
            j = members[first + i]
            value = min(max(t[i] / w[i], lower[j]), upper[j])
            if t[i] == w[i] * lower[j]:
                value = lower[j]
            x[j] = upper[j] if t[i] == w[i] * upper[j] else value
            z[j] -= w[i] * dual
    return duals, keys, lacking
