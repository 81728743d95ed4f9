"""Rows that are totals of other rows, found by their numbers as `sums.py` weighs them.

Every row is looked at as the table streams past, but two small extracts are all that is kept:

- The table, condensed. Its ends, its largest rows and the rows around its likeliest subtotals stay
  as they are, and each stretch of rows between them becomes one entry of sums.
- All rows of a sample of the groups, for totals that stand far from the rest of their group.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from dlp.allocation.tables.arrow_types import is_text, plain
from dlp.allocation.tables.sums import (
    CONVINCING_BITS,
    Condensed,
    Grid,
    agreement,
    best_chain,
    find_runs,
    grid_of,
    independent_columns,
    likeliest_runs,
    totals_of_all,
)
from dlp.allocation.tables.table import Table
from dlp.errors import DlpWarning, InputError
from dlp.model.block import Flags, Floats, Integers
from dlp.support.extras import MissingExtraError

BLANK_BITS = 7.0
"""The evidence that is added if the totals, and no other rows, have a blank in some column."""

END_ROWS = 1000
"""Rows that are kept at each end. Subtotals of small groups show among so many."""

LARGEST_ROWS = 200
"""The largest rows are kept too, since the totals of large groups are among them."""

WHOLE_ROWS = 2 * END_ROWS + LARGEST_ROWS
"""A table of up to so many rows is kept whole. A sample of groups has at most as many."""

LIKELY_RUNS = 16
"""So many likely subtotals are kept from between the ends, each with as many rows on each side."""

LABELLED_ROWS = 100_000
"""A table of up to so many rows is read again for labels and blanks, which takes a moment."""

TOTAL_WORDS = (
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合計|合计)"
)
_LABEL = re.compile(
    rf"(?i)\b({TOTAL_WORDS}|overall|zwischensumme|ergebnis|razem|всего)\b"
    r"|[小合総总][計计]|^\W*all\W*$"
)
_SURE_LABEL = re.compile(r"(?i)\W*(grand |sub-? ?)totals?\W*$")  # whatever its numbers are


@dataclass(frozen=True)
class TotalsSearch:
    """The extracts of some consecutive rows. Add up those of the whole table, and call `warn`."""

    _kept: list[Condensed]
    _samples: list["_GroupSample"]
    _rows: int

    @classmethod
    def of(
        cls, columns: Sequence[Floats], labels: Sequence[NDArray[Any]], first_row: int
    ) -> "TotalsSearch":
        """Each of `labels` is a way to group the rows: it has a whole number for each row."""
        size = columns[0].size
        starts = _entry_starts(columns, np.ones(size, bool))
        amounts = np.column_stack([np.add.reduceat(column, starts) for column in columns])
        kept = Condensed(amounts, np.diff(starts, append=size), first_row + starts)
        return cls([kept], [_GroupSample.of(columns, each, first_row) for each in labels], size)

    def __add__(self, later: "TotalsSearch") -> "TotalsSearch":
        samples = [a + b for a, b in zip(self._samples, later._samples, strict=True)]
        both = TotalsSearch(self._kept + later._kept, samples, self._rows + later._rows)
        if sum(each.counts.size for each in both._kept) > 8 * END_ROWS:
            return replace(both, _kept=[both._condensed()])
        return both

    def warn(self, table: Table, column: str) -> None:
        """`column` is any that the table has."""
        bits, rows = max(self._suspects(table), default=(0, []))
        if bits >= CONVINCING_BITS:
            more = ", and it is not the only one" if len(rows) > 1 else ""
            warnings.warn(
                f"{table.cell(min(rows), column)[1]}: this row looks like a total of "
                f"other rows{more}; it is read as a row like the others, so remove it if it is "
                "a total",
                DlpWarning,
                stacklevel=2,
            )

    def _condensed(self) -> Condensed:
        kept = Condensed.join(self._kept)
        starts = _entry_starts(list(kept.amounts.T), kept.counts == 1)
        sums = partial(np.add.reduceat, indices=starts)
        return Condensed(sums(kept.amounts), sums(kept.counts), kept.firsts[starts])

    def _suspects(self, table: Table) -> Iterator[tuple[float, list[int]]]:
        """The evidence for each set of possible totals, and their numbers in the table."""
        rows = self._condensed()
        if not (useful := independent_columns(rows.amounts)):
            return
        rows = replace(rows, amounts=rows.amounts[:, useful])
        grid = grid_of(rows.amounts[rows.counts == 1])
        found = [(rows, each) for each in totals_of_all(rows, grid)]
        # Totals stand below their rows, above them, or anywhere among the rows of their group.
        samples = (each.by_group(useful) for each in self._samples)
        as_runs: dict[int, float] = {}
        for entries in (rows, rows[::-1], *(each for each in samples if each.counts.size)):
            runs = find_runs(entries, grid)
            found.append((entries, best_chain(runs, entries)))
            for run in runs:
                row = int(entries.firsts[run.total])
                as_runs[row] = max(run.bits, as_runs.get(row, -math.inf))
        yield from ((bits, entries.firsts[chosen].tolist()) for entries, (bits, chosen) in found)
        if self._rows <= LABELLED_ROWS and not table.parts[0].lazy:
            with suppress(InputError, MissingExtraError):  # in a column that nothing else needs
                yield from _marked_totals(table, rows, grid, as_runs)


@dataclass(frozen=True)
class _GroupSample:
    """All rows of the groups whose hash lies under a ceiling, which falls as the table grows."""

    rows: Condensed
    hashes: NDArray[np.uint64]
    ceiling: np.uint64

    @classmethod
    def of(cls, columns: Sequence[Floats], labels: NDArray[Any], first_row: int) -> "_GroupSample":
        hashes = labels.astype(np.uint64)
        hashes += 1
        hashes *= 0x9E3779B97F4A7C15  # Fibonacci hashing
        ceiling = _lowered(np.uint64(2**64 - 1), hashes)
        kept = np.flatnonzero(hashes < ceiling)
        amounts = np.column_stack([column[kept] for column in columns])
        return cls(Condensed(amounts, np.ones_like(kept), first_row + kept), hashes[kept], ceiling)

    def __add__(self, later: "_GroupSample") -> "_GroupSample":
        hashes = np.append(self.hashes, later.hashes)
        ceiling = _lowered(min(self.ceiling, later.ceiling), hashes)
        kept = hashes < ceiling
        return _GroupSample(Condensed.join([self.rows, later.rows])[kept], hashes[kept], ceiling)

    def by_group(self, columns: list[int]) -> Condensed:
        """These columns, with each group's rows together and its largest row last."""
        rows = replace(self.rows, amounts=self.rows.amounts[:, columns])
        _, firsts, groups = np.unique(self.hashes, True, True)
        return rows[np.lexsort((abs(rows.amounts[:, 0]), firsts[groups]))]


