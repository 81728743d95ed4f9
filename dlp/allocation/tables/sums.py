"""The evidence that rows are sums of other rows.

A row that equals a sum may do so by chance, so each match is weighed in bits: b bits of evidence
stand for a chance of 2^-b. A total of n steps of its column, such as cents, gives log2(n) bits in
each column that agrees. Every free choice, such as where a run of rows begins, costs its log2.
Subtotals follow one another, so their evidence adds up, even where their numbers are small.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers

CONVINCING_BITS = 10.0
"""Of tables of random small whole numbers, about one in a thousand reaches this."""

ROUNDING = 1e-3
"""The share by which a total of unrounded amounts may miss the sum of the rounded ones."""

STARTS_TRIED = 8
"""For one total in one column. Zeros and negative amounts let many runs have the same sum."""


@dataclass(frozen=True)
class Rows:
    """Consecutive entries. Each is a row of the table, or the sum of `counts` rows."""

    amounts: Floats  # an entry to a row
    counts: Integers
    places: NDArray[Any]  # of each one's first row

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(self.amounts[which], self.counts[which], self.places[which])


class Grid(NamedTuple):
    """How finely each column's amounts are given."""

    steps: Floats  # all are multiples of it, or it is 0
    spacings: Floats  # between the amounts that are in use, such as 9.99, 19.99 and 29.99


class Finding(NamedTuple):
    bits: float
    entries: list[int]  # the totals


def independent_columns(amounts: Floats) -> Floats:
    """A column that is a multiple of another, or zero, adds no evidence."""
    kept: list[int] = []
    lengths = np.sqrt((amounts**2).sum(axis=0))
    for at in np.flatnonzero(lengths).tolist():
        cosines = amounts[:, at] @ amounts[:, kept] / lengths[at] / lengths[kept]
        if (abs(cosines) < 1 - 1e-6).all():
            kept.append(at)
    return amounts[:, kept]


def grid_of(amounts: Floats) -> Grid:
    steps, spacings = np.zeros((2, amounts.shape[1]))
    for at, column in enumerate(amounts.T):
        for scale in 10.0 ** np.arange(7):
            whole = np.rint(column * scale)
            if abs(whole).max() < 2**53 and np.allclose(whole, column * scale, 1e-12, 0):
                steps[at] = np.gcd.reduce(whole.astype(np.int64)) / scale
                break
        # Of n amounts in use, two rows have the same with a chance of 1/n. A pair or two is luck.
        repeats = np.unique(used := column[column != 0], return_counts=True)[1]
        if (pairs := repeats @ (repeats - 1) / 2 - 2) > 0:
            spacings[at] = 2 * np.median(abs(used)) * pairs / math.comb(used.size, 2)
    return Grid(steps, np.maximum(steps, spacings))


def _allowance(totals: Floats, counts: Any, steps: Any) -> Floats:
    """For the rounding of each term, to its column's step or to single precision."""
    return np.minimum(steps * (counts + 1) / 2, ROUNDING * abs(totals)) + 1e-6 * abs(totals)


def agreement(totals: Floats, sums: Floats, counts: Any, grid: Grid) -> tuple[Floats, Any]:
    """In each column, the bits that a total gives by equalling a sum, and whether it does."""
    errors = abs(totals - sums)
    agrees = errors <= _allowance(totals, counts, grid.steps) + 1e-9 * grid.steps
    # Beyond nine digits it is the arithmetic that decides.
    grain = np.maximum(grid.spacings + 2 * errors, 1e-9 * abs(totals) + 1e-300)
    return np.log2(np.maximum(abs(totals) / grain, 1)) * agrees, agrees


def _evidence(
    totals: Floats, sums: Floats, counts: Integers, largest: Floats, grid: Grid
) -> Floats:
    """Of each total against the sum of `counts` rows, or -inf. `largest` is the largest term."""
    bits, agrees = agreement(totals, sums, counts[:, None], grid)
    # A row far above all its terms is rare as well.
    heights = np.maximum(abs(totals) / np.maximum(largest, 1e-300), 1)
    height = np.log2(np.where(agrees, heights, 1).max(axis=1))
    # A column of rates has no total. But one that adds up alone may be a list of prices.
    partly = (counts > 3) & (height > 1) & (bits.sum(axis=1) > CONVINCING_BITS)
    # 1 + 2 + ... + 512 is not 1024, however it is rounded.
    doubles = (abs(totals) == 2 * largest) & (abs(totals - sums) > grid.steps / 2)
    evidence = bits.sum(axis=1) + np.minimum(2 * height, height + 2) - 3 * (~agrees).sum(axis=1)
    return np.where((agrees.all(axis=1) | partly) & ~doubles.any(axis=1), evidence, -np.inf)


