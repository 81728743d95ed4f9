"""The evidence that rows are sums of other rows.

A row that equals a sum may do so by chance, so each match is weighed in bits: b bits of evidence
stand for a chance of 2^-b. A total of n steps of its column, such as cents, gives log2(n) bits in
each column that agrees. Every free choice, such as where a run of rows begins, costs its log2.
Subtotals follow one another, so their evidence adds up, even where their numbers are small.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dlp.model.block import Floats, Integers

CONVINCING_BITS = 10.0
"""The evidence that draws a warning. About 1 in 1,000 tables of random small integers has it."""

ROUNDING = 1e-3
"""The share by which a total of unrounded amounts may miss the sum of the rounded ones."""

STARTS_TRIED = 8
"""Starts that are tried for one total. Zeros and negative amounts give many runs the same sum."""


@dataclass(frozen=True)
class Condensed:
    """A condensed table. Each entry is one of its rows, or the sum of some consecutive rows."""

    amounts: Floats  # shape (entries, columns)
    counts: Integers  # how many rows each entry sums
    firsts: Integers  # the number in the table of each entry's first row

    @classmethod
    def join(cls, parts: Sequence["Condensed"]) -> "Condensed":
        fields = zip(*((each.amounts, each.counts, each.firsts) for each in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def __getitem__(self, which: Any) -> "Condensed":
        return Condensed(self.amounts[which], self.counts[which], self.firsts[which])


class Grid(NamedTuple):
    """How finely each column's amounts are given."""

    steps: Floats  # all are multiples of it, or it is 0
    spacings: Floats  # between the amounts that are in use, such as 9.99, 19.99 and 29.99


class Suspects(NamedTuple):
    """Entries that look like totals, and the evidence for that."""

    bits: float
    entries: list[int]


def independent_columns(amounts: Floats) -> list[int]:
    """The columns that add evidence: those that are neither zero nor a multiple of another."""
    kept: list[int] = []
    lengths = np.sqrt((amounts**2).sum(axis=0))
    for at in np.flatnonzero(lengths).tolist():
        cosines = amounts[:, at] @ amounts[:, kept] / lengths[at] / lengths[kept]
        if (abs(cosines) < 1 - 1e-6).all():
            kept.append(at)
    return kept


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
    """How far a total may miss, if each term was rounded to its step or to single precision."""
    return np.minimum(steps * (counts + 1) / 2, ROUNDING * abs(totals)) + 1e-6 * abs(totals)


def agreement(totals: Floats, sums: Floats, counts: Any, grid: Grid) -> tuple[Floats, Any]:
    """In each column, the bits that a total gives by equalling a sum, and whether it does."""
    errors = abs(totals - sums)
    agrees = errors <= _allowance(totals, counts, grid.steps) + 1e-9 * grid.steps
    # Digits beyond the ninth depend on the order of summation, and count for nothing.
    grain = np.maximum(grid.spacings + 2 * errors, 1e-9 * abs(totals) + 1e-300)
    return np.log2(np.maximum(abs(totals) / grain, 1)) * agrees, agrees


def _evidence(
    totals: Floats, sums: Floats, counts: Integers, largest: Floats, grid: Grid
) -> Floats:
    """The bits for each total being that sum of `counts` rows, or -inf if it is not.

    `largest` is the sum's largest term.
    """
    bits, agrees = agreement(totals, sums, counts[:, None], grid)
    # A row far above all its terms is rare as well.
    heights = np.maximum(abs(totals) / np.maximum(largest, 1e-300), 1)
    height = np.log2(np.where(agrees, heights, 1).max(axis=1))
    # A column of rates has no total, so strong evidence from the other columns is enough.
    partly = (counts > 3) & (height > 1) & (bits.sum(axis=1) > CONVINCING_BITS)
    # 1 + 2 + ... + 512 is not 1024, however it is rounded.
    doubles = (abs(totals) == 2 * largest) & (abs(totals - sums) > grid.steps / 2)
    evidence = bits.sum(axis=1) + np.minimum(2 * height, height + 2) - 3 * (~agrees).sum(axis=1)
    return np.where((agrees.all(axis=1) | partly) & ~doubles.any(axis=1), evidence, -np.inf)


