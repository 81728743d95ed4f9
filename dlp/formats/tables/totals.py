"""Rows that are totals of other rows, found by their numbers.

A row that equals a sum may do so by chance, so each match is weighed in bits: b bits of evidence
stand for a chance of 2^-b. A total of n steps of its column, such as cents, gives log2(n) bits in
each column that agrees. Every free choice, such as where a run of rows begins, costs its log2.
Subtotals follow one another, so their evidence adds up, even where their numbers are small.

A long table is condensed as it streams past. Its ends and its largest rows are kept, and each
stretch of rows between them becomes one row of sums.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dlp.errors import DlpWarning
from dlp.formats.tables.arrow_types import is_text, plain
from dlp.formats.tables.table import Table
from dlp.model.block import Floats, Integers

CONVINCING_BITS = 10.0
"""Of tables of random small whole numbers, about one in a thousand reaches this."""

BLANK_BITS = 7.0
"""Added if the totals, and no other rows, have a blank in some column."""

END_ROWS = 1000
"""Kept at either end. Subtotals of small groups show there."""

LARGEST_ROWS = 200
"""Kept from between the ends. Totals of large groups are among them."""

ROUNDING = 1e-3
"""The share by which a total of unrounded amounts may miss the sum of the rounded ones."""

STARTS_TRIED = 8
"""For one total in one column. Zeros and negative amounts let many runs have the same sum."""

TOTAL_WORDS = (
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合計|合计)"
)
_LABEL = re.compile(
    rf"\b({TOTAL_WORDS}|overall|zwischensumme|ergebnis|razem|всего)\b|[小合総总][計计]|^\W*all\W*$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Rows:
    """Consecutive entries. Each is a row of the table, or the sum of `counts` rows."""

    amounts: Floats  # an entry to a row
    counts: Integers
    places: NDArray[Any]  # of each one's first row

    def __getitem__(self, which: Any) -> "_Rows":
        return _Rows(self.amounts[which], self.counts[which], self.places[which])


class _Finding(NamedTuple):
    bits: float
    entries: list[int]  # the totals


class TotalsSearch:
    """Show it every batch in turn, and then let it `warn`."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._kept: list[_Rows] = []
        self._labels: list[list[NDArray[Any]]] = []
        self._rows = 0

    def add(
        self, columns: Sequence[Floats], labels: Sequence[NDArray[Any]], place: Callable[[int], str]
    ) -> None:
        """`labels` say in one or more ways which rows belong together."""
        size = columns[0].size
        starts = _entry_starts(columns, np.ones(size, bool))
        amounts = np.column_stack([np.add.reduceat(column, starts) for column in columns])
        places = np.array([place(row) for row in starts.tolist()], object)
        self._kept.append(_Rows(amounts, np.diff(starts, append=size), places))
        if self._rows < END_ROWS:
            self._labels.append([each[: END_ROWS - self._rows].copy() for each in labels])
        self._rows += size
        if sum(each.counts.size for each in self._kept) > 8 * END_ROWS:
            self._kept = [self._condensed()]

    def warn(self) -> None:
        rows = self._condensed()
        rows = _Rows(_independent_columns(rows.amounts), rows.counts, rows.places)
        if rows.amounts.size == 0:
            return
        bits, entries = max(self._findings(rows), default=(0, []))
        if bits >= CONVINCING_BITS:
            more = ", and it is not the only one" if len(entries) > 1 else ""
            warnings.warn(
                f"{rows.places[min(entries)]}: this row looks like a total of other rows{more}; "
                "it is read as a row like the others, so remove it if it is a total",
                DlpWarning,
                stacklevel=2,
            )

    def _condensed(self) -> _Rows:
        amounts, counts, places = (
            np.concatenate([getattr(each, field) for each in self._kept])
            for field in ("amounts", "counts", "places")
        )
        starts = _entry_starts(list(amounts.T), counts == 1)
        sums = partial(np.add.reduceat, indices=starts)
        return _Rows(sums(amounts), sums(counts), places[starts])

    def _findings(self, rows: _Rows) -> Iterator[_Finding]:
        order, steps = np.arange(rows.counts.size), _steps(rows.amounts[rows.counts == 1])
        yield from _totals_of_all(rows, steps)
        # Totals stand below their rows, above them, or anywhere among the rows of their group.
        orders = [order, order[::-1]]
        for pieces in zip(*self._labels, strict=True):
            _, firsts, groups = np.unique(np.concatenate(pieces), True, True)
            orders.append(np.lexsort((abs(rows.amounts[: groups.size, 0]), firsts[groups])))
        runs = [_runs(rows[each], steps) for each in orders]
        for each, found in zip(orders, runs, strict=True):
            bits, entries = _best_chain(found, each.size)
            yield _Finding(bits, each[entries].tolist())
        if self._rows == order.size and not self._table.parts[0].lazy:
            worth = np.full(order.size, -np.inf)
            for each, found in zip(orders, runs, strict=True):
                np.maximum.at(worth, each[[run.total for run in found]], [r.bits for r in found])
            yield from _marked_totals(self._table, rows, steps, worth)


