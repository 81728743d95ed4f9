"""From entries of Q's diagonal, given in any order of columns, to the squares of each block."""

import numpy as np

from dlp.formats.columns import FileColumns, TapeRange
from dlp.formats.report import LineError, Report, quote
from dlp.model.block import Floats, Integers, all_equal, constant
from dlp.sources.arrays.checks import first_not_convex, why_not_convex
from dlp.support.scratch import Bins, Scratch

SQUARE = np.dtype([("column", np.int64), ("line", np.int64), ("value", np.float64)])


class Squares:
    """Call `add` for all entries, then `resolve`, and then `read`."""

    def __init__(self, scratch: Scratch, report: Report) -> None:
        self._scratch, self._report = scratch, report
        self._entries, self._tape = scratch.tape(SQUARE), scratch.tape(np.float64)
        # For each block that has squares: their constant, or their place on the tape.
        self._resolved: dict[int, Floats | slice] = {}

    def add(self, columns: Integers, lines: Integers, values: Floats) -> None:
        """Entries of one column must arrive in the file's order."""
        entries = np.empty(columns.size, SQUARE)
        entries["column"], entries["line"], entries["value"] = columns, lines, values
        self._entries.append(entries)

    def resolve(
        self, columns: FileColumns, cuts: list[TapeRange], *, maximize: bool, summed: bool
    ) -> None:
        """Two entries for one column are an error, unless they are to be `summed`."""
        if not self._entries.size:
            return
        stops = np.array([cut.stop.column for cut in cuts], np.int64)
        bins = Bins(self._scratch, SQUARE, len(cuts))
        for _, entries in self._entries.batches():
            bins.add(entries, np.searchsorted(stops, entries["column"], side="right"))
        self._entries.close()

        def fault(line: int, column: int, cause: str) -> LineError:
            name = quote(columns.name(cuts, column))
            return self._report.error(line, f"the square of column {name} {cause}")

        for index, cut in enumerate(cuts):
            first = cut.start.column
            q, (counts, lines) = np.zeros(cut.cols), np.zeros((2, cut.cols), np.int64)
            for entries in bins.read(index):
                own = entries["column"] - first
                with np.errstate(over="ignore", invalid="ignore"):
                    np.add.at(q, own, entries["value"])
                np.add.at(counts, own, 1)
                np.maximum.at(lines, own, entries["line"])
            if not summed and counts[at := int(counts.argmax())] > 1:
                raise fault(lines[at], first + at, "is given twice; keep one of the two")
            if (bad := first_not_convex(q, maximize)) is not None:
                cause = f"has the coefficient {q[bad]:.12g}; {why_not_convex(q[bad], maximize)}"
                raise fault(lines[bad], first + bad, cause)
            if q.any():
                self._resolved[index] = self._keep(q)
        bins.close()

    def read(self, index: int) -> Floats | None:
        kept = self._resolved.get(index)
        return self._tape.read(kept.start, kept.stop) if isinstance(kept, slice) else kept

    def nbytes(self, index: int) -> int:
        """0 if the block has no squares."""
        if isinstance(kept := self._resolved.get(index), slice):
            return 8 * (kept.stop - kept.start)
        return 0 if kept is None else 8

    def _keep(self, q: Floats) -> Floats | slice:
        if all_equal(q):
            return constant(q[0], q.size)
        self._tape.append(q)
        return slice(self._tape.size - q.size, self._tape.size)
