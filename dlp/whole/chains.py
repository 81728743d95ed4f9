"""Local search among whole allocations, by ejection chains.

A move drops a column of a group, takes one, or both. Under tight rows no single move helps, so a
chain goes on at whichever row its moves have left worst off. It then keeps the prefix of its
moves that leaves the least violation, and among those the least cost.

With reduced costs z and prices y, the cost above the LP's optimum is z'x plus the sum of |y| times
slack, up to a constant. Moves are picked by that measure, with a fine for violations. Later moves
may mend the rows, so each chain draws a random weight for the rows' part of the measure.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers
from dlp.support.jit import kernel

DEPTH = 8
"""The most moves in a chain. Longer chains are seldom kept."""

SAMPLE = 48
"""A move tries so many columns of a row, and for each so many partners from its group."""

ROW_WEIGHTS = (0.02, 4.0)
"""The range of the rows' weight: from following the reduced costs to mending the rows at once."""

SKIPPED_SHARE = 0.8
"""In a row of few columns, up to this share of moves is skipped at random, so chains differ."""

NOISE = 1e-12
"""A relative gain below this may come of rounding."""

NONE = -1


class Choices(NamedTuple):
    """Group g's columns are order[starts[g] : starts[g + 1]]. The first counts[g] are chosen."""

    starts: Integers
    counts: Integers
    order: Integers
    position: Integers  # of each column in `order`
    group: Integers  # of each column
    least: Integers  # that each group may have chosen
    most: Integers


class CoreColumns(NamedTuple):
    indptr: Integers
    indices: Integers
    data: Floats
    c: Floats
    z: Floats


class RowMembers(NamedTuple):
    """The columns of each row, with those nearest to a tie first."""

    indptr: Integers
    columns: Integers


ROW = np.dtype([(name, np.float64) for name in ("level", "carry", "lower", "upper", "y", "fine")])
"""A row must have lower <= level + carry <= upper. The carry is what rounding took from the level,
so that a bound is met exactly or not at all. The fine is for each unit of violation."""

Row = Any
Rows = NDArray[np.void]


@kernel
def _excess(row: Row) -> float:
    """By how much the row is too high, or if negative, too low."""
    over = (row.level - row.upper) + row.carry
    under = (row.level - row.lower) + row.carry
    return max(over, 0.0) + min(under, 0.0)


@kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def _trouble(row: Row, level: float) -> float:
    """The row's part of the measure: its price times its slack, or its fine for a violation."""
    y, violation = row.y, max(level - row.upper, row.lower - level, 0.0)
    if violation > 0 or y == 0:
        return (abs(y) + row.fine) * violation
    return y * (level - (row.lower if y > 0 else row.upper))


@kernel
def _effect(
    indptr: Integers, indices: Integers, data: Floats, rows: Rows, out: int, into: int, row: int
) -> tuple[float, float]:
    """What a move adds to the trouble of all rows, and to the level of that one."""
    p, p_stop = (indptr[out], indptr[out + 1]) if out != NONE else (0, 0)
    q, q_stop = (indptr[into], indptr[into + 1]) if into != NONE else (0, 0)
    trouble, shift, end = 0.0, 0.0, rows.size
    while p < p_stop or q < q_stop:
        leaving = indices[p] if p < p_stop else end
        entering = indices[q] if q < q_stop else end
        i, step = min(leaving, entering), 0.0
        if leaving == i:
            step, p = step - data[p], p + 1
        if entering == i:
            step, q = step + data[q], q + 1
        trouble += _trouble(rows[i], rows[i]["level"] + step) - _trouble(rows[i], rows[i]["level"])
        if i == row:
            shift = step
    return trouble, shift