def _entry_starts(columns: Sequence[Floats], single: NDArray[np.bool_]) -> Integers:
    """Where entries begin once these are condensed. Those that are `single` rows may be kept."""
    if (size := single.size) <= 2 * END_ROWS + LARGEST_ROWS:
        return np.arange(size)
    kept = [np.arange(END_ROWS), np.arange(size - END_ROWS, size)]
    for column in columns:
        sizes = abs(column)
        # Only what stands out among the first rows is ranked, which spares a sort of all.
        large = np.flatnonzero(sizes > np.quantile(sizes[:END_ROWS], 0.99))
        large, count = large[single[large]], LARGEST_ROWS // len(columns) + 1
        if large.size > count:
            large = large[np.argpartition(sizes[large], -count)[-count:]]
        kept += [large, large + 1]
    starts = np.unique(np.concatenate(kept))
    return starts[starts < size]


def _independent_columns(amounts: Floats) -> Floats:
    """A column that is a multiple of another, or zero, adds no evidence."""
    kept: list[int] = []
    lengths = np.sqrt((amounts**2).sum(axis=0))
    for at in np.flatnonzero(lengths).tolist():
        cosines = amounts[:, at] @ amounts[:, kept] / lengths[at] / lengths[kept]
        if (abs(cosines) < 1 - 1e-6).all():
            kept.append(at)
    return amounts[:, kept]


def _steps(amounts: Floats) -> Floats:
    """For each column, the largest amount of which all are multiples, or 0 if they have no end."""
    steps = np.zeros(amounts.shape[1])
    for at, column in enumerate(amounts.T):
        for scale in 10.0 ** np.arange(7):
            whole = np.rint(column * scale)
            if abs(whole).max() < 2**53 and np.allclose(whole, column * scale, 1e-12, 0):
                steps[at] = np.gcd.reduce(whole.astype(np.int64)) / scale
                break
    return steps


def _allowance(totals: Floats, counts: Any, steps: Any) -> Floats:
    """For the rounding of each term, to its column's step or to single precision."""
    return np.minimum(steps * (counts + 1) / 2, ROUNDING * abs(totals)) + 1e-6 * abs(totals)


def _agreement(totals: Floats, sums: Floats, counts: Any, steps: Floats) -> tuple[Floats, Any]:
    """In each column, the bits that a total gives by equalling a sum, and whether it does."""
    errors = abs(totals - sums)
    agrees = errors <= _allowance(totals, counts, steps) + 1e-9 * steps
    # Beyond nine digits it is the arithmetic that decides.
    grain = np.maximum(steps + 2 * errors, 1e-9 * abs(totals) + 1e-300)
    return np.log2(np.maximum(abs(totals) / grain, 1)) * agrees, agrees


def _evidence(
    totals: Floats, sums: Floats, counts: Integers, largest: Floats, steps: Floats
) -> Floats:
    """Of each total against the sum of `counts` rows, or -inf. `largest` is the largest term."""
    bits, agrees = _agreement(totals, sums, counts[:, None], steps)
    # A row far above all its terms is rare as well.
    heights = np.maximum(abs(totals) / np.maximum(largest, 1e-300), 1)
    height = np.log2(np.where(agrees, heights, 1).max(axis=1))
    # A column of rates has no total. But one that adds up alone may be a list of prices.
    partly = (counts > 3) & (height > 1) & (bits.sum(axis=1) > CONVINCING_BITS)
    # 1 + 2 + ... + 512 is not 1024, however it is rounded.
    doubles = (abs(totals) == 2 * largest) & (abs(totals - sums) > steps / 2)
    evidence = bits.sum(axis=1) + np.minimum(2 * height, height + 2) - 3 * (~agrees).sum(axis=1)
    return np.where((agrees.all(axis=1) | partly) & ~doubles.any(axis=1), evidence, -np.inf)


def _totals_of_all(rows: _Rows, steps: Floats) -> Iterator[_Finding]:
    """A grand total in any place, and a block of subtotals at either end."""
    size, count = rows.counts.size, int(rows.counts.sum())
    if count < 4:
        return
    rest, means = rows.amounts.sum(axis=0) - rows.amounts, abs(rows.amounts) / rows.counts[:, None]
    second, first = np.sort(means, axis=0)[-2:]
    largest = np.where(means == first, second, first)
    for levels in (1, 2, 3):  # each level of subtotals counts the other rows once more
        bits = _evidence(rows.amounts, rest / levels, np.full(size, count - 1), largest, steps)
        bits[1:-1] -= math.log2(count) / 2  # its height has paid for the rest of this choice
        bits[rows.counts > 1] = -np.inf
        yield _Finding(bits.max() - 4 * (levels - 1), [int(bits.argmax())])
    for order in (np.arange(size), np.arange(size)[::-1]):
        lengths, sums = (np.cumsum(each[order], axis=0) for each in (rows.counts, rows.amounts))
        bits, agrees = _agreement(sums, sums[-1] - sums, count, steps)
        # A running sum passes the half anyway, so only the steps within one row count.
        evidence = np.maximum(bits - np.log2(lengths)[:, None], 0).sum(axis=1) - 2
        fits = agrees.all(axis=1) & (lengths > 1) & (3 * lengths <= count)
        for last in np.flatnonzero(fits).tolist():
            yield _Finding(evidence[last], order[: last + 1].tolist())