def _lowered(ceiling: np.uint64, hashes: NDArray[np.uint64]) -> np.uint64:
    """So far that at most `WHOLE_ROWS` of the hashes lie under it."""
    if hashes.size <= WHOLE_ROWS:
        return ceiling
    return min(ceiling, np.partition(hashes, WHOLE_ROWS)[WHOLE_ROWS])


def _entry_starts(columns: Sequence[Floats], single: Flags) -> Integers:
    """Where entries begin once these are condensed. `single` marks those that are one row."""
    if (size := single.size) <= WHOLE_ROWS:
        return np.arange(size)
    kept = [np.arange(END_ROWS + 1), np.arange(size - END_ROWS, size)]
    for column in columns:
        sizes = abs(column)
        # Only rows that would stand out among the first ones are ranked, which spares a full sort.
        large = np.flatnonzero(sizes > np.quantile(sizes[:END_ROWS], 0.99))
        large, count = large[single[large]], LARGEST_ROWS // len(columns) + 1
        if large.size > count:
            large = large[np.argpartition(sizes[large], -count)[-count:]]
        kept += [large, large + 1]
    grid = grid_of(np.column_stack([column[:END_ROWS] for column in columns]))
    below = likeliest_runs(columns, grid, LIKELY_RUNS // 2)
    above = size - likeliest_runs([column[::-1] for column in columns], grid, LIKELY_RUNS // 2)
    kept.append(np.add.outer(np.append(below, above), np.arange(-LIKELY_RUNS, LIKELY_RUNS)).ravel())
    starts = np.unique(np.concatenate(kept))
    return starts[(starts >= 0) & (starts < size)]


def _marked_totals(
    table: Table, rows: Condensed, grid: Grid, as_runs: dict[int, float]
) -> Iterator[tuple[float, list[int]]]:
    """A label or a blank is evidence too, where the numbers are too small to tell.

    `as_runs` has the evidence for each row that equals the sum of a run.
    """
    size = int(rows.counts.sum())
    blanks, labelled, sure = _marks(table, size)
    if sure.any():
        yield CONVINCING_BITS, np.flatnonzero(sure).tolist()
    for marks, worth in [(labelled, CONVINCING_BITS), *((each, BLANK_BITS) for each in blanks)]:
        numbers, marked = np.flatnonzero(marks).tolist(), marks[rows.firsts] & (rows.counts == 1)
        if not 0 < (count := len(numbers)) <= size - 2:
            continue
        sums = rows.amounts[marked].sum(axis=0)
        for levels in (1, 2, 3) if marked.sum() == count else ():
            rest = levels * rows.amounts[~marked].sum(axis=0)
            bits, agrees = agreement(sums, rest, size, grid)
            if agrees.all() and sums.any() and 2 * count <= levels * (size - count):
                yield bits.sum() + worth - math.log2(count * levels), numbers
        if all(row in as_runs for row in numbers):
            yield worth + max(sum(map(as_runs.__getitem__, numbers)), 0), numbers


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
                column = column.fill_null("")
                blank[rows] = pc.equal(column, "").to_numpy()
                # Arrow sieves quickly, but its word boundaries know only ASCII.
                likely = pc.match_substring_regex(column, _LABEL.pattern.replace(r"\b", ""))
                at = rows.start + np.flatnonzero(likely.to_numpy())
                texts = column.filter(likely).to_pylist()
                labelled[at] |= np.array([bool(_LABEL.search(text)) for text in texts], bool)
                sure[at] |= np.array([bool(_SURE_LABEL.match(text)) for text in texts], bool)
    return list(blanks.values()), labelled, sure