def totals_of_all(rows: Condensed, grid: Grid) -> Iterator[Suspects]:
    """A grand total in any place, and subtotals that stand at one end or are the largest rows."""
    size, count = rows.counts.size, int(rows.counts.sum())
    if count < 4:
        return
    rest, means = rows.amounts.sum(axis=0) - rows.amounts, abs(rows.amounts) / rows.counts[:, None]
    second, first = np.sort(means, axis=0)[-2:]
    largest = np.where(means == first, second, first)
    for levels in (1, 2, 3):  # each level of subtotals counts the other rows once more
        bits = _evidence(rows.amounts, rest / levels, np.full(size, count - 1), largest, grid)
        bits[[0, -1]] += min(len(grid.steps) - 1, 1)  # it is the largest in a second column too
        bits[1:-1] -= math.log2(count) / 2  # half the usual cost, since few rows are that large
        bits[rows.counts > 1] = -np.inf
        yield Suspects(bits.max() - 4 * (levels - 1), [int(bits.argmax())])
    by_size = np.argsort(-means[:, 0], kind="stable")
    for order in (np.arange(size), np.arange(size)[::-1], by_size):
        lengths, sums = np.cumsum(rows.counts[order]), np.cumsum(rows.amounts[order], axis=0)
        bits, agrees = agreement(sums, sums[-1] - sums, count, grid)
        # Every running sum passes half the total somewhere, so only how nearly it hits counts.
        strides = np.maximum(lengths[:, None], abs(sums) / np.maximum(means[order], 1e-100))
        evidence = np.maximum(bits - np.log2(strides), 0).sum(axis=1) - 2
        fits = agrees.all(axis=1) & (lengths > 1) & (3 * lengths <= count)
        for last in np.flatnonzero(fits).tolist():
            yield Suspects(evidence[last], order[: last + 1].tolist())


class Subtotal(NamedTuple):
    """The entry `total` equals the sum of the run of entries from `start` up to it."""

    total: int
    start: int
    bits: float  # less the cost of choosing the length
    pattern: object  # a later run with the same pattern adds no evidence


def find_runs(rows: Condensed, grid: Grid) -> list[Subtotal]:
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
    if (strong := bits > np.log2(counts)).any():  # judge these again by their own rows' steps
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
        runs.append(Subtotal(total, start, worth - length - 2 * math.log2(length), pattern))
    return runs


def likeliest_runs(columns: Sequence[Floats], grid: Grid, count: int) -> Integers:
    """Where the `count` most convincing runs begin, and where their totals stand.

    This is a quick sieve for long tables, and `find_runs` judges what it lets through. It tries
    one start for each total: where the running sum of the steadiest column comes closest.
    """
    lead = max(columns, key=lambda each: np.sign(each[:: 1 + each.size // 1000]).sum() ** 2)
    lead = lead if lead.sum() > 0 else -lead
    after = np.cumsum(lead)
    # A total is at least the sum of the two rows before it, which rules out most rows.
    totals = 2 + np.flatnonzero((1 + ROUNDING) * lead[2:] > lead[1:-1] + lead[:-2])
    sought = after[totals - 1] - lead[totals]
    rising = after if lead.min() >= 0 else np.maximum.accumulate(after)
    ends = np.rint(np.interp(sought, rising, np.arange(float(lead.size)))).astype(np.int64)
    close = (abs(after[ends] - sought) <= ROUNDING * lead[totals]) & (ends < totals - 2)
    starts, totals = ends[close] + 1, totals[close]
    amounts, edges = np.column_stack([each[totals] for each in columns]), np.c_[starts, totals]
    sums = np.column_stack([np.add.reduceat(each, edges.ravel())[::2] for each in columns])
    bits = agreement(amounts, sums, (totals - starts)[:, None], grid)[0].sum(axis=1)
    best = np.argsort(np.log2(totals - starts) - bits)[:count]
    return np.append(starts[best], totals[best])


def _common_parts(terms: Floats, total: Floats) -> int | None:
    """Into how few equal parts the total divides, for sizes such as 5%, 10% and 15% of a price."""
    shares = terms[:, total != 0] / total[total != 0]
    if np.ptp(shares, axis=1).max() > 0.01:
        return None
    parts = np.arange(1, 13)
    multiples = np.outer(parts, shares)
    fits = abs(multiples - np.rint(multiples)).max(axis=1) < 0.02
    return int(parts[fits.argmax()]) if fits.any() else None


def best_chain(runs: list[Subtotal], rows: Condensed) -> Suspects:
    """The most convincing series of runs in which each begins where the last one ended.

    A series that does not begin at the top pays log2 of the number of rows for that choice.
    """
    chains: dict[int, Suspects] = {0: Suspects(0, [])}  # by the entry that follows
    first_uses: dict[object, int] = {}
    fresh = best = Suspects(-math.log2(rows.counts.sum()) - 1, [])
    for run in runs:
        bits, entries = max(chains.get(run.start, fresh), fresh)
        is_new = first_uses.setdefault(run.pattern, run.total) == run.total
        chain = Suspects(
            bits + (run.bits if is_new else min(run.bits, 0)), [*entries[:1], run.total]
        )
        chains[run.total + 1] = max(chain, chains.get(run.total + 1, chain))
        best = max(best, chain)
        if entries and run.total == rows.counts.size - 1:  # chance seldom lasts to the last row
            best = max(best, Suspects(chain.bits + 2, chain.entries))
    return best