class _Run(NamedTuple):
    """The entry `total` equals the sum of those from `start` up to it."""

    total: int
    start: int
    bits: float  # less the cost of choosing the length
    pattern: object  # a run with the same adds no evidence


def _runs(rows: _Rows, steps: Floats) -> list[_Run]:
    amounts, size = rows.amounts, rows.counts.size
    before, numbers = np.cumsum(amounts, axis=0) - amounts, np.cumsum(rows.counts) - rows.counts
    pairs = []
    for column, sums, step in zip(amounts.T, before.T, steps, strict=True):
        order, slack = np.argsort(sums, kind="stable"), _allowance(column, numbers, step)
        low, high = (np.searchsorted(sums[order], sums - column + side * slack) for side in (-1, 1))
        tried = low[:, None] + np.arange(STARTS_TRIED)
        totals, at = np.nonzero((tried < high[:, None]) & (rows.counts == 1)[:, None])
        pairs.append(totals * size + order[tried[totals, at]])
    totals, starts = np.divmod(np.unique(np.concatenate(pairs)), size)
    totals, starts = totals[starts < totals], starts[starts < totals]
    if totals.size == 0:
        return []
    counts, edges = numbers[totals] - numbers[starts], np.column_stack([starts, totals]).ravel()
    largest = np.maximum.reduceat(abs(amounts) / rows.counts[:, None], edges)[::2]
    bits = _evidence(amounts[totals], before[totals] - before[starts], counts, largest, steps)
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
        runs.append(_Run(total, start, worth - length - 2 * math.log2(length), pattern))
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


def _best_chain(runs: list[_Run], size: int) -> _Finding:
    """Runs of which each begins where the last ended. To begin below the top costs a choice."""
    chains: dict[int, _Finding] = {0: _Finding(0, [])}  # by the entry that follows
    first_uses: dict[object, int] = {}
    fresh = best = _Finding(-math.log2(size) - 1, [])
    for run in runs:
        bits, entries = max(chains.get(run.start, fresh), fresh)
        is_new = first_uses.setdefault(run.pattern, run.total) == run.total
        chain = _Finding(
            bits + (run.bits if is_new else min(run.bits, 0)), [*entries[:1], run.total]
        )
        chains[run.total + 1] = max(chain, chains.get(run.total + 1, chain))
        best = max(best, chain)
    return best


def _marked_totals(table: Table, rows: _Rows, steps: Floats, as_runs: Floats) -> Iterator[_Finding]:
    """In a short table, a label or a blank makes up for numbers that are too small to tell.

    `as_runs` has each row's evidence as the total of a run, or -inf if it is none.
    """
    size = rows.counts.size
    for marked, worth in _marks(table, size):
        count = int(marked.sum())
        if not 0 < count <= size - 2:
            continue
        entries, sums = np.flatnonzero(marked).tolist(), rows.amounts[marked].sum(axis=0)
        for levels in (1, 2, 3):
            rest = levels * rows.amounts[~marked].sum(axis=0)
            bits, agrees = _agreement(sums, rest, size, steps)
            if agrees.all() and sums.any() and 2 * count <= levels * (size - count):
                yield _Finding(bits.sum() + worth - math.log2(count * levels), entries)
        if (evidence := as_runs[marked].sum()) > -np.inf:
            yield _Finding(worth + max(evidence, 0), entries)


def _marks(table: Table, size: int) -> Iterator[tuple[NDArray[np.bool_], float]]:
    """For each column, the rows with a blank and those with a word such as Total, and its worth."""
    blanks: dict[str, NDArray[np.bool_]] = {}
    labelled, start = np.zeros(size, bool), 0
    for batch in (batch for part in table.parts for batch in part.whole_rows()):
        rows = slice(start, start := start + len(batch))
        if start > size:  # the table has changed
            return
        for name in batch.cells.column_names:
            column = plain(batch.cells.column(name))
            blank = blanks.setdefault(name, np.zeros(size, bool))
            blank[rows] = column.is_null().to_numpy()
            if is_text(column.type):
                blank[rows] |= pc.equal(column, "").fill_null(True).to_numpy()
                words = [
                    text for text in pc.unique(column).to_pylist() if text and _LABEL.search(text)
                ]
                labelled[rows] |= pc.is_in(column, pa.array(words, column.type)).to_numpy()
    yield labelled, CONVINCING_BITS
    yield from ((blank, BLANK_BITS) for blank in blanks.values())
