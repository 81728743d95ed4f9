"""What an LP file says of its columns' bounds, read as the program that wrote it means it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dlp.formats.bounds import STATEMENT, Bounds, Kind
from dlp.formats.columns import FileColumns, TapeRange
from dlp.formats.lp.dialect import Dialect
from dlp.formats.report import Report
from dlp.model.block import Floats, Integers
from dlp.support.scratch import Scratch

_FREE_AFTER_UPPER = (
    "Free follows an upper bound on the same column, as CBC and python-mip write one that has no "
    "lower bound; every such column keeps its upper bound"
)
_UPPER_ALONE = (
    "OR-Tools wrote this file, and leaves out a lower bound only if it is -inf; so that is the "
    "lower bound of every column that has an upper bound alone"
)
_NO_COLUMN = -1


class Statements:
    def __init__(self, scratch: Scratch, report: Report, dialect: Dialect | None) -> None:
        self._scratch, self._report, self._dialect = scratch, report, dialect
        self._bounds, self._integers = scratch.tape(STATEMENT), scratch.tape(STATEMENT)

    def add(self, columns: Integers, lines: Integers, kinds: Integers, values: Floats) -> None:
        """Add statements in the file's order, except that a range gives its lower bound first."""
        statements = np.empty(columns.size, STATEMENT)
        statements["column"], statements["line"] = columns, lines
        statements["kind"], statements["value"] = kinds, values
        whole = (kinds == Kind.WITHIN_UNIT) | (kinds == Kind.WHOLE)
        statements["kind"][whole] |= Kind.WHOLE
        self._bounds.append(statements.compress(~whole))
        self._integers.append(statements.compress(whole))

    def resolve(self, columns: FileColumns, cuts: list[TapeRange]) -> Bounds:
        bounds = Bounds(self._scratch, columns, cuts, self._report)
        for statements in self._as_meant(columns.count):
            bounds.add(statements)
        # Being binary limits a column whichever section comes first.
        for _, statements in self._integers.batches():
            bounds.add(statements)
        self._bounds.close()
        self._integers.close()
        bounds.resolve(last_wins=True)
        return bounds

    def _as_meant(self, cols: int) -> Iterator[NDArray[np.void]]:
        """Two programs have their own ways to write a column with an upper bound alone."""
        firsts = np.full(cols, self._bounds.size)  # the first statement on each column
        last_alone = _NO_COLUMN
        for start, statements in self._bounds.batches():
            columns, kinds, lines = statements["column"], statements["kind"], statements["line"]
            places = start + np.arange(statements.size)
            np.minimum.at(firsts, columns, places)
            alone = (kinds == Kind.UPPER) & (firsts[columns] == places)
            after = np.append(last_alone, np.where(alone, columns, _NO_COLUMN))
            last_alone = after[-1]

            if (freed := (kinds == Kind.FREE) & (columns == after[:-1])).any():
                self._report.warn("free", lines[np.argmax(freed)], _FREE_AFTER_UPPER)
                kinds[freed] = Kind.NO_LOWER
            if self._dialect is Dialect.OR_TOOLS and alone.any():
                self._report.warn("upper alone", lines[np.argmax(alone)], _UPPER_ALONE)
                unsaid = statements.compress(alone)
                unsaid["kind"] = Kind.NO_LOWER
                yield unsaid  # these may go ahead, since nothing has yet been said of their columns
            yield statements
