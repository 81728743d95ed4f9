"""An LP as an LP file gives it, row by row, and its conversion to columns."""

import math
from array import array
from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from dlp.errors import ResourceError
from dlp.formats.bounds import STATEMENT, Bounds, Kind
from dlp.formats.columns import Columns
from dlp.formats.limits import MAX_ROWS, TOO_MANY_ROWS
from dlp.formats.model_file import Contents
from dlp.formats.report import Report, quote
from dlp.formats.spans import Spans
from dlp.model.arrays.scratch import Scratch
from dlp.model.units import format_bytes

Terms = Mapping[int, float]  # a coefficient for each of some columns

# Peak memory in bytes, roughly: a column is several Python objects, an entry only array items.
_COLUMN_BYTES, _ENTRY_BYTES = 400, 32
_COLUMNS_AT_ONCE = 1 << 14


class Draft:
    """Grows as the file is parsed. Columns are numbered in the order of their first mention."""

    def __init__(self, report: Report, memory: int | None) -> None:
        self.maximize = False
        self.offset = 0.0
        self.costs: Terms = {}
        self.columns: dict[str, int] = {}
        self._report, self._memory = report, memory
        self._column_lines = array("q")
        self._row_names: list[str | None] = []
        self._labels: set[str] = set()
        self._row_lower, self._row_upper = array("d"), array("d")
        self._indptr, self._indices, self._values = array("q", [0]), array("q"), array("d")
        self._statements: list[tuple[int, int, float, Kind]] = []

    def column(self, name: str, line: int) -> int:
        column = self.columns.setdefault(name, len(self.columns))
        if column == len(self._column_lines):
            self._column_lines.append(line)
            self._check_memory()
        return column

    def add_row(
        self, label: str | None, line: int, terms: Terms, lower: float, upper: float
    ) -> None:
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
        self._indices.extend(terms)
        self._values.extend(terms.values())
        self._indptr.append(len(self._indices))
        self._check_memory()

    def add_bound(self, column: int, line: int, kind: Kind, value: float = 0.0) -> None:
        self._statements.append((column, line, value, kind))

    def finish(self, scratch: Scratch) -> Contents:
        columns = self._transpose(scratch)
        cuts = columns.finish()
        bounds = Bounds(scratch, columns, cuts, self._report)
        statements = np.array(self._statements, STATEMENT)
        # Being binary limits a column whichever section comes first.
        binary = statements["kind"] == Kind.WITHIN_UNIT
        bounds.add(statements[~binary])
        bounds.add(statements[binary])
        bounds.settle(last_wins=True)
        return Contents(
            row_names=[name or self._unused(f"R{i}") for i, name in enumerate(self._row_names)],
            row_lower=np.array(self._row_lower),
            row_upper=np.array(self._row_upper),
            columns=columns,
            cuts=cuts,
            bounds=bounds,
            maximize=self.maximize,
            offset=self.offset,
            name=None,
        )

    def _transpose(self, scratch: Scratch) -> Columns:
        rows, names = len(self._row_names), list(self.columns)
        arrays = tuple(map(np.asarray, (self._values, self._indices, self._indptr)))
        matrix = csr_array(arrays, shape=(rows, len(names))).tocsc()
        costs = np.zeros(len(names))
        costs[list(self.costs)] = list(self.costs.values())
        lines = np.asarray(self._column_lines)

        columns = Columns(scratch, rows)
        for start in range(0, len(names), _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            entries = matrix[:, part]
            numbers = start + np.arange(entries.shape[1])
            columns.begin(Spans.of(names[part]), lines[part], np.zeros(numbers.size, np.bool_))
            columns.set_costs(numbers, costs[part])
            columns.fill(np.repeat(numbers, np.diff(entries.indptr)), entries.indices, entries.data)
        return columns

    def _unused(self, name: str) -> str:
        while name in self._labels:
            name += "_"
        return name

    def _check_memory(self) -> None:
        needed = _COLUMN_BYTES * len(self.columns) + _ENTRY_BYTES * len(self._values)
        if self._memory is not None and needed > self._memory:
            raise ResourceError(
                f"{self._report.path}: an LP file is read in memory, and this one needs more than "
                f"the limit of {format_bytes(self._memory)}; raise memory_limit, or export the "
                "model as MPS, which is streamed"
            )