@kernel
def _best_move(
    choices: Choices,
    A: CoreColumns,
    rows: Rows,
    members: RowMembers,
    target: int,
    row_weight: float,
    moved: Integers,
    chain: int,
) -> tuple[int, int]:
    """The column to drop and the column to take. Either may be NONE.

    A `target` under m is a row that the move must take the right way. Otherwise the move must
    involve column `target` - m.
    """
    m = rows.size
    size, direction = 1, 0.0
    if target < m:
        size, excess = members.indptr[target + 1] - members.indptr[target], _excess(rows[target])
        direction = -1.0 if excess > 0 or (excess == 0 and rows[target]["y"] > 0) else 1.0
    skipped = SKIPPED_SHARE * np.random.random() ** 2 if size <= SAMPLE else 0.0
    best, lowest = (NONE, NONE), np.inf
    for trial in range(min(size, SAMPLE)):
        k = trial
        if size > SAMPLE:  # as many from the first hundred as from the next thousand
            k = int(np.random.random() * SAMPLE * (size / SAMPLE) ** np.random.random())
        j = members.columns[members.indptr[target] + k] if target < m else target - m
        if moved[j] == chain:
            continue
        g = choices.group[j]
        count = choices.counts[g]
        border = choices.starts[g] + count
        leaves = choices.position[j] < border
        first, stop = (border, choices.starts[g + 1]) if leaves else (choices.starts[g], border)
        if stop - first > SAMPLE:
            first += int(np.random.random() * (stop - first - SAMPLE + 1))
            stop = first + SAMPLE
        alone = count > choices.least[g] if leaves else count < choices.most[g]
        for place in range(first, stop + alone):
            partner = choices.order[place] if place < stop else NONE
            if (partner != NONE and moved[partner] == chain) or np.random.random() < skipped:
                continue
            out, into = (j, partner) if leaves else (partner, j)
            trouble, shift = _effect(A.indptr, A.indices, A.data, rows, out, into, target)
            dearer = (A.z[into] if into != NONE else 0.0) - (A.z[out] if out != NONE else 0.0)
            if (target >= m or shift * direction > 0) and dearer + row_weight * trouble < lowest:
                best, lowest = (out, into), dearer + row_weight * trouble
    return best


@kernel
def _flip(choices: Choices, A: CoreColumns, rows: Rows, j: int) -> float:
    """Drop column j if it is chosen, and otherwise take it. Returns the change in cost."""
    g, here = choices.group[j], choices.position[j]
    border = choices.starts[g] + choices.counts[g]
    sign, there = (-1, border - 1) if here < border else (1, border)
    other = choices.order[there]
    choices.order[here], choices.order[there] = other, j
    choices.position[other], choices.position[j] = here, there
    choices.counts[g] += sign
    for k in range(A.indptr[j], A.indptr[j + 1]):
        i = A.indices[k]
        level, error = _two_sum(rows[i]["level"], sign * A.data[k])
        rows[i]["level"], rows[i]["carry"] = _two_sum(level, error + rows[i]["carry"])
    return sign * A.c[j]


@kernel
def run_chains(
    choices: Choices,
    A: CoreColumns,
    rows: Rows,
    members: RowMembers,
    targets: Integers,
    count: int,
    mending: bool,
    escalation: float,
    seed: int,
) -> None:
    """Run `count` chains, from each target in turn.

    When `mending`, a row that stays broken has its fine multiplied by `escalation`, and one that
    has passed its violation on gives its place among the targets to the row that took it.
    """
    np.random.seed(seed)
    m = rows.size
    moved, seen = np.full(A.c.size, -1), np.full(m, -1)  # the last chain that touched each
    touched, before, flips = np.empty(m, np.int64), np.empty(m), np.empty(2 * DEPTH, np.int64)
    for chain in range(count):
        origin = target = targets[chain % targets.size]
        if mending and _excess(rows[origin]) == 0:
            continue
        row_weight = ROW_WEIGHTS[0] * (ROW_WEIGHTS[1] / ROW_WEIGHTS[0]) ** np.random.random()
        flipped = reached = kept = 0
        cost = turnover = best_cost = best_fines = 0.0
        for _ in range(DEPTH):
            already = flipped
            for j in _best_move(choices, A, rows, members, target, row_weight, moved, chain):
                if j != NONE:
                    for k in range(A.indptr[j], A.indptr[j + 1]):
                        i = A.indices[k]
                        if seen[i] != chain:
                            seen[i], touched[reached], before[i] = chain, i, abs(_excess(rows[i]))
                            reached += 1
                    moved[j], flips[flipped], flipped = chain, j, flipped + 1
                    cost, turnover = cost + _flip(choices, A, rows, j), turnover + abs(A.c[j])
            if flipped == already:
                break

            fines, worst, target = 0.0, (0.0, 0.0), NONE
            for k in range(reached):
                i = touched[k]
                violation = abs(_excess(rows[i]))
                fines += rows[i]["fine"] * (violation - before[i])
                broken = violation > before[i] or (i == origin and mending)
                urgency = broken * rows[i]["fine"] * violation, _trouble(rows[i], rows[i]["level"])
                if urgency > worst:
                    worst, target = urgency, i
            if fines < best_fines or (fines == best_fines and cost < best_cost - NOISE * turnover):
                kept, best_fines, best_cost = flipped, fines, cost
            if target == NONE:
                break

        for k in range(kept, flipped):
            _flip(choices, A, rows, flips[k])
        if mending and kept == 0:
            rows[origin]["fine"] *= escalation
        elif mending and _excess(rows[origin]) == 0:
            for k in range(reached):
                if abs(_excess(rows[touched[k]])) > before[touched[k]]:
                    targets[chain % targets.size] = touched[k]