def totals_of_all(rows: Rows, grid: Grid) -> Iterator[Finding]:
    """A grand total in any place, and a block of subtotals at either end."""
    size, count = rows.counts.size, int(rows.counts.sum())
    if count < 4:
        return
    rest, means = rows.amounts.sum(axis=0) - rows.amounts, abs(rows.amounts) / rows.counts[:, None]
    second, first = np.sort(means, axis=0)[-2:]
    largest = np.where(means == first, second, first)
    for levels in (1, 2, 3):  # each level of subtotals counts the other rows once more
        bits = _evidence(rows.amounts, rest / levels, np.full(size, count - 1), largest, grid)
        bits[[0, -1]] += min(len(grid.steps) - 1, 1)  # it is the largest in a second column too
        bits[1:-1] -= math.log2(count) / 2  # its height has paid for the rest of this choice
        bits[rows.counts > 1] = -np.inf
        yield Finding(bits.max() - 4 * (levels - 1), [int(bits.argmax())])
    for order in (np.arange(size), np.arange(size)[::-1]):
        lengths, sums = np.cumsum(rows.counts[order]), np.cumsum(rows.amounts[order], axis=0)
        bits, agrees = agreement(sums, sums[-1] - sums, count, grid)
        # A running sum passes the half anyway, so only the steps within one row count.
        evidence = np.maximum(bits - np.log2(lengths)[:, None], 0).sum(axis=1) - 2
        fits = agrees.all(axis=1) & (lengths > 1) & (3 * lengths <= count)
        for last in np.flatnonzero(fits).tolist():
            yield Finding(evidence[last], order[: last + 1].tolist())


class Run(NamedTuple):
    """The entry `total` equals the sum of those from `start` up to it."""

    total: int
    start: int
    bits: float  # less the cost of choosing the length
    pattern: object  # a run with the same adds no evidence


def find_runs(rows: Rows, grid: Grid) -> list[Run]:
    amounts, size = rows.amounts, rows.counts.size
    before, numbers = np.cumsum(amounts, axis=0) - amounts, np.cumsum(rows.counts) - rows.counts
    pairs = []
    for column, sums, step in zip(amounts.T, before.T, grid.steps, strict=True):
        order, slack = np.argsort(sums, kind="stable"), _allowance(column, numbers, step)
        low, high = (np.searchsorted(sums[order], sums - column + side * slack) for side in (-1, 1))
        tried = low[:, None] + np.arange(STARTS_TRIED)
        totals, which = np.nonzero((tried < high[:, None]) & (rows.counts == 1)[:, None])
        pairs.append(totals * size + order[tried[totals, which]])
    totals, starts = np.divmod(np.unique(np.concatenate(pairs)), size)
    totals, starts = totals[starts < totals], starts[starts < totals]
    if totals.size == 0:
        return []
    counts, edges = numbers[totals] - numbers[starts], np.column_stack([starts, totals]).ravel()
    largest = np.maximum.reduceat(abs(amounts) / rows.counts[:, None], edges)[::2]
    sums = before[totals] - before[starts]
    bits = _evidence(amounts[totals], sums, counts, largest, grid)
    if (strong := bits > np.log2(counts)).any():  # these may lie among rounder amounts than most
        moves = np.rint(
            np.diff(amounts, axis=0, append=0) / np.where(grid.steps, grid.steps, np.inf)
        )
        common = np.gcd.reduceat(moves.astype(np.int64), edges[strong.repeat(2)])[::2]
        coarse = Grid(grid.steps, np.maximum(grid.spacings, abs(common) * grid.steps))
        bits[strong] = _evidence(
            amounts[totals[strong]], sums[strong], counts[strong], largest[strong], coarse
        )
    runs = []
    for at in np.flatnonzero(bits > -np.inf).tolist():
        total, start, count = int(totals[at]), int(starts[at]), int(counts[at])
        worth, pattern = float(bits[at]), amounts[total].tobytes()
        if count == 1:  # the total of a group of one row, but more often a repeated row
            worth = 0
        elif count <= 3 and (parts := _common_parts(amounts[start:total], amounts[total])):
            worth, pattern = min(worth, math.log2(parts)), b"%d" % parts
        # Over all lengths k from 2, the chances 1 / (k log2(k)^2) add up to about 1.
        length = math.log2(max(count, 2))
        runs.append(Run(total, start, worth - length - 2 * math.log2(length), pattern))
    return runs


def _common_parts(terms: Floats, total: Floats) -> int | None:
    """Into how few equal parts the total divides, for sizes such as 5%, 10% and 15% of a price."""
    shares = terms[:, total != 0] / total[total != 0]
    if np.ptp(shares, axis=1).max() > 0.01:
        return None
    parts = np.arange(1, 13)
    multiples = np.outer(parts, shares)
    fits = abs(multiples - np.rint(multiples)).max(axis=1) < 0.02
    return int(parts[fits.argmax()]) if fits.any() else None


def best_chain(runs: list[Run], size: int) -> Finding:
    """Runs of which each begins where the last ended. To begin below the top costs a choice."""
    chains: dict[int, Finding] = {0: Finding(0, [])}  # by the entry that follows
    first_uses: dict[object, int] = {}
    fresh = best = Finding(-math.log2(size) - 1, [])
    for run in runs:
        bits, entries = max(chains.get(run.start, fresh), fresh)
        is_new = first_uses.setdefault(run.pattern, run.total) == run.total
        chain = Finding(
            bits + (run.bits if is_new else min(run.bits, 0)), [*entries[:1], run.total]
        )
        chains[run.total + 1] = max(chain, chains.get(run.total + 1, chain))
        best = max(best, chain)
        if entries and run.total == size - 1:  # subtotals go on to the very end, and luck does not
            best = max(best, Finding(chain.bits + 2, chain.entries))
    return best
