"""Rows that are totals of other rows, found by their numbers as `sums.py` weighs them.

A long table is condensed as it streams past. Its ends and its largest rows are kept, and each
stretch of rows between them becomes one row of sums.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.allocation.tables.arrow_types import is_text, plain
from dlp.allocation.tables.sums import (
    CONVINCING_BITS,
    Finding,
    Grid,
    Rows,
    agreement,
    best_chain,
    find_runs,
    grid_of,
    independent_columns,
    totals_of_all,
)
from dlp.allocation.tables.table import Table
from dlp.errors import DlpWarning, InputError
from dlp.model.block import Floats, Integers
from dlp.support.extras import MissingExtraError

Flags = NDArray[np.bool_]

BLANK_BITS = 7.0
"""Added if the totals, and no other rows, have a blank in some column."""

END_ROWS = 1000
"""Kept at either end. Subtotals of small groups show there."""

LARGEST_ROWS = 200
"""Kept from between the ends. Totals of large groups are among them."""

TOTAL_WORDS = (
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合計|合计)"
)
_LABEL = re.compile(
    rf"\b({TOTAL_WORDS}|overall|zwischensumme|ergebnis|razem|всего)\b|[小合総总][計计]|^\W*all\W*$",
    re.IGNORECASE,
)
_SURE_LABEL = re.compile(r"(?i)\W*(grand |sub-? ?)totals?\W*$")  # whatever its numbers are


class TotalsSearch:
    """Show it every batch in turn, and then let it `warn`."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._kept: list[Rows] = []
        self._labels: list[list[NDArray[Any]]] = []
        self._rows = self._entries = 0

    def add(
        self, columns: Sequence[Floats], labels: Sequence[NDArray[Any]], place: Callable[[int], str]
    ) -> None:
        """`labels` say in one or more ways which rows belong together."""
        size = columns[0].size
        starts = _entry_starts(columns, np.ones(size, bool))
        amounts = np.column_stack([np.add.reduceat(column, starts) for column in columns])
        places = np.array([place(row) for row in starts.tolist()], object)
        self._kept.append(Rows(amounts, np.diff(starts, append=size), places))
        if self._rows < END_ROWS:
            self._labels.append([each[: END_ROWS - self._rows].copy() for each in labels])
        self._rows += size
        self._entries += starts.size
        if self._entries > 8 * END_ROWS:
            self._kept, self._entries = [self._condensed()], 0

    def warn(self) -> None:
        rows = self._condensed()
        rows = Rows(independent_columns(rows.amounts), rows.counts, rows.places)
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

    def _condensed(self) -> Rows:
        amounts, counts, places = (
            np.concatenate([getattr(each, field) for each in self._kept])
            for field in ("amounts", "counts", "places")
        )
        starts = _entry_starts(list(amounts.T), counts == 1)
        sums = partial(np.add.reduceat, indices=starts)
        return Rows(sums(amounts), sums(counts), places[starts])

    def _findings(self, rows: Rows) -> Iterator[Finding]:
        order, grid = np.arange(rows.counts.size), grid_of(rows.amounts[rows.counts == 1])
        yield from totals_of_all(rows, grid)
        # Totals stand below their rows, above them, or anywhere among the rows of their group.
        orders = [order, order[::-1]]
        for pieces in zip(*self._labels, strict=True):
            _, firsts, groups = np.unique(np.concatenate(pieces), True, True)
            orders.append(np.lexsort((abs(rows.amounts[: groups.size, 0]), firsts[groups])))
        runs = [find_runs(rows[each], grid) for each in orders]
        for each, found in zip(orders, runs, strict=True):
            bits, entries = best_chain(found, each.size)
            yield Finding(bits, each[entries].tolist())
        if self._rows == order.size and not self._table.parts[0].lazy:
            worth = np.full(order.size, -np.inf)
            for each, found in zip(orders, runs, strict=True):
                np.maximum.at(worth, each[[run.total for run in found]], [r.bits for r in found])
            with suppress(InputError, MissingExtraError):  # in a column that nothing else needs
                yield from _marked_totals(self._table, rows, grid, worth)


def _entry_starts(columns: Sequence[Floats], single: Flags) -> Integers:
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


def _marked_totals(table: Table, rows: Rows, grid: Grid, as_runs: Floats) -> Iterator[Finding]:
    """In a short table, a label or a blank makes up for numbers that are too small to tell.

    `as_runs` has each row's evidence as the total of a run, or -inf if it is none.
    """
    size = rows.counts.size
    blanks, labelled, sure = _marks(table, size)
    if sure.any():
        yield Finding(CONVINCING_BITS, np.flatnonzero(sure).tolist())
    for marked, worth in [(labelled, CONVINCING_BITS), *((each, BLANK_BITS) for each in blanks)]:
        count = int(marked.sum())
        if not 0 < count <= size - 2:
            continue
        entries, sums = np.flatnonzero(marked).tolist(), rows.amounts[marked].sum(axis=0)
        for levels in (1, 2, 3):
            rest = levels * rows.amounts[~marked].sum(axis=0)
            bits, agrees = agreement(sums, rest, size, grid)
            if agrees.all() and sums.any() and 2 * count <= levels * (size - count):
                yield Finding(bits.sum() + worth - math.log2(count * levels), entries)
        if (evidence := as_runs[marked].sum()) > -np.inf:
            yield Finding(worth + max(evidence, 0), entries)


def _marks(table: Table, size: int) -> tuple[list[Flags], Flags, Flags]:
    """The rows with a blank in each column, those with a `_LABEL`, and those with a sure one."""
    blanks: dict[str, Flags] = {}
    (labelled, sure), start = np.zeros((2, size), bool), 0
    for batch in (batch for part in table.parts for batch in part.whole_rows()):
        rows = slice(start, start := start + len(batch))
        if start > size:  # the table has changed
            break
        for name in batch.cells.column_names:
            column = plain(batch.cells.column(name))
            blank = blanks.setdefault(name, np.zeros(size, bool))
            blank[rows] = column.is_null().to_numpy()
            if is_text(column.type):
                texts = column.fill_null("").to_pylist()
                blank[rows] = [not text for text in texts]
                labelled[rows] |= [_LABEL.search(text) is not None for text in texts]
                sure[rows] |= [_SURE_LABEL.match(text) is not None for text in texts]
    return list(blanks.values()), labelled, sure
