"""An LP as an LP file gives it, row by row."""

import math
from array import array

import numpy as np

from dlp.formats.bounds import STATEMENT, Kind
from dlp.formats.lp.bounds import Statements
from dlp.formats.lp.dialect import Dialect
from dlp.formats.lp.entries import ENTRY, EntrySorter
from dlp.formats.lp.names import ColumnNames
from dlp.formats.model_file import FileContents
from dlp.formats.report import MAX_ROWS, TOO_MANY_ROWS, Report, quote
from dlp.formats.spans import Spans
from dlp.formats.squares import SQUARE, Squares
from dlp.model.block import Integers
from dlp.support.scratch import Scratch

_MOST_WAITING = 1024  # mentions: enough to hide the cost of each NumPy call


class ParsedLP:
    """Grows as the file is parsed, by single items or by arrays of them.

    Single items wait, and refer to their columns by a `mention`, until they make an array.
    """

    def __init__(
        self, scratch: Scratch, report: Report, dialect: Dialect | None, limited: bool
    ) -> None:
        self.maximize = False
        self.offset = 0.0
        self.entries = EntrySorter(scratch)
        self.statements = Statements(scratch, report, dialect)
        self.squares = Squares(scratch, report)
        self._names = ColumnNames(scratch, report, dialect, limited)
        self._report = report
        self._row_names: list[str | None] = []
        self._labels: set[str] = set()
        self._row_lower, self._row_upper = array("d"), array("d")
        self._mentions: list[tuple[str, int]] = []
        self._terms: list[tuple[int, int, float]] = []
        self._bounds: list[tuple[int, int, float, Kind]] = []
        self._squares: list[tuple[int, int, float]] = []

    @property
    def rows(self) -> int:
        return len(self._row_names)

    def columns(self, names: Spans, lines: Integers) -> Integers:
        """The numbers of these columns, for use in `entries`, `statements` and `squares`."""
        self._flush()
        return self._names.number(names, lines)

    def has_column(self, name: str) -> bool:
        self._flush()
        return name in self._names

    def mention(self, name: str, line: int) -> int:
        """A handle for the methods below, which is good until the next column is named."""
        if len(self._mentions) == _MOST_WAITING:
            self._flush()
        self._mentions.append((name, line))
        return len(self._mentions) - 1

    def add_term(self, mention: int, row: int, value: float) -> None:
        self._terms.append((mention, row, value))

    def add_square(self, mention: int, line: int, value: float) -> None:
        self._squares.append((mention, line, value))

    def add_bound(self, mention: int, line: int, kind: Kind, value: float = 0.0) -> None:
        self._bounds.append((mention, line, value, kind))

    def add_row(self, label: str | None, line: int, lower: float, upper: float) -> None:
        if len(self._row_names) == MAX_ROWS:
            raise self._report.error(line, TOO_MANY_ROWS)
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            raise self._report.error(
                line,
                f"{f'row {quote(label)}' if label else 'this row'} can take no value: "
                f"its lower bound is {lower} and its upper bound is {upper}",
            )
        if label in self._labels:
            self._report.warn("label", line, f"several rows are named {quote(label)}; all are kept")
        elif label:
            self._labels.add(label)
        self._row_names.append(label)
        self._row_lower.append(lower)
        self._row_upper.append(upper)

    def finish(self) -> FileContents:
        self._flush()
        self._names.forget_keys()
        columns = self.entries.by_columns(self._names, self.rows)
        cuts = columns.finish()
        self.squares.resolve(columns, cuts, maximize=self.maximize, summed=True)
        return FileContents(
            row_names=[name or self._unused(f"R{i}") for i, name in enumerate(self._row_names)],
            row_lower=np.array(self._row_lower),
            row_upper=np.array(self._row_upper),
            columns=columns,
            cuts=cuts,
            bounds=self.statements.resolve(columns, cuts),
            squares=self.squares,
            maximize=self.maximize,
            offset=self.offset,
            name=None,
        )

    def _flush(self) -> None:
        if not self._mentions:
            return
        names, lines = zip(*self._mentions, strict=True)
        columns = self._names.number(Spans.of(names), np.array(lines))
        terms, bounds = np.array(self._terms, ENTRY), np.array(self._bounds, STATEMENT)
        self._mentions, self._terms, self._bounds = [], [], []
        self.entries.add(columns[terms["column"]], terms["row"], terms["value"])
        self.statements.add(
            columns[bounds["column"]], bounds["line"], bounds["kind"], bounds["value"]
        )
        if self._squares:
            squares, self._squares = np.array(self._squares, SQUARE), []
            self.squares.add(columns[squares["column"]], squares["line"], squares["value"])

    def _unused(self, name: str) -> str:
        while name in self._labels:
            name += "_"
        return name
