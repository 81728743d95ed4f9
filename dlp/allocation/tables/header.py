"""Finding a text file's separator and header, below whatever title stands above it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dlp.allocation.tables.table import folded

LINES_SEARCHED = 100

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)  # Excel's first line


@dataclass(frozen=True)
class TableHeader:
    separator: str
    line: int  # its last, counted from 1
    names: list[str]  # of every field; "" where there is none


def find_header(lines: Sequence[str], wanted: Sequence[str]) -> TableHeader | None:
    """The `best_header` among those that the possible separators give."""
    declared = _DECLARED.match(lines[0]) if lines else None
    separators = declared[1] if declared else _SEPARATORS
    return best_header((row for each in separators for row in rows_of(lines, each)), wanted)


def best_header(rows: Iterable[TableHeader], wanted: Sequence[str]) -> TableHeader | None:
    """The row with most of the wanted names, and then with most names. None if all are blank."""
    sought = set(map(folded, wanted))

    def merit(header: TableHeader) -> tuple[int, int, int]:
        names = [folded(name) for name in header.names if name]
        found = sought.intersection(names)
        # A row of values is wider than its header if a column has no name.
        width = sum(not re.fullmatch(r"[-+\d., ]+", name) for name in names)
        return len(found), len(names) if found else min(width, len(sought) + 1), -header.line

    return max((row for row in rows if any(row.names)), key=merit, default=None)


def column_names(header: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[int, str]:
    """Names by position. A column without one gets a name if the first `rows` use the column.

    The row numbers that pandas and R write in front are no column.
    """
    names = {}
    for at, name in enumerate(header):
        cells = [row[at] for row in rows if at < len(row) and row[at]]
        if name or (cells and not (at == 0 and all(map(str.isdigit, cells)))):
            names[at] = name or f"column {at + 1}"
    return names


def rows_of(lines: Sequence[str], separator: str) -> Iterator[TableHeader]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    with suppress(csv.Error):  # which reading the rows will report
        for fields in reader:
            yield TableHeader(separator, reader.line_num, [field.strip() for field in fields])
