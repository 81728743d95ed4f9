"""The ratio tests. Each lets variables pass their limits by a little, in return for a larger pivot
(Harris, 1973)."""

import math

from dlp.simplex.compiled.lists import signed
from dlp.simplex.compiled.state import FALLS, RISES, SimplexState
from dlp.simplex.tuning import LEEWAY, STEADY
from dlp.support.jit import kernel


@kernel
def primal_ratio_test(s: SimplexState, sign: float, least: float) -> tuple[int, float]:
    """The position that blocks the entering variable in the direction `sign`, and the step to
    there. They are -1 and infinity if no entry of the column above `least` does."""
    column, longest = s.column, math.inf
    for k in range(column.count):
        rate, j = sign * column.values[column.index[k]], s.basic[column.index[k]]
        if abs(rate) > least:
            room = s.x[j] - s.low[j] if rate > 0.0 else s.high[j] - s.x[j]
            longest = min(longest, max(room + LEEWAY * s.primal_tol[j], 0.0) / abs(rate))
    position, step, pivot = -1, math.inf, least
    for k in range(column.count if longest < math.inf else 0):
        rate, j = sign * column.values[column.index[k]], s.basic[column.index[k]]
        if abs(rate) > pivot:
            room = s.x[j] - s.low[j] if rate > 0.0 else s.high[j] - s.x[j]
            if room / abs(rate) <= longest:
                position, pivot = signed(column.index[k]), abs(rate)
                step = max(room, 0.0) / pivot
    s.factor.work += 6 * column.count
    return position, step


@kernel
def dual_ratio_test(s: SimplexState, sign: float, slope: float, least: float) -> tuple[int, float]:
    """The variable whose reduced cost ends the move z -= step * sign * row, and that step. They
    are -1 and infinity if no entry of the row above `least` does.

    The dual objective rises at this `slope`. A variable that can go to its other bound only lowers
    the slope, so the step passes it while some is left (Fourer, 1994). Those are the `s.flips`.
    """
    row, heap, ratios = s.row, s.breakpoints, s.ratios
    count, longest = 0, math.inf
    for k in range(row.count):
        j = row.index[k]
        rate = sign * row.values[j]
        if abs(rate) > least and s.status[j] & (RISES if rate > 0.0 else FALLS):
            ratio = s.z[j] / rate
            if ratio <= longest:
                heap[count], ratios[count], count = j, ratio, count + 1
                if _loss(s, j, rate) >= slope:
                    longest = min(longest, _harris_bound(s, j, ratio))
    total = 0
    for k in range(count):
        if ratios[k] <= longest:
            heap[total], ratios[total], total = heap[k], ratios[k], total + 1

    # The breakpoints that are passed collect behind the heap, the last one first.
    count, largest_passed = total, 0.0
    for k in range(count // 2 - 1, -1, -1):
        _sift_down(s, k, count)
    while count > 0:
        loss = _loss(s, heap[0], sign * row.values[heap[0]])
        if loss >= slope:
            break
        largest_passed = max(largest_passed, abs(row.values[heap[0]]))
        slope, count = slope - loss, count - 1
        _swap(s, 0, count)
        _sift_down(s, 0, count)
    for k in range(count):
        longest = min(longest, _harris_bound(s, heap[k], ratios[k]))
    best, pivot = -1, 0.0
    for k in range(count):
        if ratios[k] <= longest and abs(row.values[heap[k]]) > pivot:
            best, pivot = k, abs(row.values[heap[k]])
    while best >= 0 and pivot < STEADY * largest_passed:
        best, pivot, count = count, abs(row.values[heap[count]]), count + 1

    entering, step = (signed(heap[best]), max(ratios[best], 0.0)) if best >= 0 else (-1, math.inf)
    s.flips = total - count
    for k in range(s.flips):
        heap[k] = heap[count + k]
    s.factor.work += 20 * (total + s.flips)
    return entering, step


@kernel
def _loss(s: SimplexState, j: int, rate: float) -> float:
    """Of slope, if variable j goes to its other bound."""
    return rate * ((s.high[j] if rate > 0.0 else s.low[j]) - s.x[j])


@kernel
def _harris_bound(s: SimplexState, j: int, ratio: float) -> float:
    return max(ratio + LEEWAY * s.dual_tol[j] / abs(s.row.values[j]), 0.0)


@kernel
def _swap(s: SimplexState, a: int, b: int) -> None:
    s.breakpoints[a], s.breakpoints[b] = s.breakpoints[b], s.breakpoints[a]
    s.ratios[a], s.ratios[b] = s.ratios[b], s.ratios[a]


@kernel
def _sift_down(s: SimplexState, k: int, count: int) -> None:
    while 2 * k + 1 < count:
        child = 2 * k + 1
        if child + 1 < count and s.ratios[child + 1] < s.ratios[child]:
            child += 1
        if s.ratios[k] <= s.ratios[child]:
            return
        _swap(s, k, child)
        k = child
